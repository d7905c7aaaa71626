"""Li and Wu's Gauss-Legendre scheme in space, for both kinds of equation."""
