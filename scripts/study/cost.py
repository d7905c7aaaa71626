"""Transforms with an accuracy, against the cheapest settings that a search by hand finds."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from bench.report import Report, Target

from parlep.case.loading import load

# The bundled superfluid repeats every 32 units, so this grid has its solution.
GRIDS = {"trap": [], "superfluid": [f"grid.{axis}={{min=-16,max=16,points=128}}" for axis in "xy"]}
ORDERS = {1e-5: (8, 10, 12), 1e-10: (10, 12, 14)}  # that the search tries for each accuracy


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
    """Run a bundled case, without its own tolerance."""
    case = load(name, [*GRIDS.get(name, []), "solver={}", *settings])
    sim = case.simulation()
    with counting(sim) as count:
        summary = sim.run(case.end, progress="none")
    return Outcome(count[0], np.array(list(sim.state.values())), summary)


@cache
def converged(name: str) -> np.ndarray:
    return counted(name, "time.order=14", "time.steps=48").fields


def error(name: str, outcome: Outcome) -> float:
    return float(np.linalg.norm(outcome.fields - converged(name)) / np.linalg.norm(converged(name)))


def by_hand(name: str, order: int, steps: int, tolerance: float) -> Outcome:
    return counted(name, "time.method=density", f"time.{order=}", f"time.{steps=}", f"solver.{tolerance=}")


def with_accuracy(name: str, accuracy: float, *settings: str) -> Outcome:
    return counted(name, f"time={{end={load(name).end}, {accuracy=}}}", *settings)


def search(name: str, accuracy: float) -> tuple[Outcome, str]:
    """For each order, the fewest steps that reach the accuracy; then, there and with one more, the loosest solve."""
    found = []
    for order in ORDERS[accuracy]:
        steps = with_accuracy(name, accuracy, f"time.{order=}").summary["step"] + 1
        while error(name, by_hand(name, order, steps - 1, accuracy / 2)) <= accuracy:
            steps -= 1
        for count in (steps, steps + 1):
            for tolerance in (accuracy * slack for slack in (20, 10, 5, 2, 0.5)):
                if error(name, outcome := by_hand(name, order, count, tolerance)) <= accuracy:
                    found.append((outcome, f"order {order}, {count} steps, tolerance {tolerance:.0e}"))
                    break
    return min(found, key=lambda each: each[0].transforms)


def run() -> Report:
    rows, targets = [], []
    for name in GRIDS:
        for accuracy in ORDERS:
            asked, (best, settings) = with_accuracy(name, accuracy), search(name, accuracy)
            row = {"case": name, "accuracy": accuracy, "error": error(name, asked), "transforms": asked.transforms}
            rows.append(row | {"by hand": settings, "its error": error(name, best), "its transforms": best.transforms})
            targets.append(Target(f"{name}, {accuracy:g}: ratio", asked.transforms / best.transforms, "at most", 1.5))
    return Report({"Transforms:": rows}, targets)
