"""The contestants. Each one takes a problem and a number of steps, and returns an `Outcome`."""
