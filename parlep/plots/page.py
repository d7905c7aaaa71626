"""The layout of a picture: the fields above, and the run's errors below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parlep.errors import InputError
from parlep.plots.drifts import Columns, draw_curves, drifts, read_columns
from parlep.plots.panels import Limits, Panel, draw
from parlep.plots.source import Source
from parlep.plots.views import View, cuts, space_time, views
from parlep.storage.states import SavedState

_PANEL_INCHES = (4.4, 3.6)
_CURVES_INCHES = 2.8
_LEAST_WIDTH_INCHES = 7.0
_MOST_TIMES = 400


class Page:
    """A figure with a panel for each view. `history` holds the axes that show errors against time."""

    def __init__(self, source: Source, state: SavedState | None, shown: Sequence[View], spans: Sequence[Limits] = ()):
        times, groups = _error_curves(source, state)
        if not (shown or groups):
            raise InputError(f"{source.layout.path} holds neither a field nor diagnostics yet; try again later")
        across = _panels_across(shown, state)
        down = math.ceil(len(shown) / across)
        heights = [_PANEL_INCHES[1] * down] * bool(shown) + [_CURVES_INCHES] * bool(groups)
        width = max(_PANEL_INCHES[0] * max(across, len(groups)), _LEAST_WIDTH_INCHES * bool(groups))
        self.figure = Figure(figsize=(width, sum(heights) + 0.4), layout="constrained")
        self.title = self.figure.suptitle(source.title(state), parse_math=False, usetex=False)
        parts = self.figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        self.panels: list[Panel] = []
        self.history: list[Axes] = []
        if shown:
            cells = parts[0].add_gridspec(down, across)
            for place, view in enumerate(shown):
                self.panels.append(draw(parts[0].add_subplot(cells[place]), view, spans[place] if spans else None))
        for place, (heading, curves) in enumerate(groups.items(), 1):
            axes = parts[-1].add_subplot(1, len(groups), place, title=heading)
            draw_curves(axes, times["time"], curves)
            axes.legend(loc="best", fontsize="small", ncols=math.ceil(len(curves) / 4))
            self.history.append(axes)


def figure(folder: str | Path, *, time: float | None = None, fields: Sequence[str] = ()) -> Figure:
    """The picture of a run that `plot` saves, as a matplotlib figure."""
    source = Source(folder, fields)
    state = source.state(time)
    if state is None:
        return Page(source, None, []).figure
    series = source.snapshots(_MOST_TIMES) if len(state.shape) == 1 else []
    if len(series) < 2:
        names = source.names([state])
        return Page(source, state, views(state, names, cuts(state, names))).figure
    if state.step > series[-1].step:
        state_too = set(series[-1].names) <= set(state.names)
        series, state = ([*series, state], state) if state_too else (series, series[-1])
    names = source.names([*series, state])
    now = [replace(view, label=f"{view.label} at t = {state.time:.6g}") for view in views(state, names, [{}])]
    pairs = zip(space_time(series, names), now, strict=True)
    return Page(source, state, [view for pair in pairs for view in pair]).figure


def _panels_across(shown: Sequence[View], state: SavedState | None) -> int:
    """So many that the views of one field stay side by side."""
    if state is not None and len(state.shape) == 3:
        return 3
    return max(1, len(shown)) if len(shown) <= 3 else 2 if len(shown) == 4 else 4


def _error_curves(source: Source, state: SavedState | None) -> tuple[Columns, dict[str, Columns]]:
    """The diagnostics, and the curves of each panel by its heading."""
    columns = read_columns(source.layout.diagnostics)
    if not columns:
        return {}, {}
    fields = state.names if state else tuple(name.removeprefix("charge_") for name in columns)
    assignments = source.layout.last_status().get("assignments", ())
    groups = {
        "relative drift": drifts(columns, fields, source.history(), assignments),
        "local energy law": {name: columns[name] for name in columns if name == "local_energy_residual"},
        "error against the exact solution": {
            name: columns[name] for name in columns if name.startswith(("error_max", "error_rms"))
        },
    }
    return columns, {heading: curves for heading, curves in groups.items() if curves}
