"""Time a point a sweep, from 768² to 4096²."""

import statistics
from functools import partial

from ..options import Options
from ..problems import SUPERFLUID
from ..report import Report, Target
from ..solvers.parlep_cli import wide_superfluid
from ..solvers.parlep_session import session
from ..timing import interleave

_STEPS = {768: 4, 1000: 3, 1024: 3, 2048: 1, 4096: 1}
_BASE = 1024


def run(options: Options) -> Report:
    with session() as parlep:
        jobs = {
            f"{points}²": partial(parlep.advance, SUPERFLUID.case, wide_superfluid(points, 4, steps=1), steps)
            for points, steps in _STEPS.items()
        }
        runs = interleave(jobs, options.repeats)

    def nanoseconds(points: int, part: str) -> float:
        return 1e9 / points**2 * statistics.median(run[f"seconds_{part}"] / run["sweeps"] for run in runs[f"{points}²"])

    rows = [{"grid": f"{n}²", **{part: nanoseconds(n, part) for part in ("stepping", "transforms")}} for n in _STEPS]
    targets = [
        Target(f"{n}² / {_BASE}²", nanoseconds(n, "stepping") / nanoseconds(_BASE, "stepping"), "at most", 1.3)
        for n in _STEPS
        if n != _BASE
    ]
    return Report({"Nanoseconds a point a sweep, `crk` of order 4, one core:": rows}, targets, runs)
