"""Where a complex field vanishes: the faces of the grid's cells round which its phase winds, and the point in each.

In 2D a face is a cell. Each rank reads its own rows from the file, a few at a time, with the rows beside them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parlep.analysis.box import Box
from parlep.base.team import Team
from parlep.formats.failures import DamagedError
from parlep.storage.states import SavedState

# A zero is placed by the polynomial through these points along each side of its face, which lies between 0 and 1.
_STENCIL = np.arange(-2, 4)
_HALO = 3
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
# Enough for a double zero too, where each of Newton's steps only halves the distance.
_NEWTON_STEPS = 12
_SETTLED = 1e-6  # of a cell: after so short a step, the zero is left where it is
# This part of the field's size is added to it. That moves a zero off a point or plane of the grid, where symmetry
# often puts it and round-off would decide which face holds it.
_NUDGE = 1e-7 * np.exp(0.7j)
# Where |∇Re ψ × ∇Im ψ| is below this part of |∇ψ|², the zero is part of a dark soliton's node, and no vortex.
_FLATTEST = 1e-2
_POINTS_AT_ONCE = 2**19
_LEAST_ROWS_AT_ONCE = 6
# The two sides of a face, in the order that makes a right-handed set with its normal.
_SIDES = {2: (0, 1), 0: (1, 2), 1: (2, 0)}


class Zeros(NamedTuple):
    position: np.ndarray
    charge: np.ndarray  # the winding of the phase, anticlockwise about the normal
    normal: np.ndarray  # the axis across the face; 2 in 2D
    corner: np.ndarray  # the indices of the face's first point


def find_zeros(state: SavedState, name: str, box: Box, threshold: float, team: Team) -> Zeros:
    """The zeros of a saved field that have fluid around them, in an order that does not depend on the ranks.

    The density three cells away must exceed `threshold` times the peak. On a grid so fine that the field's steepest
    slope would not reach the peak in three cells, the density that this slope reaches takes the peak's place.
    """
    with team.together():
        extremes = [_extremes(block) for _, block in _blocks(state, name, box, team)]
    peak, step = team.max(np.max([(0.0, 0.0), *extremes], axis=0))
    if not math.isfinite(peak):
        raise DamagedError(f"{state.path}: {name} is not finite")
    size = min(peak, _HALO * step) or 1.0
    nothing = Zeros(np.empty((0, len(box.axes))), np.empty(0, int), np.empty(0, int), np.empty((0, len(box.axes)), int))
    found = [nothing]
    with team.together():
        for first_row, block in _blocks(state, name, box, team):
            block *= 1 / size
            block += _NUDGE
            found += _in_block(block, first_row, box, threshold)
    zeros = team.reduce(_joined(found), lambda first, second: _joined([first, second]))
    order = np.lexsort((zeros.normal, *zeros.corner.T[::-1]))
    return Zeros(*(column[order] for column in zeros))


def _joined(parts: list[Zeros]) -> Zeros:
    return Zeros(*map(np.concatenate, zip(*parts, strict=True)))


def _blocks(state: SavedState, name: str, box: Box, team: Team) -> Iterator[tuple[int, np.ndarray]]:
    """This rank's rows in pieces, each with its first row's index, and with a halo on every side."""
    start, stop = (box.shape[0] * rank // team.size for rank in (team.rank, team.rank + 1))
    at_once = max(_LEAST_ROWS_AT_ONCE, _POINTS_AT_ONCE // math.prod(box.shape[1:]))
    inside = [slice(_HALO, -_HALO)] * (len(box.shape) - 1)
    for first in range(start, stop, at_once):
        rows, signs = _continued(np.arange(first - _HALO, min(first + at_once, stop) + _HALO), box, 0)
        block = np.empty((len(rows), *(count + 2 * _HALO for count in box.shape[1:])), complex)
        for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) != 1) + 1):
            block[run[0] : run[-1] + 1][:, *inside] = state.read(name, slice(rows[run[0]], rows[run[-1]] + 1))
        for row in np.flatnonzero(signs < 0).tolist():
            block[row][*inside] *= -1
        for axis, count in enumerate(box.shape[1:], 1):
            halo = np.r_[-_HALO:0, count : count + _HALO]
            along = np.moveaxis(block, axis, 0)
            for index, source, sign in zip(halo, *_continued(halo, box, axis), strict=True):
                along[index + _HALO] = along[source + _HALO] if sign > 0 else -along[source + _HALO]
        yield first, block


def _continued(indices: np.ndarray, box: Box, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the signs, that give a field beyond its box: periodic images, or mirror images in the walls."""
    copy, inside = np.divmod(indices, box.shape[axis])
    mirrored = (copy % 2 == 1) & ~box.periodic[axis]
    is_odd = mirrored & (box.boundaries[axis] == "dirichlet")
    return np.where(mirrored, box.shape[axis] - 1 - inside, inside), np.where(is_odd, -1, 1)


def _shifted(block: np.ndarray, offsets: dict[int, int]) -> np.ndarray:
    """The block without its halo, moved by some points along some axes."""
    starts = [_HALO + offsets.get(axis, 0) for axis in range(block.ndim)]
    return block[tuple(slice(start, start + n - 2 * _HALO) for start, n in zip(starts, block.shape, strict=True))]


