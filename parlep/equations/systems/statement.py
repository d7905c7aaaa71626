"""Another name for `parlep.equations.multisymplectic.MultiSymplectic`."""

from parlep.equations.multisymplectic import MultiSymplectic

__all__ = ["MultiSymplectic"]
