"""Projected seconds to an error of 1e-10 for Strang's splitting and Dedalus, which are too slow to get there."""

from dataclasses import replace
from functools import partial

from ..accuracy import error_at, projected_effort
from ..options import Options
from ..problems import PROBLEMS, Problem
from ..report import Report, Row
from ..solvers.rivals import DEDALUS, PROJECTED, Rival
from ..timing import interleave, median
from .rivals import TARGET_ERROR


def run(options: Options) -> Report:
    report = Report()
    for problem in PROBLEMS:
        jobs = {rival.name: partial(_project, rival, problem) for rival in PROJECTED}
        runs = report.runs[problem.name] = interleave(jobs, options.repeats)
        report.tables[f"**Projection** for `{problem.name}`:"] = [
            {"solver": name, **repeats[0], "seconds": median(repeats, "seconds")} for name, repeats in runs.items()
        ]
    return report


def _project(rival: Rival, problem: Problem) -> Row:
    """Times the first few steps, and carries a measured error to the target at the method's order."""
    steps, few = rival.efforts[problem.name][-1], 3 if rival is DEDALUS else 200
    error = error_at(rival, problem, steps)
    needed = projected_effort(steps, error, rival.order, TARGET_ERROR)
    seconds = rival.solve(replace(problem, end=problem.end * few / needed), few).seconds
    return {
        "setting": f"{needed:,} steps, from an error of {error:.1e} at {steps:,}",
        "seconds": seconds * needed / few,
    }
