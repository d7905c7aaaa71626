"""A walled box against its twin, the periodic box that holds it and its mirror images."""

from functools import partial

from ..options import Options
from ..report import Report, Target
from ..solvers.parlep_cli import summarize
from ..timing import interleave, median

_POINTS, _SIDE = 256, 64
_STATES = {
    "x": "sin(a*x) * exp(i*cos(2*a*x)*sin(2*a*y))",
    "xy": "sin(a*x) * sin(a*y) * exp(i*cos(2*a*x)*cos(2*a*y))",
}


def _settings(walled: str, is_twin: bool) -> dict[str, object]:
    settings: dict[str, object] = {"initial.psi": _STATES[walled], "time.order": 8, "time.step": 0.1, "time.end": 4}
    for axis in "xy":
        copies = 2 if is_twin and axis in walled else 1
        settings |= {f"grid.{axis}.min": 0, f"grid.{axis}.max": copies * _SIDE, f"grid.{axis}.points": copies * _POINTS}
        if axis in walled and not is_twin:
            settings[f"grid.{axis}.boundary"] = "dirichlet"
    return settings


def run(options: Options) -> Report:
    rows, targets, runs = [], [], {}
    for walled in _STATES:
        jobs = {f"{name}, {walled}": partial(summarize, _settings(walled, name == "twin")) for name in ("box", "twin")}
        runs |= interleave(jobs, options.repeats)
        box, twin = (median(runs[name], "seconds_stepping") for name in jobs)
        rows.append({"hard walls on": walled, "box, s": box, "twin, s": twin})
        targets.append(Target(f"box over twin, walls on {walled}", box / twin, "at most", 1))
    return Report({f"{_POINTS}² points, 40 steps of order 8, one core:": rows}, targets, runs)