def _extremes(block: np.ndarray) -> tuple[float, float]:
    """The largest |ψ|, and the largest change of ψ from one point to the next."""
    here = _shifted(block, {})
    with np.errstate(invalid="ignore"):
        steps = [abs(_shifted(block, {axis: 1}) - here).max() for axis in range(block.ndim)]
    return abs(here).max(), max(steps)


def _in_block(block: np.ndarray, first_row: int, box: Box, threshold: float) -> Iterator[Zeros]:
    signs = block.real < 0, block.imag < 0
    dense = (abs(block) > math.sqrt(threshold)).view(np.uint8)
    for normal in [2] if block.ndim == 2 else range(3):
        a, b = _SIDES[normal]
        # The phase can only wind round a face on which both the real and the imaginary part change sign.
        possible = sum(_shifted(dense, {a: i, b: j}) for i in _STENCIL[[0, -1]] for j in _STENCIL[[0, -1]]) >= 3
        for negative in signs:
            first, *others = (_shifted(negative, {a: i, b: j}) for i in (0, 1) for j in (0, 1))
            possible &= (first != others[0]) | (first != others[1]) | (first != others[2])
        local = np.column_stack(np.unravel_index(np.flatnonzero(possible), np.shape(possible)))
        corner = local + first_row * (np.arange(block.ndim) == 0)
        strides = np.array(block.strides) // block.itemsize
        start = (local + _HALO) @ strides
        charge = _winding(block.ravel(), start, strides[a], strides[b])
        astride_a_wall = ((corner == np.array(box.shape) - 1) & ~box.periodic)[:, [a, b]].any(axis=1)
        kept = (charge != 0) & ~astride_a_wall
        patch = start[kept, None, None] + strides[a] * _STENCIL[:, None] + strides[b] * _STENCIL
        # In 2D the faces beside a multiple vortex share its winding, and must find it. A line stays in its face.
        place, slopes = _newton(block.ravel()[patch], margin=1.0 if block.ndim == 2 else 0.0)
        if block.ndim == 3:
            across = block.ravel()[patch + strides[normal]] - block.ravel()[patch - strides[normal]]
            slopes = np.column_stack([slopes, _evaluate(_polynomials(across / 2), place)[0]])
        position = corner[kept].astype(float)
        position[:, [a, b]] += place
        zeros = box.first + position * box.spacing, charge[kept], np.full(len(place), normal), corner[kept]
        yield Zeros(*(column[_is_vortex(slopes)] for column in zeros))


def _winding(flat: np.ndarray, start: np.ndarray, stride_a: int, stride_b: int) -> np.ndarray:
    """Each edge's change of phase is taken in the direction of its axis, so the faces that share it agree on it."""

    def change(point: np.ndarray, stride: int) -> np.ndarray:
        return np.angle(flat[point + stride] * flat[point].conj())

    forth = change(start, stride_a) + change(start + stride_a, stride_b)
    back = change(start, stride_b) + change(start + stride_b, stride_a)
    return np.rint((forth - back) / (2 * np.pi)).astype(int)


def _polynomials(patches: np.ndarray) -> np.ndarray:
    """The coefficients of the polynomial through each patch."""
    return _LAGRANGE @ patches @ _LAGRANGE.T


def _evaluate(coefficients: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each polynomial's value and its two slopes at a place in its face."""
    degrees = np.arange(len(_STENCIL))
    powers = np.vander(place.ravel(), len(degrees), increasing=True).reshape(len(place), 2, len(degrees))
    terms = np.stack([powers, degrees * np.roll(powers, 1, axis=-1)], axis=-1)
    derivatives = terms[:, 0].swapaxes(1, 2) @ coefficients @ terms[:, 1]
    return derivatives[:, 0, 0], derivatives[:, [1, 0], [0, 1]]


def _newton(patches: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The place of least |ψ| that Newton's method finds within `margin` of each face, and the slopes there."""
    coefficients, moving = _polynomials(patches), np.arange(len(patches))
    place = np.full((len(patches), 2), 0.5)
    best, best_slopes, least = place.copy(), np.zeros(place.shape, complex), np.full(len(patches), np.inf)
    for _ in range(_NEWTON_STEPS):
        value, slopes = _evaluate(coefficients[moving], place)
        better = abs(value) < least[moving]
        improved = moving[better]
        best[improved], best_slopes[improved], least[improved] = place[better], slopes[better], abs(value[better])
        # The normal equations, with a little damping for a line that runs along its face.
        matrix = (slopes.conj()[:, :, None] * slopes[:, None, :]).real
        matrix += (1e-10 * matrix.trace(axis1=1, axis2=2) + np.finfo(float).tiny)[:, None, None] * np.eye(2)
        step = np.linalg.solve(matrix, (slopes.conj() * value[:, None]).real[..., None])[..., 0]
        unsettled = abs(step).max(axis=1) > _SETTLED
        moving, place = moving[unsettled], np.clip(place - np.clip(step, -0.5, 0.5), -margin, 1 + margin)[unsettled]
        if not len(moving):
            break
    return best, best_slopes


def _is_vortex(slopes: np.ndarray) -> np.ndarray:
    # |Σ (∂ψ)²|² = |∇ψ|⁴ - 4 |∇Re ψ × ∇Im ψ|²
    squared = (abs(slopes) ** 2).sum(axis=1)
    return abs((slopes**2).sum(axis=1)) ** 2 < (1 - 4 * _FLATTEST**2) * squared**2
