"""The picture of a table of spectra."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parlep.analysis.spectra import PARTS, summed_over_k

# Spectra fall to round-off; a panel shows this many decades below its peak.
_DECADES = 8


def spectrum_figure(rows: np.ndarray, time: float | None = None) -> Figure:
    """The spectra nearest to a time, by default the last; and, if there are several, each part's sum against time."""
    totals = summed_over_k(rows)
    times = totals["time"]
    shown = times[-1] if time is None else times[abs(times - time).argmin()]
    panels = 3 if len(times) > 1 else 2
    figure = Figure(figsize=(4.2 * panels, 3.8), layout="constrained")
    energy, occupation, *history = figure.subplots(1, panels)
    now = rows[(rows["time"] == shown) & (rows["k"] > 0)]
    _draw(energy, now, PARTS, f"kinetic energy per unit k at t = {shown:g}")
    energy.legend(fontsize="small")
    _draw(occupation, now, ("occupation",), f"charge per unit k at t = {shown:g}")
    for axes in history:
        for part in PARTS:
            axes.plot(times, totals[part], linewidth=1.2)
        axes.set(xlabel="t", title="parts of the kinetic energy", xmargin=0, ylim=(min(0, axes.get_ylim()[0]), None))
        axes.grid(alpha=0.3)
    return figure


def _draw(axes: Axes, rows: np.ndarray, columns: tuple[str, ...], title: str) -> None:
    """A shell's share over its width, which is the first k, is the spectrum as it is usually drawn."""
    curves = {name: abs(rows[name]) / rows["k"][0] for name in columns}
    peak = max(curve.max() for curve in curves.values()) or 1.0
    axes.set(xscale="log", yscale="log", xlabel="k", title=title, ylim=(peak / 10**_DECADES, 3 * peak))
    for name, curve in curves.items():
        axes.plot(rows["k"], curve, label=name.replace("_", " "), linewidth=1.2)
    axes.grid(alpha=0.3)
