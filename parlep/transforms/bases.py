"""The functions in which a field is expanded along one axis. A grid is a tuple of bases."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Basis(ABC):
    """`size` functions on the interval from `low` to `high`, and as many equally spaced points."""

    low: float
    high: float
    size: int

    @property
    def weight(self) -> float:
        """Of each point in an integral."""
        return (self.high - self.low) / self.size

    @abstractmethod
    def points(self) -> np.ndarray: ...

    @abstractmethod
    def wavenumbers(self, real: bool = False) -> np.ndarray:
        """The k of each mode, in the order of the transform. The second derivative multiplies the mode by -k²."""


@dataclass(frozen=True)
class Fourier(Basis):
    """exp(ikx), with `high` left out of the points. The derivative is D = ik.

    On an even axis the highest mode has the wavenumber of index -size/2; or 0 with `zero_nyquist`, and for real fields.
    """

    zero_nyquist: bool = False

    def points(self) -> np.ndarray:
        return self.low + (self.high - self.low) * np.arange(self.size) / self.size

    def wavenumbers(self, real: bool = False) -> np.ndarray:
        n = self.size
        modes = (np.arange(n) + n // 2) % n - n // 2
        if n % 2 == 0 and (real or self.zero_nyquist):
            modes[n // 2] = 0
        return modes * (2 * np.pi / (self.high - self.low))
