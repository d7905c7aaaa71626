"""When an iteration is over. Every driver asks this one judge, so none can accept an unconverged step."""

import math
import sys
from enum import Enum
from itertools import pairwise

from parlep.integrators.crk.stages import Stages
from parlep.integrators.solver import ANDERSON, FIXED_POINT, NEWTON, Solver

EPSILON = sys.float_info.epsilon
NOISE = 1000 * EPSILON  # corrections that stop shrinking below this are round-off; above it, a failure
FAINT = 64 * EPSILON  # the largest last correction, if it lies where the fields are too faint for the energy to feel it

# Iterations without a new smallest correction before giving up, and the mean contraction that counts as poor.
_PATIENCE = {FIXED_POINT: 25, ANDERSON: 40, NEWTON: 6}
_POOR = {FIXED_POINT: (8, 0.6), ANDERSON: (20, 0.88), NEWTON: (1, math.inf)}


class Verdict(Enum):
    GO_ON = "is under way"
    CONVERGED = "converged"
    SLOW = "converged too slowly"
    STALLED = "stalled"
    DIVERGED = "diverged"
    EXHAUSTED = "ran out of iterations"


class Judge:
    """Follows the corrections of one solve, each relative to the state, so neither grid size nor scale matters.

    An iteration error feeds the energy in proportion to its overlap with the change that the step makes. So that drift
    per unit time stays at round-off, the goal shrinks with that change. A fixed-point iteration contracts steadily, so
    it may stop once the overlaps still to come add up to less than the goal.
    """

    def __init__(self, stages: Stages, solver: Solver, kind: str, can_escalate: bool) -> None:
        self._stages, self._solver, self._kind, self._can_escalate = stages, solver, kind, can_escalate
        self.sizes: list[float] = []
        self._felt: list[float] = []  # the part of each correction that overlaps with c
        self.verdict = Verdict.GO_ON
        self.more = True  # False when the next correction is expected to be the last
        self._best, self._idle, self._first_change = math.inf, 0, 0.0

    def __call__(self, correction: float) -> bool:
        """Take the 2-norm of a correction, and say whether the iteration is over."""
        stages = self._stages
        change = math.hypot(*stages.norms)
        # A real field that starts at zero may, in its own units, outgrow the whole state within one step.
        self._first_change = self._first_change if self.sizes else change
        scale = max(stages.scale, min(change, self._first_change) / 16) if stages.scale else change or 1.0
        size = correction / scale
        self.sizes.append(size)
        self._felt.append(min(stages.overlap / change / scale, size) if change else size)
        self._idle = 0 if size < 0.9 * self._best else self._idle + 1
        self._best = size if self._idle == 0 else self._best
        self.verdict = self._decide(size, change / scale)
        return self.verdict is not Verdict.GO_ON

    def conclude(self) -> None:
        """The driver has given up by itself, as a line search does when there is only round-off left to remove."""
        if self.verdict is Verdict.GO_ON:
            at_round_off = self._kind == NEWTON and self.sizes and self.sizes[-1] < 50 * EPSILON
            self.verdict = Verdict.CONVERGED if at_round_off else Verdict.STALLED

    def lingering(self) -> int:
        """How many sweeps above round-off contracted far less than an earlier one: the mark of stiff modes."""
        best, count = 1.0, 0
        for before, size in pairwise(self.sizes if self._kind == FIXED_POINT else []):
            if size > 8 * EPSILON:
                best = min(best, size / before)
                count += best < 0.1 and size / before > best**0.4
        return count

    def _close_enough(self, size: float, change: float) -> bool:
        if not isinstance(self._solver.tolerance, str):
            return size <= self._solver.tolerance
        if self._kind != FIXED_POINT:
            felt = self._felt[-1] if self._kind == ANDERSON else size
            return felt <= EPSILON * min(1.0, 8 * change + 0.1) and size <= FAINT
        felt, rate, slowest = self._felt[-1], _recent_rate(self._felt), _recent_rate(self.sizes)
        goal, largest = EPSILON * min(1.0, 4 * change + 0.01) * _foresight(rate), FAINT * min(_foresight(slowest), 10)
        self.more = felt * rate > goal or size * slowest > largest
        return felt <= goal and size <= largest

    def _decide(self, size: float, change: float) -> Verdict:
        if not size < 1e6 * min(self._best, 1.0) and not size < 1e-3:
            return Verdict.DIVERGED
        if self._close_enough(size, change) or (size < NOISE and self._idle >= (1 if size < 8 * EPSILON else 4)):
            return Verdict.CONVERGED
        if len(self.sizes) >= self._solver.max_iterations:
            return Verdict.EXHAUSTED
        if self._idle >= _PATIENCE[self._kind]:
            return Verdict.STALLED if size < 10 * self._best else Verdict.DIVERGED
        span, poor = _POOR[self._kind]
        if self._can_escalate and len(self.sizes) > span and size > NOISE and _rate(self.sizes, span) > poor:
            return Verdict.SLOW if size <= self.sizes[0] else Verdict.DIVERGED
        return Verdict.GO_ON


def _rate(sizes: list[float], span: int) -> float:
    """The mean contraction over the last `span` iterations."""
    earlier = sizes[-1 - span] if len(sizes) > span else 0.0
    return (sizes[-1] / earlier) ** (1 / span) if earlier else 1.0


def _recent_rate(sizes: list[float]) -> float:
    return max(_rate(sizes, 1), _rate(sizes, 2))


def _foresight(rate: float) -> float:
    """The last correction over the sum of those still to come, or 1 if they are larger."""
    return max((1 - rate) / (rate + 1e-6), 1.0)
