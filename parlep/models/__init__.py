"""Equations on grids. `pick.py` chooses the model for a pair of them."""
