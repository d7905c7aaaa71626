"""The plan of the transform along one axis: its radices, its twiddle factors and the order that it leaves modes in.

A *vector* is `width` complex numbers, as one register of real parts and one of imaginary parts. Its lanes always lie
along the grid's last axis. So along any other axis the lanes are separate transforms, and a butterfly needs no shuffle.

Along the last axis, point j = a·width + l is lane l of vector a. The lanes are first transformed over a, as on any
axis. What is left is a twiddle factor and a transform of length `width` over l, for which square tiles are transposed.

Forward transforms decimate in frequency and backward ones in time, so the modes are never put into natural order.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

# What a pass costs per point, measured with 16 registers. Above radix 8 a butterfly spills more than it saves.
PASS_COSTS = {2: 1.0, 3: 1.1, 4: 1.2, 5: 1.5, 6: 1.6, 8: 1.85, 9: 2.3, 10: 2.3}
SHUFFLE_BYTES = 16  # shuffles are cheap within such parts of a register


def is_smooth(n: int) -> bool:
    """Whether n is a product of 2, 3 and 5."""
    return n // math.gcd(n, 30**64) == 1


@cache
def _cheapest_radices(n: int) -> tuple[int, ...]:
    """Smallest first, since the first stage is the one that reads from furthest away."""
    if n == 1:
        return ()
    choices = [(radix, *_cheapest_radices(n // radix)) for radix in PASS_COSTS if n % radix == 0]
    return min(choices, key=lambda radices: round(sum(map(PASS_COSTS.__getitem__, radices)), 6))


def roots(turns: np.ndarray, n: int) -> np.ndarray:
    """exp(-2πi turns/n), to the last bit: the angle is first brought within an eighth of a turn of an axis."""
    quarters = (8 * turns + n) // (2 * n)
    angle = (4 * turns - quarters * n).astype(np.longdouble) / n * np.arccos(np.longdouble(0))
    return (np.cos(angle) - 1j * np.sin(angle)).astype(complex) * np.array([1, -1j, -1, 1j])[quarters % 4]


@dataclass(frozen=True)
class Axis:
    """An axis of n points. A grid of one axis has a "first" of one point besides its "last"."""

    n: int
    place: Literal["first", "middle", "last"]
    real: np.dtype
    width: int
    boundary: str = "periodic"

    @property
    def vector_bytes(self) -> int:
        return 2 * self.width * self.real.itemsize

    @property
    def length(self) -> int:
        """The vectors in a line of points."""
        return self.n // self.width if self.place == "last" else self.n

    @property
    def mode_length(self) -> int:
        """The vectors in a line of modes. The last axis is padded with zeros to whole tiles."""
        return -(-self.length // self.width) * self.width if self.place == "last" else self.n

    @cached_property
    def radices(self) -> tuple[int, ...]:
        """Where it can, the last axis ends on a butterfly that gives whole tiles, which saves a pass."""
        if self.place == "last" and self.length == self.mode_length:
            return (*_cheapest_radices(self.length // self.width), self.width)
        return _cheapest_radices(self.length) or (1,)

    def span(self, stage: int) -> int:
        """The length of the transforms that are left to do before a stage."""
        return math.prod(self.radices[stage:])

    @property
    def shuffle_lanes(self) -> int:
        return min(self.width, SHUFFLE_BYTES // self.real.itemsize)

    @cached_property
    def lane_points(self) -> np.ndarray:
        """Which of `width` interleaved numbers each lane holds: the order that the cheapest shuffles give."""
        return np.arange(self.width).reshape(2, -1, self.shuffle_lanes // 2).swapaxes(0, 1).ravel()

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """The frequency at each position after all radices, with 0 for padding."""
        order = np.zeros(1, int)
        for radix in reversed(self.radices):
            order = (np.arange(radix)[:, None] + radix * order).ravel()
        return np.pad(order, (0, self.mode_length - self.length))

    @cached_property
    def lane_frequencies(self) -> np.ndarray:
        """The frequency in each vector of modes; on the last axis, in each of its lanes."""
        if self.place != "last":
            return self._frequencies[:, None]
        tiles = self._frequencies.reshape(-1, 1, self.width)
        return (tiles + self.length * np.arange(self.width)[:, None]).reshape(-1, self.width)

    @cached_property
    def modes(self) -> np.ndarray:
        """The index of the mode in each vector; on the last axis, of each of a vector's interleaved numbers."""
        k = self.lane_frequencies[:, np.argsort(self.lane_points) if self.place == "last" else 0]
        return self.n - 1 - k if self.boundary == "dirichlet" else k

    @cached_property
    def twiddles(self) -> list[np.ndarray]:
        """Real numbers: the tiles' factors as [tile][l - 1][part][lane], then each stage's as [j][q - 1][part]."""
        tables = [np.zeros(0)]
        if self.place == "last":
            tiles = roots(self._frequencies.reshape(-1, 1, self.width) * np.arange(1, self.width)[:, None], self.n)
            tables = [np.stack([tiles.real, tiles.imag], axis=2).ravel()]
        for stage, radix in enumerate(self.radices):
            turns = np.outer(np.arange(self.span(stage + 1)), np.arange(1, radix))
            tables.append(roots(turns, self.span(stage)).view(float).ravel())
        return tables
