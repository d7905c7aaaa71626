"""`parlep check`. It starts no MPI and allocates no field, so it suits a login node."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING, Any

from parlep.cli import options, report

if TYPE_CHECKING:
    from parlep.case import Case

# The bytes in a row of diagnostics.csv that has the usual columns.
_ROW_BYTES = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--ranks", metavar="N", type=int, default=1, help="the number of ranks to plan for (default: 1)"
    )


def main(args: argparse.Namespace) -> int:
    from parlep.base.checks import count
    from parlep.case import load
    from parlep.integrators.memory import memory_needs
    from parlep.running.schedule import steps_to

    ranks = count(args.ranks, "--ranks", 1, 10**9)
    case = load(args.case, args.overrides)
    grid, equation, method = case.grid(), case.equation(), case.method()
    grid.rank_grid(ranks, equation.dtype.kind == "f")
    check_files(case)
    needs = memory_needs(grid, equation, method, case.solver(), ranks)
    steps = steps_to(case.end, case.step)
    report.show(
        {
            "equation": equation.describe(),
            "grid": str(grid),
            "method": ", ".join(f"{key} {value}" for key, value in method.table().items()).removeprefix("method "),
            "steps": f"{steps} of {case.step:g}, to t = {steps * case.step:g}",
            "most ranks": str(grid.most_ranks),
            "memory per rank": f"on {ranks} rank{'s' * (ranks > 1)}: "
            + ", ".join(f"{kind} {report.size(need)}" for kind, need in needs.items()),
            "disk": _disk(case, steps),
        }
    )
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


def _disk(case: Case, steps: int) -> str:
    import numpy as np

    def occasions(interval: float) -> int:
        return 1 + min(steps, math.floor(case.end / interval + 1e-6))

    grid, equation, output = case.grid(), case.equation(), case.output
    points = math.prod(grid.shape)
    state = points * len(equation.fields) * np.dtype(equation.dtype).itemsize
    snapshot = state + 16 * points * case.table.get("output", {}).get("local_energy", False)
    snapshots = occasions(output.snapshots) if output.snapshots else 0
    mesh = 4 * points * max(len(grid.shape), 2) if snapshots else 0
    checkpoint = state * (1 + case.method().stages) + 8 * points * len(_potentials(case))
    if not grid.periodic:  # cells add their unknowns at nodes and edges, and the last step's change in them
        checkpoint += 2 * state * (2 if equation.densities else 1) * (grid.nodes + 1) // grid.nodes
    rows = occasions(output.diagnostics or case.step)
    # A new checkpoint is whole before the oldest of the two goes.
    total = snapshots * snapshot + mesh + 3 * checkpoint + rows * _ROW_BYTES
    return (
        f"about {report.size(total)}: {snapshots} snapshots of {report.size(snapshot)}, "
        f"up to 3 checkpoints of {report.size(checkpoint)}, {rows} rows"
    )
