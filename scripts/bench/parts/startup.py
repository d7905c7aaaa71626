"""Seconds to answer --help, to take a first step with a warm kernel cache, and to compile with an empty one."""

import statistics
import tempfile
from functools import partial

from ..options import Options
from ..process import capture
from ..report import Report, Target
from ..solvers.parlep_cli import PARLEP, Summary, summarize, wide_superfluid
from ..timing import interleave, wall_seconds


def run(options: Options) -> Report:
    with tempfile.TemporaryDirectory() as warm:
        _one_step(4, warm)
        checks = {
            "`parlep --help`": (partial(wall_seconds, partial(capture, [*PARLEP, "--help"])), 0.3),
            "one step at 128², launch to exit, warm cache": (partial(wall_seconds, partial(_one_step, 4, warm)), 2),
            **{f"compiling order {order}": (partial(_seconds_compiling, order), 15) for order in (4, 12)},
        }
        runs = interleave({name: job for name, (job, _) in checks.items()}, options.repeats)
    targets = [
        Target(f"{name}, s", statistics.median(runs[name]), "at most", most) for name, (_, most) in checks.items()
    ]
    return Report(targets=targets, runs=runs)


def _one_step(order: int, cache: str) -> Summary:
    return summarize(wide_superfluid(128, order, steps=1), env={"PARLEP_CACHE_DIR": cache})


def _seconds_compiling(order: int) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return _one_step(order, empty)["seconds_compiling"]
