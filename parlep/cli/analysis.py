"""What `vortices` and `spectrum` share. They change none of a run's files, so they are safe beside a running job."""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from parlep.cli import options
from parlep.errors import log

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

    from parlep.analysis.series import Series


def add_arguments(parser: argparse.ArgumentParser, table: str) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the folder of a run or a ground state, or one of its HDF5 files")
    add("-o", "--output", metavar="FILE", help=f"the table (default: DIR/{table}); its picture goes beside it")
    add("--field", metavar="NAME", action="append", default=[], help="take only this field; may be repeated")
    add("--time", metavar="T", type=float, help="take only the snapshot nearest to this time (default: all)")
    add("--no-plot", action="store_true", help="write no picture")
    add("--progress", default="auto", metavar="STYLE", help="bar, lines or none (default: a bar on a terminal)")
    options.add_json(parser)


def open_series(args: argparse.Namespace) -> Series:
    from parlep.analysis.series import Series
    from parlep.base.team import Team

    # No backend is used, but matplotlib refuses to load if this names one that it lacks, as it may in a notebook.
    os.environ.pop("MPLBACKEND", None)
    return Series(args.folder, args.field, args.time, Team())


def finish(
    args: argparse.Namespace, series: Series, table: Path, totals: np.ndarray, outcome: str, draw: Callable[[], Figure]
) -> int:
    """Draw the picture on rank 0, and report."""
    written = [table]
    with series.team.together():
        if series.team.rank == 0 and not args.no_plot:
            from parlep.plots.output import save

            written.append(save(draw(), table.with_suffix(".png")))
    log.info(f"{outcome}; wrote {' and '.join(map(str, written))}")
    if args.json and series.team.rank == 0:
        print(json.dumps({"table": str(table)} | {name: totals[name].tolist() for name in totals.dtype.names or ()}))
    return 0
