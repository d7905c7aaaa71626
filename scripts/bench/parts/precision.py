"""Work-precision plots for the solution and the energy, with errors from 1e-3 to 1e-12 and one run a point."""

import sys
from collections.abc import Callable, Iterable
from functools import partial

from ..options import Options
from ..plots import draw
from ..problems import PROBLEMS
from ..process import say
from ..report import Report, Row
from ..settings import CURVES, describe
from ..solvers.outcome import StepTooLargeError
from ..solvers.parlep_session import session
from ..solvers.rivals import STRANG, TIMED
from .speed import time_parlep, time_rival


def run(options: Options) -> Report:
    report = Report()
    with session() as parlep:
        for problem in PROBLEMS:
            jobs = {
                f"parlep, {name}": {
                    describe(settings): partial(time_parlep, parlep, problem, problem.case, settings)
                    for settings in curve
                }
                for name, curve in CURVES[problem.name].items()
            }
            for rival in (*TIMED, STRANG):
                efforts = sorted({*rival.efforts[problem.name], *rival.beyond.get(problem.name, ())})
                jobs[rival.name] = {rival.describe(each): partial(time_rival, problem, rival, each) for each in efforts}
            curves = report.runs[problem.name] = {name: _curve(name, each.items()) for name, each in jobs.items()}
            report.tables[f"`{problem.name}`:"] = [point for curve in curves.values() for point in curve]
    for quantity in ("solution", "energy"):
        title = f"Relative error of the {quantity} at the end, against seconds of stepping on one core"
        path = options.output / f"precision-{quantity}.png"
        draw(path, title, report.runs, x="seconds", y=f"{quantity} error", solid="parlep")
    return report


def _curve(name: str, jobs: Iterable[tuple[str, Callable[[], Row]]]) -> list[Row]:
    """One point for each job, leaving out steps too large for the solver."""
    points = []
    for setting, job in jobs:
        say(f"  {name}: {setting}")
        try:
            found = job()
        except StepTooLargeError as error:
            say(f"  left out: {error}")
            continue
        if found["error"] < 1:  # false for NaN too
            energy = max(found["energy error"], sys.float_info.epsilon / 2)
            errors = {"solution error": found["error"], "energy error": energy}
            points.append({"solver": name, "setting": setting, "seconds": found["seconds"], **errors})
    return points
