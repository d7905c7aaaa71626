"""`parlep vortices`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from parlep.cli import analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    analysis.add_arguments(parser, "vortices.csv")
    parser.add_argument(
        "--threshold",
        metavar="F",
        type=float,
        help="leave out zeros around which the density is below this part of its peak (default: 0.001)",
    )
    parser.add_argument(
        "--max-distance",
        metavar="D",
        type=float,
        help="end a track if no vortex is this near to where it was heading (default: half the vortices' spacing)",
    )


def main(args: argparse.Namespace) -> int:
    from parlep.analysis.vortices import THRESHOLD, census

    series = analysis.open_series(args)
    threshold = THRESHOLD if args.threshold is None else args.threshold
    rows, totals, path = census(series, args.output, threshold, args.max_distance, args.progress)

    def count(time: float) -> str:
        now = totals[totals["time"] == time]
        if len(series.box.axes) == 2:
            return f"{now['vortices'].sum()} at t = {time:g}"
        return f"{now['lines'].sum()} of total length {now['length'].sum():.6g} at t = {time:g}"

    def draw() -> Figure:
        from parlep.plots.vortices import vortex_figure

        return vortex_figure(series.states[-1], rows, totals)

    kind = "vortices" if len(series.box.axes) == 2 else "vortex lines"
    outcome = f"{kind}: {', '.join(map(count, dict.fromkeys(totals['time'][[0, -1]])))}"
    return analysis.finish(args, series, path, totals, outcome, draw)
