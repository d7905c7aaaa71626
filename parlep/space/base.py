"""What every grid offers, whatever its discretisation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from parlep.base.frozen import Frozen, frozen
from parlep.base.team import Team
from parlep.errors import InputError
from parlep.expressions import INDEX, number


class Mesh(Frozen, ABC):
    """Points along named axes, of which this rank holds the block at `local_slice`. MPI starts at first need."""

    is_fourier: bool  # whether this is a spectral `Grid`, with or without walls
    axes: tuple[str, ...]
    shape: tuple[int, ...]
    bounds: Sequence[tuple[float, float]]

    def __init__(self, comm: Any) -> None:
        self._comm = comm

    @cached_property
    def team(self) -> Team:
        return Team(self._comm)

    @cached_property
    def boundaries(self) -> tuple[str, ...]:
        """What ends each axis of a spectral grid: "periodic", "dirichlet" or "neumann". Cells keep their own walls."""
        return ("periodic",) * len(self.axes)

    @property
    def walled(self) -> dict[str, str]:
        """The `boundaries` that are not periodic, by axis."""
        return {axis: word for axis, word in zip(self.axes, self.boundaries, strict=True) if word != "periodic"}

    @property
    def periodic(self) -> bool:
        """Whether this is a spectral grid without walls."""
        return self.is_fourier and not self.walled

    @property
    @abstractmethod
    def points(self) -> dict[str, np.ndarray]:
        """The coordinates along each whole axis."""

    @property
    @abstractmethod
    def local_slice(self) -> tuple[slice, ...]:
        """Where this rank's block lies in the whole field."""

    @property
    @abstractmethod
    def weights(self) -> float | np.ndarray:
        """The weight of a point in an integral: one for all, or one for each."""

    @property
    @abstractmethod
    def most_ranks(self) -> int: ...

    def rank_limit(self, real: bool) -> int:
        """The most ranks that can share real or complex fields."""
        return self.most_ranks

    @abstractmethod
    def rank_grid(self, ranks: int, real: bool = False) -> tuple[int, ...]:
        """How many ways each axis is cut, for real or complex fields; refuses a number of ranks that does not fit."""

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """This grid as the `[grid]` table of a case."""

    @cached_property
    def local_shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.local_slice)

    @cached_property
    def coordinates(self) -> dict[str, np.ndarray]:
        """This rank's coordinates, shaped to broadcast against its block."""
        mine = [self.points[axis][part] for axis, part in zip(self.axes, self.local_slice, strict=True)]
        return frozen(dict(zip(self.axes, np.ix_(*mine), strict=True)))

    @cached_property
    def slabs(self) -> list[slice]:
        """Cache-sized ranges of this rank's first axis, so that NumPy's temporaries stay small."""
        rows = self.local_shape[0]
        each = max(1, 2**15 // int(np.prod(self.local_shape[1:])))
        return [slice(start, min(start + each, rows)) for start in range(0, rows, each)]

    def variables(self, slab: slice, time: float, indexed: bool = False) -> dict[str, Any]:
        """The values that an expression needs on one slab; `indexed` adds each point's global number, for noise."""
        values: dict[str, Any] = {**self.coordinates, "t": time}
        values[self.axes[0]] = values[self.axes[0]][slab]
        if indexed:
            ranges = [np.arange(part.start, part.stop) for part in self.local_slice]
            values[INDEX] = np.ravel_multi_index(np.ix_(ranges[0][slab], *ranges[1:]), self.shape).astype(np.uint64)
        return values

    def partial_integral(self, values: Any, slab: slice = slice(None)) -> float:
        """The share of one slab of this rank in an integral."""
        shape = (len(range(self.local_shape[0])[slab]), *self.local_shape[1:])
        values = values if np.shape(values) == shape else np.broadcast_to(values, shape)
        weights = self.weights
        return float(values.sum() * weights if isinstance(weights, float) else (values * weights[slab]).sum())

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """The mean over each point's cell, which is where the local energy law holds. By default that is the point."""
        return values

    def integrate(self, block: np.ndarray) -> float:
        """The integral of a real field over the whole grid. Collective."""
        return float(self.team.sum(self.partial_integral(block)))

    def gather(self, block: np.ndarray) -> np.ndarray | None:
        """The whole field on rank 0, and None elsewhere. Collective."""
        if self.team.size == 1:
            return block.copy()
        return self.team.gather(block, self.local_slice, self.shape)

    def place(self, index: tuple[int, ...]) -> str:
        """A point of this rank's block, for a message."""
        return ", ".join(
            f"{axis} = {self.coordinates[axis].flat[i]:g}" for axis, i in zip(self.axes, index, strict=True)
        )


def extent(axis: str, given: Any, counted: str) -> tuple[float, float, Any]:
    """The checked ends of an axis given as (min, max, count), and the count as given."""
    if not isinstance(given, tuple | list) or len(given) != 3:
        raise InputError(f"grid.{axis}: must be (min, max, {counted}), not {given!r:.60}")
    low, high = number(given[0], f"grid.{axis}.min"), number(given[1], f"grid.{axis}.max")
    if not 1e-100 < high - low < 1e100:
        raise InputError(f"grid.{axis}: max must lie above min, by 1e-100 to 1e100; they are {high:g} and {low:g}")
    return low, high, given[2]
