"""The functions in which a field is expanded along one axis. A grid is a tuple of bases."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from ducc0 import fft

_POINTS_AT_ONCE = 2**13  # so that temporaries stay in cache


@dataclass(frozen=True)
class Basis(ABC):
    """`size` functions on the interval from `low` to `high`, and as many equally spaced points."""

    low: float
    high: float
    size: int
    boundary: ClassVar[str]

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
    boundary = "periodic"

    def points(self) -> np.ndarray:
        return self.low + (self.high - self.low) * np.arange(self.size) / self.size

    def wavenumbers(self, real: bool = False) -> np.ndarray:
        n = self.size
        modes = (np.arange(n) + n // 2) % n - n // 2
        if n % 2 == 0 and (real or self.zero_nyquist):
            modes[n // 2] = 0
        return modes * (2 * np.pi / (self.high - self.low))


@dataclass(frozen=True)
class Walled(Basis):
    """Standing waves between walls at `low` and `high`, on the centres of equal cells.

    They are the Fourier modes that survive on twice the interval, when a field is continued by its mirror image.
    """

    def points(self) -> np.ndarray:
        return self.low + self.weight * (np.arange(self.size) + 0.5)

    def transform(self, source: np.ndarray, out: np.ndarray, axis: int, forward: bool) -> np.ndarray:
        """Along one axis of a complex array. As with Fourier modes, Σ|modes|² = size × Σ|values|²."""
        self.orthonormal(source, out, axis, forward)
        numbers = _as_real(out)
        numbers *= math.sqrt(self.size if forward else 1 / self.size)
        return out

    def derivative(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The slope at the points, along one whole axis of a complex array. That of a sine is a cosine, and back."""
        modes = self.orthonormal(values, np.empty_like(values), axis, True)
        slopes, by_mode = np.zeros_like(modes), np.moveaxis(modes, axis, -1)
        k = np.arange(1, self.size) * (np.pi / (self.high - self.low))
        other: type[Walled]
        if isinstance(self, Sine):
            other = Cosine
            np.moveaxis(slopes, axis, -1)[..., 1:] = k * by_mode[..., :-1]
        else:
            other = Sine
            np.moveaxis(slopes, axis, -1)[..., :-1] = -k * by_mode[..., 1:]
        return other.orthonormal(slopes, slopes, axis, False)

    def current(self, values: np.ndarray, axis: int) -> float:
        """Σ Im(conj(values) × their `derivative`), in half the work.

        The mirror image adds only a real part. So this is Σ k |modes|² of the values alone, on twice the interval.
        """
        lines = np.moveaxis(values, axis, -1).reshape(-1, self.size)
        padded = np.zeros((min(len(lines), _POINTS_AT_ONCE // self.size + 1), 2 * self.size), complex)
        total = 0.0
        for start in range(0, len(lines), len(padded)):
            part = lines[start : start + len(padded)]
            padded[: len(part), : self.size] = part
            modes = fft.c2c(padded[: len(part)], (1,), True, 1).view(float)
            total += (np.einsum("lk,lk->k", modes, modes) * self._doubled_wavenumbers).sum()
        return total

    @cached_property
    def _doubled_wavenumbers(self) -> np.ndarray:
        """Those of twice the interval, for the real and the imaginary part of each mode."""
        return Fourier(0, 2 * (self.high - self.low), 2 * self.size, zero_nyquist=True).wavenumbers().repeat(2)

    @classmethod
    def orthonormal(cls, source: np.ndarray, out: np.ndarray, axis: int, forward: bool) -> np.ndarray:
        """The transform that keeps Σ|values|²: ducc0's of type 2, or back, of type 3."""
        function = fft.dst if cls is Sine else fft.dct
        function(_as_real(source), 2 if forward else 3, (axis % source.ndim,), 1, _as_real(out))
        return out


@dataclass(frozen=True)
class Sine(Walled):
    """sin(k (x - low)) with 1 to `size` half waves, which vanish on the walls.

    The last is the Nyquist mode: its slope vanishes at every point, and `zero_nyquist` makes its k zero.
    """

    zero_nyquist: bool = False
    boundary = "dirichlet"

    def wavenumbers(self, real: bool = False) -> np.ndarray:
        halves = np.arange(1, self.size + 1)
        if self.zero_nyquist:
            halves[-1] = 0
        return halves * (np.pi / (self.high - self.low))


@dataclass(frozen=True)
class Cosine(Walled):
    """cos(k (x - low)) with 0 to `size` - 1 half waves, which have no slope at the walls."""

    boundary = "neumann"

    def wavenumbers(self, real: bool = False) -> np.ndarray:
        return np.arange(self.size) * (np.pi / (self.high - self.low))


def _as_real(values: np.ndarray) -> np.ndarray:
    """A view of a complex array with one more axis, which holds the real and the imaginary part."""
    return values[..., None].view(values.real.dtype)
