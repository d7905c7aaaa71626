"""Seconds from launch to exit of a short run, with an empty kernel cache and then with a full one; and of --help."""

import statistics
import tempfile
from collections.abc import Mapping
from functools import partial

from ..options import Options
from ..process import capture
from ..report import Report, Row, Target
from ..solvers.parlep_cli import PARLEP, Settings, summarize, wide_superfluid
from ..timing import interleave, median, wall_seconds

_MOST = {"first": 8, "later": 2}
_RUNS = {
    "crk, order 4": wide_superfluid(128, 4, steps=1),
    "density, order 12": {**wide_superfluid(128, 12, steps=1), "time.method": "density", "solver.tolerance": 1e-11},
    "accuracy 1e-6": {
        **{key: value for key, value in wide_superfluid(128, 4, 1).items() if key not in ("time.order", "time.step")},
        "time.accuracy": 1e-6,
    },
    "split, order 4": {**wide_superfluid(128, 4, steps=1), "time.method": "split"},
}


def run(options: Options) -> Report:
    runs = interleave({name: partial(start_twice, settings) for name, settings in _RUNS.items()}, options.repeats)
    targets = [
        Target(f"{name}: {which} start, s", median(repeats, which), "at most", most)
        for name, repeats in runs.items()
        for which, most in _MOST.items()
    ]
    helps = [wall_seconds(partial(capture, [*PARLEP, "--help"])) for _ in range(options.repeats)]
    return Report(targets=[*targets, Target("`parlep --help`, s", statistics.median(helps), "at most", 0.3)], runs=runs)


def start_twice(settings: Settings, env: Mapping[str, str] | None = None) -> Row:
    with tempfile.TemporaryDirectory() as empty:
        launch = partial(summarize, settings, env={**(env or {}), "PARLEP_CACHE_DIR": empty})
        return {which: wall_seconds(launch) for which in _MOST}
