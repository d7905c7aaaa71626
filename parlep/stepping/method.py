"""Other names for those in `parlep.integrators.method`."""

from parlep.integrators.method import CRK, Gauss

__all__ = ["CRK", "Gauss"]
