"""Grids, their division among ranks, and the transforms on them."""
