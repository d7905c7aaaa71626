"""Vortices and a spectrum of one 4096² snapshot, against the time of a sweep; needs 6 GB of memory."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from subprocess import run as execute

from ..options import Options
from ..report import Report, Target
from ..solvers.parlep_cli import call
from ..timing import interleave, median, wall_seconds

_POINTS = 4096
# The bundled turbulence, 21 times over along each axis, has 45,000 vortices.
_SIDE = 21 * 80


def run(options: Options) -> Report:
    settings = {"time.step": 0.01, "time.end": 0.02, "time.order": 4, "output.snapshots": 0.02}
    for axis in "xy":
        settings |= {f"grid.{axis}.min": 0, f"grid.{axis}.max": _SIDE, f"grid.{axis}.points": _POINTS}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "run"
        summary = call("run", "turbulence", "-o", folder, settings=settings)
        jobs = {command: partial(_timed, command, folder) for command in ("vortices", "spectrum")}
        runs = interleave(jobs, options.repeats)
    sweep = summary["seconds_stepping"] / summary["sweeps"]
    seconds = {command: median(repeats, "seconds") for command, repeats in runs.items()}
    rows = [{"command": command, "seconds": each, "sweeps": each / sweep} for command, each in seconds.items()]
    target = Target("both, in sweeps of order 4", sum(seconds.values()) / sweep, "at most", 10)
    return Report({f"One snapshot of {_POINTS}², one core, start-up included:": rows}, [target], runs)


def _timed(command: str, folder: Path) -> dict[str, float]:
    words = [sys.executable, "-m", "parlep", command, str(folder), "--time", "0", "--no-plot"]
    return {"seconds": wall_seconds(partial(execute, words, check=True, capture_output=True))}
