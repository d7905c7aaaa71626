"""Seconds of stepping to an error of 1e-10 on one core, beside XMDS2 and the split-steps."""

from functools import partial

import numpy as np

from ..accuracy import error_at, least_effort
from ..options import Options
from ..problems import PROBLEMS, Problem
from ..report import Report, Row, Target
from ..solvers.parlep_session import session
from ..solvers.rivals import QUICKEST, SPLIT_4, TIMED, XMDS_ARK89, XMDS_RK9
from ..timing import interleave, median
from .speed import time_parlep, time_rival

TARGET_ERROR = 1e-10
# parlep's time over that of the fastest in each group.
_MOST = {
    "superfluid": {"XMDS2's best": ((XMDS_RK9, XMDS_ARK89), 0.67), SPLIT_4.name: ((SPLIT_4,), 0.85)},
    "trap": {"XMDS2's best": ((XMDS_RK9, XMDS_ARK89), 1.5)},
}


def run(options: Options) -> Report:
    report = Report()
    with session() as parlep:
        for problem in PROBLEMS:
            jobs = {"parlep": partial(time_parlep, parlep, problem, problem.name, {})}
            for rival in TIMED:
                start = rival.efforts[problem.name][-1]
                effort = least_effort(partial(error_at, rival, problem), start, rival.order, TARGET_ERROR)
                jobs[rival.name] = partial(time_rival, problem, rival, effort)
            runs = report.runs[problem.name] = interleave(jobs, options.repeats)
            report.tables[f"`{problem.name}`, {problem.points}²:"] = [_row(name, runs) for name in runs]
            report.targets += _targets(problem, runs)
    return report


def _row(name: str, runs: dict[str, list[Row]]) -> Row:
    seconds = median(runs[name], "seconds")
    return {
        "solver": name,
        **{key: runs[name][0][key] for key in ("setting", "error", "energy error")},
        "seconds": seconds,
        "parlep / this": median(runs["parlep"], "seconds") / seconds,
    }


def _targets(problem: Problem, runs: dict[str, list[Row]]) -> list[Target]:
    seconds = {name: median(repeats, "seconds") for name, repeats in runs.items()}
    targets = []
    for label, (group, bound) in _MOST[problem.name].items():
        ratio = seconds["parlep"] / min(seconds[rival.name] for rival in group)
        targets.append(Target(f"{problem.name}: parlep / {label}", ratio, "at most", bound))
    errors = [run["error"] for repeats in runs.values() for run in repeats]
    chosen, _ = QUICKEST[problem.name][TARGET_ERROR]
    lag = seconds[chosen.name] / min(seconds[rival.name] for rival in TIMED)
    return [
        *targets,
        Target(f"{problem.name}: largest error of a timed run", float(np.max(errors)), "at most", TARGET_ERROR),
        Target(f"{problem.name}: the rival of part `speed` / the fastest", lag, "at most", 1),
    ]
