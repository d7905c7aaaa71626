"""Passes over a field, on the grid and in its modes, and what carries them out."""
