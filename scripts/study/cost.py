"""Transforms and true errors on the two benchmark problems."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from parlep.case.loading import load

# The bundled superfluid repeats every 32 units, so this grid has its solution.
GRIDS = {"trap": [], "superfluid": [f"grid.{axis}={{min=-16,max=16,points=128}}" for axis in "xy"]}


class Outcome(NamedTuple):
    transforms: int
    fields: np.ndarray
    summary: dict[str, Any]


@contextmanager
def counting(sim: Any) -> Iterator[list[int]]:
    """Yields a list whose one entry counts the transforms of the steps: one field, one way, in either precision."""
    pace, kind, count, is_stepping = sim.evolution.pace, type(sim.model.carrier), [0], [False]
    if not hasattr(kind, "spectral"):  # cells
        yield count
        return
    spectral, advance = kind.spectral, pace.advance

    def counted_pass(self: Any, visits: Any, fields: int, load: bool = True, store: bool = True) -> Any:
        count[0] += is_stepping[0] * fields * (load + store)
        return spectral(self, visits, fields, load, store)

    def counted_step(time: float, until: float) -> Any:
        is_stepping[0] = True
        move = advance(time, until)
        is_stepping[0] = False
        return move

    kind.spectral, pace.advance = counted_pass, counted_step
    try:
        yield count
    finally:
        kind.spectral, pace.advance = spectral, advance


def counted(name: str, *settings: str) -> Outcome:
    """Run a bundled case."""
    case = load(name, [*GRIDS.get(name, []), *settings])
    sim = case.simulation()
    with counting(sim) as count:
        summary = sim.run(case.end, progress="none")
    return Outcome(count[0], np.array(list(sim.state.values())), summary)


@cache
def converged(name: str) -> np.ndarray:
    return counted(name, "time.order=14", "time.steps=48").fields


def error(name: str, outcome: Outcome) -> float:
    return float(np.linalg.norm(outcome.fields - converged(name)) / np.linalg.norm(converged(name)))
