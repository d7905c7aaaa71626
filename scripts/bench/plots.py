"""The benchmark's figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .report import Row

Curves = Mapping[str, Sequence[Row]]


def draw(path: Path, title: str, panels: Mapping[str, Curves], x: str, y: str, solid: str = "") -> None:
    """Column `y` against column `x` on logarithmic axes. Curves whose names do not start with `solid` are dashed."""
    figure = Figure(figsize=(5 * len(panels) + 2, 4.5), layout="constrained")
    figure.suptitle(title)
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (heading, curves) in zip(row, panels.items(), strict=True):
        for name, points in curves.items():
            style = "o-" if name.startswith(solid) else "s--"
            axes.loglog([point[x] for point in points], [point[y] for point in points], style, label=name, markersize=4)
        axes.set(title=heading, xlabel=x, ylabel=y)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=130)
