"""Vortices and a spectrum of one 4096² snapshot, against ten sweeps, with a profile; needs 8 GB of memory."""

import cProfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..options import Options
from ..report import Report, Row, Target
from ..solvers.parlep_cli import Settings, call
from ..timing import interleave, median, wall_seconds

_POINTS, _ORDERS = 4096, (4, 8)
_SIDE = 21 * 80  # the bundled turbulence, 21 times over along each axis
_PROFILE_ROWS = 6


def run(options: Options) -> Report:
    import parlep

    settings = {"time.step": 0.05, "time.end": 0.1, "output.snapshots": 0.1}
    for axis in "xy":
        settings |= {f"grid.{axis}.min": 0, f"grid.{axis}.max": _SIDE, f"grid.{axis}.points": _POINTS}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "run"
        sweeps = {order: _sweep_seconds(folder, settings | {"time.order": order}) for order in _ORDERS}
        jobs = {
            job: partial(getattr(parlep, job), folder, time=0.1, progress="none") for job in ("vortices", "spectrum")
        }
        lines = {job: len(analyse()) for job, analyse in jobs.items()}  # this also loads their modules
        runs = interleave({job: partial(_timed, analyse) for job, analyse in jobs.items()}, options.repeats)
        profile = [{"analysis": job, **row} for job, analyse in jobs.items() for row in _profile(analyse)]
    seconds = {job: median(repeats, "seconds") for job, repeats in runs.items()}
    rows = [{"work": f"{job}, {lines[job]:,} rows", "seconds": each} for job, each in seconds.items()]
    rows += [{"work": f"a sweep of order {order}", "seconds": each} for order, each in sweeps.items()]
    both = sum(seconds.values())
    targets = [
        Target(f"both, in sweeps of order {order}", both / each, "at most", 10) for order, each in sweeps.items()
    ]
    return Report({f"One snapshot of {_POINTS}², on one core:": rows, "By cProfile:": profile}, targets, runs)


def _sweep_seconds(folder: Path, settings: Settings) -> float:
    summary = call("run", "turbulence", "-o", folder, "--overwrite", settings=settings)
    return summary["seconds_stepping"] / summary["sweeps"]


def _timed(analyse: Callable[[], object]) -> dict[str, float]:
    return {"seconds": wall_seconds(analyse)}


def _profile(analyse: Callable[[], object]) -> list[Row]:
    profiler = cProfile.Profile()
    profiler.runcall(analyse)
    by_function = profiler.getstats()
    total = sum(each.inlinetime for each in by_function)
    slowest = sorted(by_function, key=lambda each: -each.inlinetime)[:_PROFILE_ROWS]
    names = [getattr(each.code, "co_qualname", each.code) for each in slowest]
    return [
        {"function": f"`{name}`", "own share": f"{each.inlinetime / total:.0%}"}
        for name, each in zip(names, slowest, strict=True)
    ]
