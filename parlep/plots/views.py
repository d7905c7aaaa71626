"""From saved fields to the real curves and planes that panels show, read no finer than a picture resolves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np

from parlep.storage.states import SavedState

_MOST_ON_A_LINE = 2048
_MOST_ON_A_SIDE = 640
_MOST_IN_A_SURVEY = 48
# Below this part of the largest density the phase is noise, and is left blank.
_FAINT = 1e-6

Cut = dict[str, int]  # the index at which each axis that is not shown is held


@dataclass(frozen=True)
class View:
    label: str
    kind: Literal["density", "phase", "real"]
    points: dict[str, np.ndarray]  # the coordinates along each axis of `values`
    values: np.ndarray


def cuts(state: SavedState, names: Sequence[str]) -> list[Cut]:
    """In 3D, three planes: through the middle of the box, or through the fields' peak if they are faint there."""
    if len(state.shape) < 3:
        return [{}]
    region = [_every(count, _MOST_IN_A_SURVEY) for count in state.shape.values()]
    size = np.max([abs(state.read(name, *region)) for name in names], axis=0)
    chosen = []
    for (axis, count), part, others in zip(
        state.shape.items(), region, [*combinations(range(3), 2)][::-1], strict=True
    ):
        peaks = size.max(axis=others)
        is_faint = peaks[count // 2 // part.step] < peaks.max() / 2
        chosen.append({axis: int(peaks.argmax()) * part.step if is_faint else count // 2})
    return chosen[::-1]


def views(state: SavedState, names: Sequence[str], planes: Sequence[Cut]) -> list[View]:
    """Each real field, and each complex field's density and, but in 1D, phase; on each plane in turn."""
    found: list[View] = []
    for name in names:
        for alike in zip(*(_on_plane(state, name, cut) for cut in planes), strict=True):
            found += alike
    return found


def space_time(states: Sequence[SavedState], names: Sequence[str]) -> list[View]:
    """The curves of 1D states, stacked along t."""
    times = {"t": np.array([state.time for state in states])}
    return [
        replace(curves[0], points=curves[0].points | times, values=np.column_stack([each.values for each in curves]))
        for curves in zip(*(views(state, names, [{}]) for state in states), strict=True)
    ]


def _on_plane(state: SavedState, name: str, cut: Cut) -> Iterator[View]:
    most = _MOST_ON_A_SIDE if len(state.shape) > 1 else _MOST_ON_A_LINE
    shown = {axis: _every(count, most) for axis, count in state.shape.items() if axis not in cut}
    points = {axis: state.read(axis, part) for axis, part in shown.items()}
    values = state.read(name, *(cut[axis] if axis in cut else shown[axis] for axis in state.shape))
    place = "".join(f" at {axis} = {state.read(axis, index):.4g}" for axis, index in cut.items())
    if not np.iscomplexobj(values):
        yield View(name + place, "real", points, values)
        return
    with np.errstate(over="ignore"):
        density = abs(values) ** 2
    yield View(f"density |{name}|²{place}", "density", points, density)
    if len(points) > 1:
        phase = np.where(density > _FAINT * density.max(), np.angle(values), np.nan)
        yield View(f"phase of {name}{place}", "phase", points, phase)


def _every(count: int, most: int) -> slice:
    return slice(0, count, math.ceil(count / most))
