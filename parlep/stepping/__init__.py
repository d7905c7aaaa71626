"""Other names for those in `parlep.integrators`."""
