"""Holds another name for `parlep.equations.multisymplectic`."""
