"""General multi-symplectic systems, M z_t + K z_x + L z_y = ∇S(z, x, y)."""
