"""`parlep plot`. It only reads the run, so it is safe beside a running job."""

from __future__ import annotations

import argparse
import os

from parlep.errors import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="the folder of a run or a ground state, or one of its HDF5 files")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="a picture (.png, .pdf, .svg, .jpg) or an animation (.gif; .mp4 needs ffmpeg); default: DIR/plot.png",
    )
    add("--time", metavar="T", type=float, help="show the saved state nearest to this time (default: the newest)")
    add("--field", metavar="NAME", action="append", default=[], help="draw only this array; may be repeated")
    add("--column", metavar="NAME", action="append", default=[], help="draw this column against time; may be repeated")
    add("--vortices", action="store_true", help="draw the vortices and tracks that `parlep vortices` found")
    add("--spectrum", action="store_true", help="draw the spectra that `parlep spectrum` wrote")
    add("--modes", action="store_true", help="draw the modes that `parlep modes` found")


def main(args: argparse.Namespace) -> int:
    # No backend is used, but matplotlib refuses to load if this names one that it lacks, as it may in a notebook.
    os.environ.pop("MPLBACKEND", None)
    from parlep.plots.output import plot

    kinds = {"columns": args.column, "vortices": args.vortices, "spectrum": args.spectrum, "modes": args.modes}
    log.info(f"wrote {plot(args.folder, args.output, time=args.time, fields=args.field, **kinds)}")
    return 0
