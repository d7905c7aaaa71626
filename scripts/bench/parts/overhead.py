"""Stepping against its compiled passes alone, which are the transforms with the kernels in them, at 2048²."""

import statistics
from functools import partial

from ..options import Options
from ..report import Report, Target
from ..solvers.parlep_cli import summarize, wide_superfluid
from ..timing import interleave, median


def run(options: Options) -> Report:
    jobs = {f"order {order}": partial(summarize, wide_superfluid(2048, order, steps=3)) for order in (2, 4, 8)}
    runs = interleave(jobs, options.repeats)
    rows, targets = [], []
    for name, repeats in runs.items():
        seconds = {f"{part}, s": median(repeats, f"seconds_{part}") for part in ("stepping", "transforms")}
        rows.append({"run": name, "solver": repeats[0]["solver"], "sweeps": repeats[0]["sweeps"], **seconds})
        ratio = statistics.median(run["seconds_stepping"] / run["seconds_transforms"] for run in repeats)
        targets.append(Target(f"{name}: stepping / transforms", ratio, "at most", 1.5))
    return Report({"Three steps at 2048², one core:": rows}, targets, runs)
