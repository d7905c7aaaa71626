"""The true error and the cost of runs that ask for an accuracy."""
