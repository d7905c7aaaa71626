"""Putting an array that has coordinates of its own on a grid, one axis at a time.

Values at the grid's own points are taken as they are. Others, if evenly spaced, stand for their trigonometric
interpolant inside their box and for zero outside it. What that gets wrong is measured, and reported or refused.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from parlep.errors import InputError
from parlep.formats.stored import Dimension, Stored, is_monotonic
from parlep.space.base import Mesh
from parlep.space.grid import Grid

# Coordinates this close, in spacings, are the same: text and single precision round them by about as much.
_SAME_POINT = 2e-3
_SAME_EXACT_POINT = 1e-7  # for parlep's own, which carry round-off alone
# Errors relative to the largest value: the first would show in a plot, the second in a result's leading digits.
_REFUSED, _REPORTED = 1e-2, 1e-4
# Data of unknown origin count as resolved if this upper part of their spectrum is empty.
_TAIL = 1 / 4
_CHUNK_POINTS = 2**18  # keeps the transforms' temporaries at some MiB
_MOST_REHEARSED_POINTS = 2**22  # about a second on a login node
_FAULTS = {
    "edge": "it is set to zero outside its box, but at the edge it is still",
    "outside": "the part outside the grid is dropped, and reaches",
    "detail": "it has detail too fine to interpolate, of about",
}


def _spacing(points: np.ndarray) -> float:
    return float(points[-1] - points[0]) / (len(points) - 1)


def _both(axis: str, theirs: np.ndarray, ours: np.ndarray) -> str:
    its, grids = (f"{len(points)} points from {points[0]:.8g} to {points[-1]:.8g}" for points in (theirs, ours))
    return f"along {axis} it has {its}, and the grid {grids}"


@dataclass
class Interpolation:
    """From evenly spaced points to those of one axis of a grid. `errors` collects the largest of each fault."""

    axis: str
    source: np.ndarray
    basis: str | None
    target: np.ndarray
    bounds: tuple[float, float]
    may_crop: bool
    errors: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_FAULTS, 0.0))

    def __call__(self, block: np.ndarray, index: int) -> np.ndarray:
        moved = np.moveaxis(block, index, -1)
        lines = moved.reshape(-1, len(self.source))
        result = np.zeros((len(lines), len(self.target)), block.dtype)
        each = max(1, _CHUNK_POINTS // max(len(self.source), len(self.target)))
        for start in range(0, len(lines), each):
            self._interpolate(lines[start : start + each], result[start : start + each])
        return np.moveaxis(result.reshape(*moved.shape[:-1], -1), -1, index)

    def verdict(self, errors: np.ndarray, largest: float) -> str | None:
        """A warning, if the errors of all ranks call for one. Raises if they are too large to go on."""
        error = errors.max() / (largest or 1)
        fault = list(_FAULTS.values())[errors.argmax()]
        report = f"{_both(self.axis, self.source, self.target)}: {fault} {error:.1e} of its largest value"
        if error > _REFUSED:
            raise InputError(f"{report}; use the same min, max and points, or a box and a spacing that hold it")
        return report if error > _REPORTED else None

    def _note(self, fault: str, values: np.ndarray) -> None:
        self.errors[fault] = max(self.errors[fault], float(np.abs(values).max(initial=0)))

    def _interpolate(self, lines: np.ndarray, out: np.ndarray) -> None:
        from scipy import fft, signal

        count, spacing = len(self.source), _spacing(self.source)
        places = (self.target - self.source[0]) / spacing  # in the source's spacings
        stride = _spacing(places)
        has_walls = self.basis in ("dirichlet", "neumann")
        if self.basis == "periodic" and abs(places[0]) + abs(stride * len(places) - count) < _SAME_EXACT_POINT:
            out[...] = signal.resample(lines, len(places), axis=-1)  # the same box: the same modes, fewer or more
            return
        inside = np.flatnonzero((places >= -0.5) & (places < count - (0.5 if has_walls else _SAME_POINT)))
        if len(inside) < len(places) and self.basis != "dirichlet":
            self._note("edge", lines[:, [0, -1]])
        if not self.may_crop:
            slack = _SAME_POINT * spacing
            self._note(
                "outside", lines[:, (self.source < self.bounds[0] - slack) | (self.source > self.bounds[1] + slack)]
            )
        places = places[inside]
        coincide = len(places) > 0 and np.abs(places - places.round()).max() < _SAME_EXACT_POINT
        if coincide and (self.may_crop or stride < 1.5):
            out[:, inside] = lines[:, places.round().astype(int)]
            return
        if has_walls:  # a sine or cosine series is the Fourier series of the array and its mirror image
            lines = np.hstack([lines, -lines[:, ::-1] if self.basis == "dirichlet" else lines[:, ::-1]])
        period = lines.shape[1]
        modes = np.arange(-(period // 2), period // 2 + 1)
        coefficients = fft.fft(lines, norm="forward")[:, modes]
        if period % 2 == 0:  # the highest mode is shared between its two signs
            coefficients[:, [0, -1]] /= 2
        highest = period / 2 * min(1 / stride, 1 if self.basis or coincide else 1 - _TAIL)
        self._note("detail", np.abs(coefficients[:, np.abs(modes) > highest * (1 + _SAME_EXACT_POINT)]).sum(axis=1))
        if len(places):
            # The chirp transform sums the series at evenly spaced points, as if its lowest mode were number 0.
            ends = [-places[0] / period, -(places[0] + stride * len(places)) / period]
            values = signal.zoom_fft(coefficients, ends, len(places), fs=1)
            values *= np.exp(2j * math.pi * modes[0] / period * places)
            out[:, inside] = values if np.iscomplexobj(out) else values.real


def fitted(array: Stored, grid: Mesh, may_crop: bool) -> tuple[Stored, dict[int, Interpolation]]:
    """The part of an oriented array to read, and the interpolation for each axis that needs one. Needs no MPI.

    `may_crop` is for a potential, whose values outside the grid do not matter.
    """
    needed = {}
    for index, axis in enumerate(grid.axes):
        ours, theirs = grid.points[axis], array.dimensions[index].points
        if theirs is None:
            if array.shape[index] != len(ours):
                remedy = "make them equal, or save its coordinates with it"
                if array.shape[::-1] == tuple(grid.shape):
                    remedy = f'transpose it, or add axes = "{"".join(grid.axes[::-1])}"'
                raise InputError(f"the array's shape is {array.shape}, but the grid's is {grid.shape}; {remedy}")
            continue
        if len(theirs) < 2 or not np.isfinite(theirs).all() or not is_monotonic(theirs):
            raise InputError(f"its coordinates along {axis} must be finite, and rise or fall throughout")
        if theirs[0] > theirs[-1]:
            array, theirs = array.cut(index, slice(None, None, -1)), theirs[::-1]
        basis = array.dimensions[index].basis
        tolerance = (_SAME_EXACT_POINT if basis else _SAME_POINT) * min(_spacing(theirs), _spacing(ours))
        start = int(np.searchsorted(theirs, ours[0] - tolerance))
        window = theirs[start : start + len(ours)]
        # A repeated end point is dropped unseen; more than that is measured, unless it does not matter.
        spare = math.inf if may_crop else int(basis is None)
        if len(window) == len(ours) and np.abs(window - ours).max() <= tolerance and len(theirs) - len(ours) <= spare:
            array = array.cut(index, slice(start, start + len(ours)))
            continue
        even = np.linspace(theirs[0], theirs[-1], len(theirs))
        if not isinstance(grid, Grid) or np.abs(theirs - even).max() > _SAME_POINT * _spacing(theirs):
            raise InputError(
                f"its points are not the grid's: {_both(axis, theirs, ours)}; only evenly spaced points, as on "
                "Fourier grids, are interpolated"
            )
        needed[index] = Interpolation(axis, even, basis, ours, grid.bounds[index], may_crop)
    return array, needed


def interpolated(block: np.ndarray, origin: Grid, needed: dict[int, Interpolation], label: str) -> np.ndarray:
    """A block on `origin`, a resized grid, moved to the points of the grid itself. Collective."""

    def along(data: np.ndarray, index: int) -> np.ndarray:
        return needed[index](data, index) if index in needed else data

    largest = float(origin.team.max(np.abs(block).max()))
    if origin.pencils:
        block = origin.pencils.along_each_axis(block, along)
    else:
        for index in range(block.ndim):
            block = along(block, index)
    for step in needed.values():
        if report := step.verdict(origin.team.max(list(step.errors.values())), largest):
            origin.team.warn(f"{label}: {report}")
    return np.ascontiguousarray(block)


def rehearse(array: Stored, grid: Mesh, needed: dict[int, Interpolation]) -> None:
    """Refuse what `interpolated` would, without MPI, if the array and the grid are small enough to try at once."""
    if not needed or math.prod(map(max, array.shape, grid.shape)) > _MOST_REHEARSED_POINTS:
        return
    block = array.read()
    largest = float(np.abs(block).max())
    for index, step in needed.items():
        block = step(block, index)
        step.verdict(np.array(list(step.errors.values())), largest)


def dimensions_of(grid: Mesh) -> tuple[Dimension, ...]:
    """A grid's axes, as a file from it would state them."""
    return tuple(
        Dimension(len(grid.points[axis]), axis, grid.points[axis], basis if isinstance(grid, Grid) else None)
        for axis, basis in zip(grid.axes, grid.boundaries, strict=True)
    )
