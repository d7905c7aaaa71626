"""Work-precision plots for the solution and the energy, from one run a point."""

import sys
from collections.abc import Callable, Sequence
from functools import partial

from ..accuracy import reference
from ..options import Options
from ..plots import draw
from ..problems import PROBLEMS, Problem, relative_error
from ..process import say
from ..report import Report, Row
from ..solvers import parlep_cli
from ..solvers.outcome import Solver, StepTooLargeError
from ..solvers.rivals import PROJECTED, TIMED

# Steps by problem and order.
_PARLEP_STEPS = {
    "superfluid": {2: (25, 80), 4: (20, 40, 80), 8: (14, 24, 48), 12: (10, 16, 25)},
    "trap": {2: (50, 200), 4: (25, 50, 100), 8: (16, 26, 40), 12: (10, 14, 18)},
}


def run(options: Options) -> Report:
    report = Report()
    for problem in PROBLEMS:
        entries = [
            (f"parlep, order {order}", partial(parlep_cli.solve, order=order), steps, "{} steps".format)
            for order, steps in _PARLEP_STEPS[problem.name].items()
        ]
        entries += [
            (rival.name, rival.solve, rival.efforts[problem.name], rival.describe) for rival in TIMED + PROJECTED
        ]
        curves = report.runs[problem.name] = {name: _curve(problem, name, *rest) for name, *rest in entries}
        report.tables[f"`{problem.name}`:"] = [point for curve in curves.values() for point in curve]
    for quantity in ("solution", "energy"):
        title = f"Relative error of the {quantity} at the end, against seconds of stepping on one core"
        path = options.output / f"precision-{quantity}.png"
        draw(path, title, report.runs, x="seconds", y=f"{quantity} error", solid="parlep")
    return report


def _curve(
    problem: Problem, name: str, solve: Solver, efforts: Sequence[int], describe: Callable[[int], str]
) -> list[Row]:
    """One point for each effort, leaving out steps too large for the solver."""
    energy, points = problem.energy(problem.initial()), []
    for effort in efforts:
        say(f"  {problem.name}: {name}, {describe(effort)}")
        try:
            outcome = solve(problem, effort)
        except StepTooLargeError:
            continue
        error = relative_error(outcome.psi, reference(problem))
        if error < 1:  # false for NaN too
            points.append(
                {
                    "solver": name,
                    "setting": describe(effort),
                    "seconds": outcome.seconds,
                    "solution error": error,
                    "energy error": max(abs(problem.energy(outcome.psi) / energy - 1), sys.float_info.epsilon / 2),
                }
            )
    return points
