"""The table of a run's vortices."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parlep.analysis.box import Box
from parlep.analysis.series import Series, records
from parlep.analysis.tracks import Tracker, lines, points
from parlep.analysis.zeros import Zeros, find_zeros
from parlep.base.checks import positive
from parlep.base.team import Team
from parlep.errors import InputError
from parlep.storage.states import SavedState

VORTICES, TOTALS = "vortices.csv", "vortex_totals.csv"
THRESHOLD = 1e-3


class Census(NamedTuple):
    rows: np.ndarray  # one for each vortex, or in 3D for each crossing
    totals: np.ndarray  # one for each field of each snapshot
    path: Path


def vortices(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    fields: Sequence[str] = (),
    time: float | None = None,
    threshold: float = THRESHOLD,
    max_distance: float | None = None,
    progress: str = "auto",
    comm: Any = None,
) -> np.ndarray:
    """Find the vortices in a run's snapshots, write them to `output` (vortices.csv in the folder), and return them.

    The result is a structured array with the columns time, field, x, y, charge and track. In 3D a row is a point where
    a line crosses a cell's face, and also has z, normal and length. A zero counts if the density around it is above
    `threshold` times the peak. A track ends if no vortex lies within `max_distance` of where it was heading.
    `time` picks the nearest snapshot alone. Collective; every rank gets the whole table.
    """
    return census(Series(folder, fields, time, Team(comm)), output, threshold, max_distance, progress).rows


def census(
    series: Series, output: str | Path | None, threshold: float, max_distance: float | None, progress: str
) -> Census:
    """Write the table of vortices, and beside it their totals."""
    box = series.box
    if positive(threshold, "threshold") >= 1:
        raise InputError(f"threshold: is a part of the peak density, so it must lie below 1, not at {threshold:g}")
    if max_distance is not None:
        positive(max_distance, "max_distance")
    if len(box.axes) == 1:
        raise InputError(f"{series.path} has one axis, and vortices need two or three")
    path = series.destination(output, VORTICES)
    trackers = {name: Tracker(box, max_distance) for name in series.fields}

    def analyse(state: SavedState) -> list[Zeros]:
        return [find_zeros(state, name, box, threshold, series.team) for name in series.fields]

    rows, totals = [], []
    describe = _points if len(box.axes) == 2 else _lines
    for state, found in series.each(analyse, progress):
        for name, zeros in zip(series.fields, found, strict=True):
            columns, sums = describe(zeros, box, trackers[name], state.time)
            rows.append(records({"time": state.time, "field": name, **columns}))
            totals.append(records({"time": state.time, "field": name, **sums}))
    result = Census(np.concatenate(rows), np.concatenate(totals), path)
    _number_across_fields(result.rows, series.fields)
    series.write(path, result.rows)
    series.write(totals_path(path), result.totals)
    return result


def totals_path(table: Path) -> Path:
    if table.name.endswith(VORTICES):
        return table.with_name(table.name.removesuffix(VORTICES) + TOTALS)
    return table.with_name(f"{table.stem}_totals.csv")


def _points(zeros: Zeros, box: Box, tracker: Tracker, time: float) -> tuple[dict[str, Any], dict[str, Any]]:
    position, charge = points(zeros, box)
    columns = dict(zip(box.axes, position.T, strict=True))
    columns |= {"charge": charge, "track": tracker.follow_points(time, position, charge)}
    return columns, {"vortices": len(charge), "positive": (charge > 0).sum(), "negative": (charge < 0).sum()}


def _lines(zeros: Zeros, box: Box, tracker: Tracker, time: float) -> tuple[dict[str, Any], dict[str, Any]]:
    line, length = lines(zeros, box)
    columns = dict(zip(box.axes, box.wrapped(zeros.position).T, strict=True))
    columns |= {"charge": zeros.charge, "track": tracker.follow_lines(zeros.position, line)}
    columns |= {"normal": np.array(box.axes)[zeros.normal], "length": length}
    return columns, {"lines": len(np.unique(line)), "length": length.sum()}


def _number_across_fields(rows: np.ndarray, fields: Sequence[str]) -> None:
    """Let each field's tracks follow those of the field before, so that a number names one track."""
    used = 0
    for name in fields:
        mine = rows["field"] == name
        rows["track"][mine] += used
        used = rows["track"][mine].max(initial=used - 1) + 1
