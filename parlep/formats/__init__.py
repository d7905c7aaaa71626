"""File formats, with no knowledge of grids: what a file holds, and reading a part of it."""
