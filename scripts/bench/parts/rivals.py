"""Seconds of stepping to an error of 1e-10 on one core, beside XMDS2, split-steps and Dedalus."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..accuracy import error_at, least_effort, projected_effort, reference
from ..options import Options
from ..problems import PROBLEMS, Problem, relative_error
from ..report import Report, Row, Target
from ..solvers import parlep_cli
from ..solvers.rivals import DEDALUS, PROJECTED, SPLIT_4, TIMED, XMDS_ARK89, XMDS_RK9, Rival
from ..timing import interleave, median

TARGET_ERROR = 1e-10
# parlep's time over that of the fastest in each group.
_MOST = {
    "superfluid": {"XMDS2's best": ((XMDS_RK9, XMDS_ARK89), 0.67), SPLIT_4.name: ((SPLIT_4,), 0.85)},
    "trap": {"XMDS2's best": ((XMDS_RK9, XMDS_ARK89), 1.5)},
}


def run(options: Options) -> Report:
    report = Report()
    for problem in PROBLEMS:
        jobs = {"parlep": partial(_time_parlep, problem)}
        for rival in TIMED:
            start = rival.efforts[problem.name][-1]
            effort = least_effort(partial(error_at, rival, problem), start, rival.order, TARGET_ERROR)
            jobs[rival.name] = partial(_time_rival, rival, problem, effort)
        jobs |= {rival.name: partial(_project_rival, rival, problem) for rival in PROJECTED}
        runs = report.runs[problem.name] = interleave(jobs, options.repeats)
        report.tables[f"`{problem.name}`, {problem.points}²:"] = [_row(name, runs) for name in runs]
        report.targets += _targets(problem, runs)
    return report


def _time_parlep(problem: Problem) -> Row:
    psi, summary = parlep_cli.evolve(problem.name, {})
    return {
        **summary,
        "setting": f"{summary['step']} steps, {summary['sweeps']} sweeps, {summary['solver']}",
        "seconds": summary["seconds_stepping"],
        "error": relative_error(psi, reference(problem)),
    }


def _time_rival(rival: Rival, problem: Problem, effort: int) -> Row:
    outcome = rival.solve(problem, effort)
    error = relative_error(outcome.psi, reference(problem))
    return {"setting": rival.describe(effort), "seconds": outcome.seconds, "error": error}


def _project_rival(rival: Rival, problem: Problem) -> Row:
    """Times the first few steps, and carries a measured error to the target at the method's order."""
    steps, few = rival.efforts[problem.name][-1], 3 if rival is DEDALUS else 200
    error = error_at(rival, problem, steps)
    needed = projected_effort(steps, error, rival.order, TARGET_ERROR)
    seconds = rival.solve(replace(problem, end=problem.end * few / needed), few).seconds
    setting = f"**projection** to {needed:,} steps, from an error of {error:.1e} at {steps:,}"
    return {"setting": setting, "seconds": seconds * needed / few, "error": None}


def _row(name: str, runs: dict[str, list[Row]]) -> Row:
    first, seconds = runs[name][0], median(runs[name], "seconds")
    return {
        "solver": name,
        "setting": first["setting"],
        "error": "" if first["error"] is None else first["error"],
        "seconds": seconds,
        "parlep / this": median(runs["parlep"], "seconds") / seconds,
    }


def _targets(problem: Problem, runs: dict[str, list[Row]]) -> list[Target]:
    seconds = {name: median(repeats, "seconds") for name, repeats in runs.items()}
    targets = []
    for label, (group, bound) in _MOST[problem.name].items():
        ratio = seconds["parlep"] / min(seconds[rival.name] for rival in group)
        targets.append(Target(f"{problem.name}: parlep / {label}", ratio, "at most", bound))
    errors = [run["error"] for repeats in runs.values() for run in repeats if run["error"] is not None]
    drift = max(run["energy_drift"] for run in runs["parlep"])
    return [
        *targets,
        Target(f"{problem.name}: largest error of a timed run", float(np.max(errors)), "at most", TARGET_ERROR),
        Target(f"{problem.name}: parlep's energy drift", drift, "at most", 1e-12),
    ]
