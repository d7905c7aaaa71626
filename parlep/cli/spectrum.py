"""`parlep spectrum`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from parlep.cli import analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    analysis.add_arguments(parser, "spectrum.csv")


def main(args: argparse.Namespace) -> int:
    from parlep.analysis.spectra import PARTS, spectra, summed_over_k

    series = analysis.open_series(args)
    rows, path = spectra(series, args.output, args.progress)
    totals = summed_over_k(rows)

    def draw() -> Figure:
        from parlep.plots.spectra import spectrum_figure

        return spectrum_figure(rows)

    parts = ", ".join(f"{part.replace('_', ' ')} {totals[part][-1]:.6g}" for part in PARTS)
    return analysis.finish(args, series, path, totals, f"kinetic energy at t = {totals['time'][-1]:g}: {parts}", draw)
