"""Count what each rank sends in the transposes of a case's steps, and hold it to the formula of docs/transforms.md.

    mpirun -n 16 python scripts/traffic.py CASE [KEY=VALUE]...

If some sweeps were in single precision, it runs the case again in double alone, and compares the bytes.
"""

import os
import sys
from collections import Counter
from typing import Any

from parlep import ParlepError
from parlep.case import Case, load
from parlep.integrators.crk import mixed
from parlep.transforms.generated.transform import GeneratedTransform

MOST_PADDING = 1.07  # on even shares: one vector for each run of 32 or more, and one for each 32 of those


class Formula(Counter[str]):
    """Follows every pass of the generated transforms, and adds up what the formula gives for its transposes."""

    def __init__(self) -> None:
        super().__init__()
        spectral, physical = GeneratedTransform.spectral, GeneratedTransform.physical

        def on_modes(transform: Any, visits: list, count: int, load: bool = True, store: bool = True) -> list:
            self._add(transform, 0, [count * load, count * store])
            return spectral(transform, visits, count, load, store)

        def on_grid(
            transform: Any, visits: list, count: int, load: bool = True, store: bool = True, rows: Any = None
        ) -> list:
            loaded, stored = rows or (count, count)
            self._add(transform, 1, [loaded * load, stored * store])
            return physical(transform, visits, count, load, store, rows)

        GeneratedTransform.spectral, GeneratedTransform.physical = on_modes, on_grid

    def _add(self, transform: GeneratedTransform, cut: int, transposed_rows: list[int]) -> None:
        if (ranks := transform.layout.cuts[cut]) == 1:
            return
        blocks = len(transform.division.slabs) if cut else transform.division.along_x.chunks
        for rows in filter(None, transposed_rows):
            self["messages"] += blocks * (ranks - 1)
            self["bytes"] += rows * transform.points * transform.dtype.itemsize * (ranks - 1) / ranks
            self["single"] += transform.dtype.itemsize == 8


def run(case: Case, formula: Formula) -> tuple[float, bool]:
    """Returns the bytes that this rank has sent, and whether it is the first. Exits if a count is not the formula's."""
    simulation = case.simulation()
    formula.clear()
    while simulation.time < case.end * (1 - 1e-12):
        simulation.advance()
    counts, team = simulation.statistics(), simulation.grid.team
    if not formula["bytes"]:
        raise ParlepError("nothing to count: take several ranks, and a grid that gets the generated transform")
    steps, sent, messages = counts["steps"], counts["bytes_sent"], counts["messages_sent"]
    padding = sent / formula["bytes"]
    if team.rank == 0:
        cuts = "×".join(map(str, simulation.grid.layout.cuts[:-1]))
        print(f"{simulation.grid} on {cuts} ranks; {steps} steps of {counts['sweeps'] / steps:.1f} sweeps")
        print(f"  messages a rank a step: {messages / steps:,.1f}; by the formula {formula['messages'] / steps:,.1f}")
        print(f"  bytes a rank a step: {sent / steps:,.0f}, which is {padding:.3f} times the formula's", flush=True)
    if team.max(messages != formula["messages"] or not 1 <= padding <= MOST_PADDING):
        raise ParlepError("the counts differ from the formula")
    return sent, team.rank == 0


def main(name: str, *overrides: str) -> None:
    os.environ["PARLEP_SHARE_MEMORY"] = "0"  # or ranks of one host would send nothing
    case, formula = load(name, overrides), Formula()
    sent, is_first = run(case, formula)
    if formula["single"]:
        mixed.suits = lambda model, stages: False
        in_double, _ = run(case, formula)
        if is_first:
            print(f"the first run sent {sent / in_double:.3f} of the bytes of the second, which was in double alone")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except ParlepError as error:
        sys.exit(str(error))
