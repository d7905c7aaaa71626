"""The picture of a table of vortices: points and their tracks over the density, or lines in space."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parlep.analysis.box import Box
from parlep.plots.panels import draw
from parlep.plots.views import views
from parlep.storage.states import SavedState

_STYLES = {1: ("positive", "tab:red", "^"), -1: ("negative", "tab:blue", "v")}
# Tracks are cut short so that a panel holds about this many of their steps; more would hide the density.
_MOST_STEPS = 3000


def vortex_figure(state: SavedState, rows: np.ndarray, totals: np.ndarray) -> Figure:
    """A panel for each field's vortices in that state, and one for their number or length against time."""
    box, fields = Box.of(state), list(dict.fromkeys(totals["field"]))
    has_history = len(totals) > len(fields)
    panels = len(fields) + has_history
    figure = Figure(figsize=(5.6 * panels, 4.8), layout="constrained")
    for place, name in enumerate(fields, 1):
        mine = rows[(rows["field"] == name) & (rows["time"] <= state.time)]
        if len(box.axes) == 2:
            _points(figure.add_subplot(1, panels, place), state, name, mine, box)
        else:
            _lines(figure.add_subplot(1, panels, place, projection="3d"), state, name, mine, box)
    if has_history:
        column, title = ("vortices", "number of vortices") if len(box.axes) == 2 else ("length", "length of the lines")
        axes = figure.add_subplot(1, panels, panels, xlabel="t", title=title, xmargin=0)
        for name in fields:
            mine = totals[totals["field"] == name]
            axes.plot(mine["time"], mine[column], label=name)
        axes.set_ylim(0, 1.08 * totals[column].max() or 1)
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=column == "vortices", steps=[1, 2, 5, 10]))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    return figure


def _points(axes: Axes, state: SavedState, name: str, rows: np.ndarray, box: Box) -> None:
    now = rows[rows["time"] == state.time]
    density = replace(views(state, [name], [{}])[0], label=f"{len(now)} vortices of {name} at t = {state.time:g}")
    image: Any = draw(axes, density).artist
    image.set_cmap("gray")
    axes.autoscale(False)
    recent = rows[rows["time"] >= rows["time"][-_MOST_STEPS:].min(initial=state.time)]
    for sign, (label, colour, marker) in _STYLES.items():
        steps = _steps(recent[np.sign(recent["charge"]) == sign], box)
        axes.add_collection(LineCollection(list(steps), colors=colour, linewidths=0.9))
        alike = now[np.sign(now["charge"]) == sign]
        size = np.clip(3000 / max(len(now), 1), 2, 30)
        axes.scatter(alike["x"], alike["y"], size, colour, marker=marker, linewidths=0, label=label, zorder=3)
    axes.legend(loc="upper right", fontsize="small")


def _steps(rows: np.ndarray, box: Box) -> np.ndarray:
    """The two ends of each step of each track. One across a periodic edge is drawn on both sides."""
    rows = rows[np.lexsort((rows["time"], rows["track"]))]
    position = np.column_stack([rows["x"], rows["y"]])
    joined = np.flatnonzero(np.diff(rows["track"]) == 0)
    start, end = position[joined], position[joined + 1]
    move = box.shortest(end - start)
    crosses = (move != end - start).any(axis=1)
    return np.concatenate([np.stack([start, start + move], axis=1), np.stack([end - move, end], axis=1)[crosses]])


def _lines(axes: Any, state: SavedState, name: str, rows: np.ndarray, box: Box) -> None:
    now = rows[rows["time"] == state.time]
    axes.scatter(now["x"], now["y"], now["z"], s=4, c=now["track"] % 10, cmap="tab10", vmin=0, vmax=10)
    for axis, low, length in zip(box.axes, box.low, box.lengths, strict=True):
        axes.set(**{f"{axis}label": axis, f"{axis}lim": (low, low + length)})
    axes.set_box_aspect(box.lengths, zoom=0.9)
    axes.set_title(f"lines of {name} at t = {state.time:g}: length {now['length'].sum():.4g}")
