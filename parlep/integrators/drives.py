"""Where the parts of an equation that depend on t jump or bend. Found from the formulas, the same on all ranks.

A switch is a formula with whole values that changes exactly where a drive jumps or has a corner: sign(t - 1) for
where(t < 1, a, b), floor(t/T) for mod(t, T). One that also depends on the coordinates is an edge that moves.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy

from parlep.expressions import evaluator
from parlep.integrators.bounds import TIME, bounds
from parlep.models.base import Model

# Times that differ by less than this part of their size are one instant: 3·0.1 and 0.3, or the two halves of the jump
# of heaviside. Near t = 0, the size is at least that of a step.
INSTANT = 2.0**-44
_PARTS = np.linspace(0.0, 1.0, 33)  # a span that may hold a jump is cut into these
# Bounds that are too wide can suggest jumps without end. After so many cuts, only changes that are seen are followed.
_MOST_CUTS = 200
_JUST_BEFORE = 1e-100  # less than any time in any units


class Jump(NamedTuple):
    """At `before` the drives still have their old values, and at `after` their new ones."""

    before: float
    time: float
    after: float


NEVER = Jump(math.inf, math.inf, math.inf)


class Switch:
    def __init__(self, formula: sympy.Expr) -> None:
        self.axes = sorted(str(name) for name in formula.free_symbols - {TIME})
        self._bounds = bounds(formula)

    def may_change(self, points: Mapping[str, Any], start: Any, end: Any) -> np.ndarray:
        low, high = self._bounds(points, start, end)
        return np.asarray(low < high)

    def first_change(self, points: Mapping[str, Any], start: float, end: float, step: float) -> float:
        """The first time between these at which the value changes at any of the points, or infinity.

        All cuts lie on one binary lattice, so the time that is found does not depend on where the search began.
        """
        width = 32.0 ** math.ceil(math.log2(end - start) / 5)
        origin = math.floor(start / width) * width
        spans, cuts = [(origin + width, origin + 2 * width), (origin, origin + width)], 0
        while spans:
            first, last = spans.pop()
            times = first + (last - first) * _PARTS[:, None]
            is_instant = last - first <= INSTANT / 8 * max(abs(first), abs(last), step)
            if is_instant or cuts > _MOST_CUTS:
                values = self._bounds(points, times, times)[0]
                changes = (values[:-1] < values[1:]) | (values[:-1] > values[1:])
            else:
                changes = self.may_change(points, times[:-1], times[1:])
            found = np.flatnonzero(changes.any(axis=1) & (times[1:, 0] > start) & (times[:-1, 0] <= end))
            if not is_instant:
                spans += [(times[part, 0], times[part + 1, 0]) for part in found[::-1]]
            elif found.size:
                return float(times[found[0], 0])
            cuts += 1
        return math.inf


class Jumps:
    """The jumps and corners of a model's drives."""

    def __init__(self, model: Model) -> None:
        self._grid = model.grid
        formulas = model.drives
        jumps, corners = _switches(formulas, _jump_switches), _switches(formulas, _corner_switches)
        self._uniform = [switch for switch in jumps + corners if not switch.axes]
        self._moving = [switch for switch in jumps if switch.axes and set(switch.axes) <= set(self._grid.axes)]
        self.has_moving_edge = bool(self._moving)
        self._searched, self._found = (math.inf, -math.inf), NEVER

    def within(self, start: float, end: float, step: float) -> Iterator[Jump]:
        """Those at one time for all points, in order, with any at the two ends."""
        start, end = start - instant(start, step), end + instant(end, step)
        while (jump := self.following(start, end, step)) is not NEVER:
            yield jump
            start = jump.after

    def following(self, start: float, end: float, step: float) -> Jump:
        """The first of those between two times. It looks far ahead, so that most calls are free."""
        if not self._uniform or end <= start:
            return NEVER
        first, last = self._searched
        if not (first <= start < self._found.time and (end <= last or self._found is not NEVER)):
            last = end + 1000 * (end - start)
            time = min(switch.first_change({}, start, last, step) for switch in self._uniform)
            self._searched, self._found = (start, last), _jump_at(time, step)
        return self._found if self._found.time <= end else NEVER

    def crossing(self, start: float, end: float, step: float) -> Jump:
        """The first time between these at which a moving edge crosses a point of the grid. Collective."""
        if not self._moving or end <= start:
            return NEVER
        time, coordinates = math.inf, self._grid.coordinates
        for switch in self._moving:
            crossed = switch.may_change(coordinates, start, end)
            if crossed.any():
                points = {axis: np.broadcast_to(coordinates[axis], crossed.shape)[crossed] for axis in switch.axes}
                time = min(time, switch.first_change(points, start, end, step))
        return _jump_at(-float(self._grid.team.max(-time)), step)


def instant(time: float, step: float) -> float:
    """How near to a time a jump must be to count as being at it."""
    return INSTANT * max(abs(time), step)


def _jump_at(time: float, step: float) -> Jump:
    """Takes the shortest decimal for the time, so a jump that was typed at t = 1.003 is at that very number."""
    if time == math.inf:
        return NEVER
    width = instant(time, step)
    candidates = (0.0, *(float(f"{time:.{digits}e}") for digits in range(17)))
    time = next(candidate for candidate in candidates if abs(candidate - time) <= width / 4)
    return Jump(time - width, time, time + width)


def _switches(formulas: Iterable[sympy.Expr], of_node: Any) -> list[Switch]:
    nodes = (node for formula in formulas for node in sympy.preorder_traversal(formula) if node.has(TIME))
    found = dict.fromkeys(switch for node in nodes for switch in of_node(node))
    return [Switch(switch) for switch in found if switch.has(TIME)]


def _side(difference: sympy.Expr) -> sympy.Expr:
    return sympy.sign(difference, evaluate=False)


def _jump_switches(node: Any) -> list[sympy.Expr]:
    if node.is_Relational:
        return [_side(node.lhs - node.rhs)]
    if node.func is sympy.atan2 and not node.args[0].free_symbols - {TIME}:
        return [_side(node.args[0])]
    return [node] if node.func in (sympy.sign, sympy.floor, sympy.ceiling) else []


def _corner_switches(node: Any) -> list[sympy.Expr]:
    if node.func in (sympy.Min, sympy.Max):
        return [_side(a - b) for a, b in combinations(node.args, 2)]
    return [_side(node.args[0])] if node.func is sympy.Abs else []


def jump_at_start(model: Model) -> str | None:
    """A warning for a stationary state, if a drive at t = 0 is not what it was just before. Collective."""
    grid, formulas = model.grid, model.drives
    switches = _switches(formulas, _jump_switches)
    if not any(switch.may_change({}, -_JUST_BEFORE, 0.0) for switch in switches if not switch.axes):
        return None
    change, size = 0.0, 0.0
    for evaluate in map(evaluator, formulas):
        before, at = (evaluate(grid.variables(slice(None), time)) for time in (-_JUST_BEFORE, 0.0))
        change, size = np.fmax(change, np.max(abs(at - before))), np.fmax(size, np.max(abs(at)))
    change, size = grid.team.max([change, size])
    if change <= 1e-12 * size:
        return None
    return (
        "a drive jumps at t = 0, and the state is found for its value at that very time, where heaviside(0) is 1/2; "
        "for the state before a quench, write the drive as where(t > 0, after, before)"
    )
