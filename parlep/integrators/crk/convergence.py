"""When an iteration is over. Every driver asks this one judge, so none can accept an unconverged step."""

import math
import sys
from enum import Enum
from itertools import pairwise

from parlep.integrators.crk.stages import Stages
from parlep.integrators.solver import ANDERSON, FIXED_POINT, NEWTON

EPSILON = sys.float_info.epsilon
# Corrections that stop shrinking below this are the round-off of a sweep, which stiff modes magnify. Above it they
# are a failure.
STAGNATION_LIMIT = 1000 * EPSILON
# Bounds the last correction even where the field is too small for the energy to show it. A tighter bound doubles the
# sweeps in a trap, whose empty corners converge slowly.
LARGEST_LAST_CORRECTION = 64 * EPSILON
# A correction this many times the smallest so far has diverged. Anderson and Newton may overshoot by less.
DIVERGENCE_FACTOR = 1e6

# Iterations without a new smallest correction before giving up. Newton's are the dearest, and the most regular.
_STALL_ITERATIONS = {FIXED_POINT: 25, ANDERSON: 40, NEWTON: 6}
# Over how many iterations the contraction rate is taken, and above which rate the next solver is the cheaper one.
_SLOW_CONTRACTION = {FIXED_POINT: (8, 0.6), ANDERSON: (20, 0.88), NEWTON: (1, math.inf)}


class Verdict(Enum):
    GO_ON = "is under way"
    CONVERGED = "converged"
    SLOW = "converged too slowly"
    STALLED = "stalled"
    DIVERGED = "diverged"
    EXHAUSTED = "ran out of iterations"


class Judge:
    """Follows the corrections of one solve, each relative to the state, so neither grid size nor scale matters.

    With a `tolerance`, it stops at a correction of that size. With none, it stops when the estimated remaining change
    in energy is below round-off. An error δ in the stages changes the energy in proportion to Σ |δ| |c|, and the goal
    shrinks with the step's change c, so that the drift per unit time stays at round-off.
    """

    def __init__(self, stages: Stages, kind: str, tolerance: float | None, most: int, can_escalate: bool) -> None:
        self._stages, self._kind, self._tolerance = stages, kind, tolerance
        self._most, self._can_escalate, self._norm = most, can_escalate, stages.scale
        self.sizes: list[float] = []
        self._energy_effects: list[float] = []  # Σ |δ| |c| / ‖c‖ for each correction δ, relative to the state
        self.verdict = Verdict.GO_ON
        self.expects_another = True  # False when the next correction should be the last
        self._smallest, self._since_smallest, self._first_change = math.inf, 0, 0.0

    def __call__(self, correction: float) -> bool:
        """Take the 2-norm of a correction, and say whether the iteration is over."""
        stages = self._stages
        change = math.hypot(*stages.norms.tolist())
        if not self.sizes:
            self._first_change = change
        # A real field that starts at zero may, in its own units, outgrow the whole state within one step.
        scale = max(self._norm, min(change, self._first_change) / 16) if self._norm else change or 1.0
        size = correction / scale
        self.sizes.append(size)
        self._energy_effects.append(min(stages.overlap / change / scale, size) if change else size)
        if size < 0.9 * self._smallest:
            self._smallest, self._since_smallest = size, 0
        else:
            self._since_smallest += 1
        self.verdict = self._decide(size, change / scale)
        return self.verdict is not Verdict.GO_ON

    def conclude(self) -> None:
        """The driver has given up by itself, as a line search does when there is only round-off left to remove."""
        if self.verdict is Verdict.GO_ON:
            at_round_off = self._kind == NEWTON and self.sizes and self.sizes[-1] < 50 * EPSILON
            self.verdict = Verdict.CONVERGED if at_round_off else Verdict.STALLED

    def remaining_error(self) -> float:
        """The estimated sum of the corrections that were not made."""
        return self.sizes[-1] / _last_over_remainder(recent_contraction_rate(self.sizes))

    def slow_sweeps(self) -> int:
        """How many sweeps above round-off contracted far less than an earlier one: the mark of stiff modes."""
        best, count = 1.0, 0
        for before, size in pairwise(self.sizes if self._kind == FIXED_POINT else []):
            if size > 8 * EPSILON:
                best = min(best, size / before)
                if best < 0.1 and size / before > best**0.4:  # it gained under 40% of the digits that the best did
                    count += 1
        return count

    def _close_enough(self, size: float, change: float) -> bool:
        if self._tolerance is not None:
            self.expects_another = size * _contraction_rate(self.sizes, 1) > self._tolerance
            return size <= self._tolerance
        if self._kind != FIXED_POINT:
            effect = self._energy_effects[-1] if self._kind == ANDERSON else size
            return effect <= EPSILON * min(1.0, 8 * change + 0.1) and size <= LARGEST_LAST_CORRECTION
        if min(size, size * _contraction_rate(self.sizes, 1)) > 10 * LARGEST_LAST_CORRECTION:
            self.expects_another = True  # most sweeps are this far from the end, and need none of what follows
            return False
        rate = recent_contraction_rate(self.sizes)
        # A fixed-point iteration contracts steadily, so what is still to come can be summed in advance.
        effect, effect_rate = self._energy_effects[-1], recent_contraction_rate(self._energy_effects)
        goal = EPSILON * min(1.0, 4 * change + 0.01) * _last_over_remainder(effect_rate)
        largest = LARGEST_LAST_CORRECTION * min(_last_over_remainder(rate), 10)
        self.expects_another = effect * effect_rate > goal or size * rate > largest
        return effect <= goal and size <= largest

    def _decide(self, size: float, change: float) -> Verdict:
        if not size < DIVERGENCE_FACTOR * min(self._smallest, 1.0) and not size < 1e-3:
            return Verdict.DIVERGED
        has_stagnated = size < STAGNATION_LIMIT and self._since_smallest >= (1 if size < 8 * EPSILON else 4)
        if self._close_enough(size, change) or has_stagnated:
            return Verdict.CONVERGED
        if len(self.sizes) >= self._most:
            return Verdict.EXHAUSTED
        if self._since_smallest >= _STALL_ITERATIONS[self._kind]:
            return Verdict.STALLED if size < 10 * self._smallest else Verdict.DIVERGED
        span, slow = _SLOW_CONTRACTION[self._kind]
        is_slow = len(self.sizes) > span and size > STAGNATION_LIMIT and _contraction_rate(self.sizes, span) > slow
        if self._can_escalate and is_slow:
            return Verdict.SLOW if size <= self.sizes[0] else Verdict.DIVERGED
        return Verdict.GO_ON


def _contraction_rate(sizes: list[float], span: int) -> float:
    """The geometric mean of the last `span` ratios of one size to the one before."""
    earlier = sizes[-1 - span] if len(sizes) > span else 0.0
    return (sizes[-1] / earlier) ** (1 / span) if earlier else 1.0


def recent_contraction_rate(sizes: list[float]) -> float:
    """Corrections often shrink unevenly, in pairs, so this is the worse of the last ratio and the last two."""
    return max(_contraction_rate(sizes, 1), _contraction_rate(sizes, 2))


def _last_over_remainder(rate: float) -> float:
    """A term of a geometric series over the sum of those after it, (1 - rate)/rate, or 1 if they are larger."""
    return max((1 - rate) / (rate + 1e-6), 1.0)
