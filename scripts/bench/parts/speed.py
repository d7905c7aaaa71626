"""parlep's stepping time over the quickest split-step's, at errors of 1e-10 and 1e-5, on one core."""

import statistics
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..accuracy import reference
from ..options import Options
from ..problems import PROBLEMS, Problem, relative_error
from ..report import Report, Row, Target
from ..settings import EVERYDAY, Settings, accuracy, split
from ..solvers.parlep_session import Session, session
from ..solvers.rivals import QUICKEST, Rival
from ..timing import interleave, median

_ROUND_OFF = 1e-13
_BUNDLED, _BY_HAND, _ACCURACY = "the bundled case, to 1e-10", "settings by hand, to 1e-5", "only `accuracy = 1e-5`"
_MOST = {
    "superfluid": {_BUNDLED: 0.7, _BY_HAND: 1.0, _ACCURACY: 1.5, "split": 0.6},
    "trap": {_BUNDLED: 1.0, _BY_HAND: 1.2, _ACCURACY: 1.8, "split": 0.6},
}


class Entry(NamedTuple):
    case: Path | str
    settings: Settings
    aim: float  # the error that its rival reaches
    allowed_error: float
    most: float  # of its rival's time


def run(options: Options) -> Report:
    report, ratios = Report(), {}
    with session() as parlep:
        for problem in PROBLEMS:
            entries, jobs = _entries(problem), {}
            for name, entry in entries.items():
                jobs[_rival_name(entry.aim)] = partial(time_rival, problem, *QUICKEST[problem.name][entry.aim])
                jobs[name] = partial(time_parlep, parlep, problem, entry.case, entry.settings)
            runs = report.runs[problem.name] = interleave(jobs, options.repeats)
            report.tables[f"`{problem.name}`, {problem.points}²:"] = [_row(name, runs[name]) for name in runs]
            for name, entry in entries.items():
                pairs = zip(runs[name], runs[_rival_name(entry.aim)], strict=True)
                ratio = statistics.median(ours["seconds"] / theirs["seconds"] for ours, theirs in pairs)
                ratios.setdefault(name, {"parlep / the rival": name})[problem.name] = ratio
                report.targets.append(Target(f"{problem.name}: {name}", ratio, "at most", entry.most))
            report.targets += _checks(problem, entries, runs)
    report.tables = {"Ratios of stepping time:": list(ratios.values()), **report.tables}
    return report


def _entries(problem: Problem) -> dict[str, Entry]:
    most = _MOST[problem.name]

    def like_the_rival(aim: float) -> Entry:
        rival, steps = QUICKEST[problem.name][aim]
        return Entry(problem.case, split(rival.order, steps), aim, aim, most["split"])

    return {
        _BUNDLED: Entry(problem.name, {}, 1e-10, 1e-10, most[_BUNDLED]),
        "`split`, the rival's steps to 1e-10": like_the_rival(1e-10),
        _BY_HAND: Entry(problem.case, EVERYDAY[problem.name], 1e-5, 1e-5, most[_BY_HAND]),
        _ACCURACY: Entry(problem.case, accuracy(1e-5), 1e-5, 3e-5, most[_ACCURACY]),
        "`split`, the rival's steps to 1e-5": like_the_rival(1e-5),
    }


def _rival_name(aim: float) -> str:
    return f"the rival, to {aim:g}"


def time_parlep(parlep: Session, problem: Problem, case: Path | str, settings: Settings) -> Row:
    psi, summary = parlep.evolve(case, settings)
    sweeps = f", {summary['sweeps']} sweeps" if summary["sweeps"] else ""
    return {
        **summary,
        "setting": f"{summary['method']}, order {summary['order']}, {summary['step']} steps{sweeps}",
        **_judged(problem, psi, summary["seconds_stepping"]),
    }


def time_rival(problem: Problem, rival: Rival, effort: int) -> Row:
    outcome = rival.solve(problem, effort)
    return {"setting": f"{rival.name}, {rival.describe(effort)}", **_judged(problem, outcome.psi, outcome.seconds)}


def _judged(problem: Problem, psi: np.ndarray, seconds: float) -> Row:
    return {"seconds": seconds, "error": relative_error(psi, reference(problem)), **problem.drifts(psi)}


def _row(name: str, repeats: list[Row]) -> Row:
    shown = {key: repeats[0][key] for key in ("setting", "error", "energy error", "charge error")}
    return {"run": name, **shown, "seconds": median(repeats, "seconds")}


def _checks(problem: Problem, entries: dict[str, Entry], runs: dict[str, list[Row]]) -> list[Target]:
    """No ratio counts unless these hold. The drifts are measured here, apart from parlep."""
    allowed = {name: entry.allowed_error for name, entry in entries.items()}
    allowed |= {_rival_name(entry.aim): entry.aim for entry in entries.values()}
    excess = np.max([run["error"] / most for name, most in allowed.items() for run in runs[name]])
    exact = [run for name in (_BUNDLED, _BY_HAND, _ACCURACY) for run in runs[name]]
    drift = np.max([(run["energy error"], run["charge error"]) for run in exact])
    return [
        Target(f"{problem.name}: largest error over its bound", float(excess), "at most", 1),
        Target(f"{problem.name}: drift of energy and charge, but for `split`", float(drift), "at most", _ROUND_OFF),
    ]
