"""One step in time: the method's coefficients, its stage equations, and the iterations that solve them."""
