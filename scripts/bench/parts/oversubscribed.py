"""Sixteen ranks, on however few cores, give the field that one rank gives."""

from ..options import Options
from ..problems import TRAP, relative_error
from ..report import Report, Target
from ..solvers.parlep_cli import evolve


def run(options: Options) -> Report:
    settings = {"time.order": 4, "time.step": 0.01, "time.end": 0.03}
    (expected, one), (psi, many) = (evolve(TRAP.case, settings, ranks) for ranks in (1, 16))
    rows = [
        {key: run[key] for key in ("ranks", "transform", "solver", "sweeps", "energy_drift")} for run in (one, many)
    ]
    target = Target("relative difference of the fields", relative_error(psi, expected), "at most", 1e-12)
    return Report({"Three steps of `trap`:": rows}, [target], {"one": one, "many": many})
