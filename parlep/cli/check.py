"""`parlep check`. It starts no MPI and allocates no field, so it suits a login node."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from parlep.cli import options, report
from parlep.errors import log

if TYPE_CHECKING:
    from parlep.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--ranks", metavar="N", type=int, default=1, help="the number of ranks to plan for (default: 1)"
    )
    parser.add_argument("--threads", metavar="N", type=int, default=1, help="threads on each rank (default: 1)")


def main(args: argparse.Namespace) -> int:
    from parlep.base.checks import count
    from parlep.case import load
    from parlep.integrators.memory import memory_needs
    from parlep.running.footprint import Footprint
    from parlep.running.schedule import steps_to
    from parlep.slurm.layout import layout_advice, require_fit

    ranks, threads = count(args.ranks, "--ranks", 1, 10**9), count(args.threads, "--threads", 1, 1024)
    case = load(args.case, args.overrides)
    grid, equation = case.grid(), case.equation()
    real = equation.dtype.kind == "f"
    require_fit(grid, ranks, real)
    check_files(case)
    method = case.stepping.chosen_method(grid, equation, case.solver(), ranks=ranks, room=math.inf)
    needs = memory_needs(grid, equation, method, case.solver(), ranks, threads)
    start = case.physics.start
    if case.step is None:
        steps, pace = None, f"chosen as the run goes, for an accuracy of {case.accuracy:g}, to t = {case.end:g}"
    else:
        steps = steps_to(case.end - start, case.step)
        pace = f"{steps} of {case.step:g}, to t = {start + steps * case.step:g}"
    lines = {
        "equation": equation.describe(),
        "grid": str(grid),
        "method": ", ".join(f"{key} {value}" for key, value in method.table().items()).removeprefix("method "),
        "steps": pace,
        "most ranks": str(grid.rank_limit(real)),
        "layout": layout_advice(grid, ranks, threads, real),
        "memory per rank": ("on 1 rank: " if ranks == 1 else f"on {ranks} ranks: ")
        + ", ".join(f"{kind} {report.size(need)}" for kind, need in needs.items()),
        "disk": str(Footprint(grid, equation, method.stages, case.local_energy, case.output, case.end - start, steps)),
    }
    for warning in equation.warnings:
        log.warning(warning)
    report.show({label: text for label, text in lines.items() if text})
    return 0


def check_files(case: Case) -> None:
    """Refuse a case whose files are missing, or hold no array for its grid."""
    from parlep.case.case import naming
    from parlep.storage import FileArray

    inputs = [(source, name, f"initial.{name}") for name, source in case.start()[0].items()]
    with naming(case.origin):
        for source, name, key in [*inputs, *_potentials(case)]:
            if isinstance(source, FileArray) and source.path.name:  # no name: it is in the run's checkpoints
                source.check(case.grid(), name, key)


def _potentials(case: Case) -> list[tuple[Any, str, str]]:
    """The potentials that come from files, each with its field's name and its key."""
    return list(getattr(case.equation(), "potential_data", {}).values())
