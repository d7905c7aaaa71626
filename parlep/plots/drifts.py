"""The conservation errors in a run's diagnostics, against time on a logarithmic scale."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from parlep.running.history import History, drift_curves
from parlep.storage.table import read_rows

Columns = dict[str, np.ndarray]

_MOST_POINTS = 1500
# An exact zero has no place on a logarithmic scale, and is drawn here.
_FLOOR = 1e-17


def read_columns(path: Path) -> Columns:
    """The whole rows of a diagnostics table, by column; nothing if it has none."""
    rows = read_rows(path) if path.is_file() else iter(())
    first = next(rows, {})
    if not {"time", "energy"} <= first.keys():
        return {}
    table = np.fromiter((tuple(row.values()) for row in chain([first], rows)), np.dtype((float, len(first))))
    return dict(zip(first, table.T, strict=True))


def drifts(
    columns: Columns, fields: tuple[str, ...], history: History | None, assignments: Sequence[float] = ()
) -> Columns:
    """The changes that a run's summary reports the largest of: of the energy less any work, and of each charge.

    The `history` says which charges are conserved. Without one, each field's is drawn.
    """
    if history is None:
        charges = {name: {name: 1.0} for name in ("charge", *(f"charge_{field}" for field in fields))}
    else:
        charges = {name: history.parts(name) for name in history.charges}
    charges = {name: parts for name, parts in charges.items() if parts.keys() <= columns.keys()}
    curves = drift_curves(columns, charges, history.energy_scale if history else None, assignments)
    return {"energy − work" if "work" in columns else "energy": curves.pop("energy"), **curves}


def draw_curves(axes: Axes, times: np.ndarray, curves: Mapping[str, np.ndarray], **style: object) -> None:
    """Magnitudes against time. A long run is drawn by the largest value of each stretch, so no spike is lost."""
    starts = np.arange(0, len(times), math.ceil(len(times) / _MOST_POINTS))
    style = {"linewidth": 0.9, "marker": "." if len(times) < 20 else "", **style}
    for label, values in curves.items():
        peaks = np.fmax.reduceat(abs(values), starts)
        if peaks[0] == 0 and len(peaks) > 1:  # the start, from which changes are measured
            peaks[0] = np.nan
        axes.semilogy(times[starts], np.maximum(peaks, _FLOOR), label=label, **style)
    axes.set(xlabel="t", xmargin=0.01)
    axes.grid(True, alpha=0.3)
