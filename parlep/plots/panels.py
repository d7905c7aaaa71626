"""One view on one pair of axes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from parlep.plots.views import View

Limits = tuple[float, float]

_BLANK = "0.62"
# A box longer than this against its width is stretched to fill its panel.
_MOST_OBLONG = 3


class Panel(NamedTuple):
    axes: Axes
    artist: Artist  # the curve or the image
    show: Callable[[View], None]  # puts a later view in its place


def limits(arrays: Iterable[np.ndarray]) -> Limits:
    """The range of the finite values, widened where it is so narrow that a picture would show only round-off."""
    finite = [part for array in arrays if (part := array[np.isfinite(array)]).size] or [np.zeros(1)]
    low, high = float(min(part.min() for part in finite)), float(max(part.max() for part in finite))
    if high - low > 1e-9 * max(-low, high):
        return low, high
    return min(0.0, 2 * low), max(0.0, 2 * high) if high else 1.0


def draw(axes: Axes, view: View, span: Limits | None = None) -> Panel:
    """Draw a view, with `span` as its range of values."""
    span = span or limits([view.values])
    axes.set(title=view.label, xlabel=next(iter(view.points)))
    return _curve(axes, view, span) if view.values.ndim == 1 else _plane(axes, view, span)


def _curve(axes: Axes, view: View, span: Limits) -> Panel:
    (line,) = axes.plot(*view.points.values(), view.values, linewidth=1.2)
    margin = (span[1] - span[0]) / 20
    axes.set(ylim=(span[0] - margin, span[1] + margin), xmargin=0)
    axes.grid(alpha=0.3)
    return Panel(axes, line, lambda later: line.set_ydata(later.values))


def _plane(axes: Axes, view: View, span: Limits) -> Panel:
    (_, across), (upright, up) = view.points.items()
    colours = _colours(view, span)
    image: Any
    if upright == "t":  # neither the nodes of cells nor the times of snapshots need be evenly spaced
        image = axes.pcolormesh(across, up, view.values.T, shading="nearest", rasterized=True, **colours)
    else:
        extent = (*_edges(across), *_edges(up))
        to_scale = 1 / _MOST_OBLONG <= np.ptp(across) / np.ptp(up) <= _MOST_OBLONG
        image = axes.imshow(view.values.T, origin="lower", extent=extent, interpolation="nearest", **colours)
        axes.set_aspect("equal" if to_scale else "auto")
    axes.set(ylabel=upright, facecolor=_BLANK)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.045, 1)))
    if view.kind == "phase":
        bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
    return Panel(axes, image, lambda later: image.set_array(later.values.T))


def _colours(view: View, span: Limits) -> dict[str, Any]:
    low, high = span
    if view.kind == "phase":
        return {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
    if min(-low, high) > (high - low) / 20:
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "magma" if view.kind == "density" else "viridis", "vmin": low, "vmax": high}


def _edges(points: np.ndarray) -> Limits:
    half = (points[1] - points[0]) / 2
    return points[0] - half, points[-1] + half
