"""The spectral grid: along each axis, Fourier modes, or sines or cosines between walls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.base.frozen import frozen
from parlep.errors import InputError
from parlep.space.base import Mesh, extent
from parlep.transforms.bases import Basis, Cosine, Fourier, Sine
from parlep.transforms.layout import Layout
from parlep.transforms.plan import plan
from parlep.transforms.transform import Transform

MOST_POINTS_PER_AXIS = 2**24
MOST_POINTS = 2**42


class Grid(Mesh):
    """A box of one to three axes, each given as (min, max, points).

    `boundary` is "periodic", "dirichlet" or "neumann": one word for all axes, or a table by axis. A periodic axis
    leaves max out of its points. The others have walls at min and max, and their points at the centres of equal cells.

    The derivative D multiplies each Fourier mode by ik. On an even axis, `nyquist="keep"` gives the highest mode the
    wavenumber -N/2, and `"zero"` gives it 0, which makes D the real matrix of Li and Wu. The second derivative is D·D.
    """

    is_fourier = True

    def __init__(
        self,
        x: Any,
        y: Any = None,
        z: Any = None,
        *,
        boundary: str | Mapping[str, str] = "periodic",
        nyquist: str = "keep",
        comm: Any = None,
    ) -> None:
        super().__init__(comm)
        if y is None and z is not None:
            raise InputError("grid.z: needs y too; the axes are x alone, x and y, or x, y and z")
        self.axes = ("x", "y", "z")[: 1 + (y is not None) + (z is not None)]
        extents = {axis: extent(axis, given, "points") for axis, given in zip(self.axes, (x, y, z), strict=False)}
        self.bounds = [(low, high) for low, high, _ in extents.values()]
        self.shape = tuple(
            checks.count(points, f"grid.{axis}.points", 2, MOST_POINTS_PER_AXIS)
            for axis, (*_, points) in extents.items()
        )
        if math.prod(self.shape) > MOST_POINTS:
            raise InputError(f"grid: {self} points is past the limit of 2^42 in all")
        self.nyquist = checks.choice(nyquist, "grid.nyquist", ("keep", "zero"))
        self.boundary = _boundary_by_axis(boundary, self.axes)
        self.boundaries = tuple(self.boundary.values())
        self.bases = tuple(map(self._basis, self.boundaries, self.bounds, self.shape))
        self._cuts: tuple[int, ...] | None = None
        self._freeze()

    def _basis(self, boundary: str, ends: tuple[float, float], size: int) -> Basis:
        if boundary == Cosine.boundary:
            return Cosine(*ends, size)
        return (Sine if boundary == Sine.boundary else Fourier)(*ends, size, self.nyquist == "zero")

    def __repr__(self) -> str:
        sides = zip(self.axes, self.bounds, self.shape, strict=True)
        arguments = [f"{axis}=({low:.15g}, {high:.15g}, {n})" for axis, (low, high), n in sides]
        if self.walled:
            arguments.append(f"boundary={self.walled}")
        if self.nyquist != "keep":
            arguments.append(f"nyquist={self.nyquist!r}")
        return f"Grid({', '.join(arguments)})"

    def __str__(self) -> str:
        return "×".join(map(str, self.shape))

    def table(self) -> dict[str, Any]:
        sides = zip(self.axes, self.bounds, self.shape, strict=True)
        table: dict[str, Any] = {axis: {"min": low, "max": high, "points": n} for axis, (low, high), n in sides}
        for axis, boundary in self.walled.items():
            table[axis]["boundary"] = boundary
        return {**table, "nyquist": self.nyquist}

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        return frozen({axis: basis.points() for axis, basis in zip(self.axes, self.bases, strict=True)})

    @cached_property
    def weights(self) -> float:
        return math.prod(high - low for low, high in self.bounds) / math.prod(self.shape)

    def wavenumbers(self, axis: int, real: bool = False) -> np.ndarray:
        """The k of D = ik along one axis, in the FFT's order. Real fields always lose the Nyquist mode."""
        return self.bases[axis].wavenumbers(real)

    def _most_cuts(self, real: bool) -> list[int]:
        """Each cut divides one axis before a transpose and the next axis after it."""
        spectral = (*self.shape[:-1], self.shape[-1] // 2 + 1 if real else self.shape[-1])
        return [min(pair) for pair in zip(self.shape, spectral[1:], strict=False)]

    @property
    def most_ranks(self) -> int:
        return self.rank_limit(real=False)

    def rank_limit(self, real: bool) -> int:
        return math.prod(self._most_cuts(real))

    def rank_grid(self, ranks: int, real: bool = False) -> tuple[int, ...]:
        if ranks > 1 and len(self.shape) == 1:
            raise InputError(f"grid: one axis cannot be divided among {ranks} ranks; run it in one process")
        first, second = (*self._most_cuts(real), 1, 1)[:2]
        fitting = [(ranks // q, q) for q in range(1, min(ranks, second) + 1) if ranks % q == 0 and ranks // q <= first]
        if not fitting:
            limit = f"{first}" if len(self.shape) == 2 else f"p×q with p ≤ {first} and q ≤ {second}"
            raise InputError(f"grid: too many ranks: {ranks} cannot share {self} points; use at most {limit}")
        return (*min(fitting, key=sum), 1)[: len(self.shape)]

    @cached_property
    def layout(self) -> Layout:
        """The bases with their division among ranks."""
        return Layout(self.bases, self.team, self._cuts or self.rank_grid(self.team.size))

    @property
    def pencils(self) -> Any:
        """The division among ranks; None in one process."""
        return self.layout.pencils

    @property
    def local_slice(self) -> tuple[slice, ...]:
        return self.layout.local_slice

    @cached_property
    def _transform(self) -> Transform:
        return plan(self.layout, complex, depth=1)

    def derivative(self, block: np.ndarray, axis: str) -> np.ndarray:
        """D along `axis` of this rank's block: D_x ⊗ I for "x", I ⊗ D_y for "y". Real stays real. Collective."""
        index = self.axes.index(checks.choice(axis, "axis", self.axes))
        if np.shape(block) != self.local_shape:
            raise InputError(f"derivative: the array has shape {np.shape(block)}, this rank's block {self.local_shape}")
        result = self._transform.derivative(np.asarray(block, complex)[None], index)[0]
        return result if np.iscomplexobj(block) else result.real.copy()

    def resized(self, shape: tuple[int, ...]) -> Grid:
        """The same box with other numbers of points, cut among the ranks in the same way."""
        sides = [(*ends, n) for ends, n in zip(self.bounds, shape, strict=True)]
        other = Grid(*sides, boundary=self.boundary, nyquist=self.nyquist, comm=self._comm)
        other._cuts = self.rank_grid(self.team.size)
        if any(cut > most for cut, most in zip(other._cuts, other._most_cuts(real=False), strict=False)):
            raise InputError(f"grid: too many ranks: {self.team.size} cannot share a file of {other} points")
        return other

    def interpolate(self, block: np.ndarray, coarse: Grid) -> np.ndarray:
        """The trigonometric interpolant on this grid of a block on a `resized` one, finer or coarser. Collective."""
        from scipy.signal import resample

        if self.walled:
            raise InputError("interpolate: needs a periodic grid; between walls, save the field and read the file")

        def along(data: np.ndarray, axis: int) -> np.ndarray:
            return data if data.shape[axis] == self.shape[axis] else resample(data, self.shape[axis], axis=axis)

        if coarse.pencils:
            return coarse.pencils.along_each_axis(block, along)
        for axis in range(block.ndim):
            block = along(block, axis)
        return block


def _boundary_by_axis(given: Any, axes: tuple[str, ...]) -> dict[str, str]:
    if isinstance(given, str):
        given = dict.fromkeys(axes, given)
    if not isinstance(given, Mapping):
        raise InputError(
            f'boundary: must be one word, or a table by axis such as {{"x": "dirichlet"}}, not {given!r:.60}'
        )
    for axis, word in given.items():
        if axis not in axes:
            raise InputError(f"boundary: the grid has no axis {axis!r:.60}; its axes are {', '.join(axes)}")
        if isinstance(word, Mapping):
            raise InputError(
                f"grid.{axis}.boundary: with points, one word serves both walls; for unlike walls in 1D, use cells"
            )
    words = [basis.boundary for basis in (Fourier, Sine, Cosine)]
    return {axis: checks.choice(given.get(axis, "periodic"), f"grid.{axis}.boundary", words) for axis in axes}
