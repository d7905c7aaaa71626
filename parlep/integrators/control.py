"""Steps that are chosen for an accuracy: the relative 2-norm error of the fields at the end of the run.

The error is spread evenly over time. Each step's estimate predicts the run's error for any step size, and the next
step is the longest that keeps to the accuracy. The order is chosen once, since it sets the size of all arrays.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.base.memory import available_bytes
from parlep.equations.base import Equation
from parlep.errors import InputError, SolveError
from parlep.integrators.base import Integrator, StepFailure
from parlep.integrators.drives import instant
from parlep.integrators.estimate import Estimator, Oscillations
from parlep.integrators.memory import memory_needs
from parlep.integrators.method import CRK, Method
from parlep.integrators.pace import Move, Pace
from parlep.integrators.solver import FIXED_POINT, Solver
from parlep.models.base import Model, Step
from parlep.models.spectral.model import SpectralModel
from parlep.space.base import Mesh

FINEST, COARSEST = 1e-13, 0.1  # accuracies; round-off alone gives about 1e-14

# The error, in units of the accuracy.
_TARGET, _MOST_TARGET = 0.8, 1.5  # to aim at, and its limit where a run spends what its earlier steps saved
_TOLERATED = 2.0  # a step is kept if a run of such steps would be within this,
_CREDIT = 0.1  # or if the error so far is no further ahead of its schedule than this,
_MOST_CREDIT = 0.25  # and the step's own is within this: a single estimate can be a few times too low

# The ratio of a step to the last.
_GROWTH, _SHRINKAGE = 3.0, 0.02  # its limits, beyond which a prediction is no good
_RETURN = 30.0  # the limit while steps are far shorter than they have been, as after a pulse
_CAUTION = 0.4  # the part of a predicted growth, in its logarithm, that is taken: estimates swing with the motion
_HOLD = 1.25  # where a new size takes a factorisation, it must gain this much
_STRETCH = 0.05  # of each step, and in all half of one, if that saves a step on the way to a landing
_FILTER_ORDER = 11  # the power of the step in what the filter removes per unit time

# The solves.
_SOLVE = 0.5  # what one may leave, in units of its step's share of the accuracy
_LASTING = 0.25  # the part of that which reaches the end of the run; most lies inside the step, or is projected away
_SLACKS, _FIRST_SLACK = (0.5, 40.0), 4.0  # its tolerance in those units: quick sweeps leave far less than the last one
_MANY_SWEEPS = 2.5  # for each digit; beyond that, shorter steps are cheaper
_AFTER_SLOW_SOLVE, _AFTER_FAILURE, _RECOVERY = 0.8, 0.6, 1.02  # the ceiling on steps, which then recovers in each

# Giving up.
_SHORTEST = 1e-12  # of the span: a clock in double precision resolves no shorter step to four digits
_CRAWL, _MOST_CRAWLING = 1e-7, 500  # so many steps in a row, each below this part of the span, will never arrive
_COLLAPSE_CHECK_EVERY = 8  # steps


def checked_accuracy(value: Any) -> float:
    accuracy = checks.positive(value, "time.accuracy")
    if accuracy < FINEST:
        raise InputError(f"time.accuracy: {accuracy:g} cannot be reached in double precision; give {FINEST:g} or more")
    if accuracy > COARSEST:
        raise InputError(f"time.accuracy: is a relative error, at most {COARSEST:g}, not {accuracy:g}; try 1e-6")
    return accuracy


def choose_order(
    accuracy: float,
    grid: Mesh,
    equation: Equation,
    solver: Solver,
    kind: Callable[[int], Method] = CRK,
    *,
    ranks: int | None = None,
    room: float | None = None,
) -> int:
    """The cheapest order for an accuracy that fits the memory. Collective, unless the ranks and their bytes are given.

    An order's cost for a given error is flat near its least, and the best order grows with the digits asked for.
    """
    best = 6 if accuracy > 3e-4 else 8 if accuracy > 3e-6 else 10 if accuracy > 3e-9 else 12
    if ranks is None:
        ranks, room = grid.team.size, available_bytes(grid.team) if room is None else room
    cheapest = FIXED_POINT if solver.kind == "auto" else solver.kind
    for order in range(best, 2, -2):
        if room is None or memory_needs(grid, equation, kind(order), solver, ranks)[cheapest] <= room:
            return order
    return 2


class Controller(Pace):
    _saved = (
        *("accuracy", "step", "_span", "_origin", "_spent", "_size", "_ceiling", "_longest", "_peak", "_count"),
        *("_crawling", "_is_settled", "_slack"),
    )

    def __init__(self, integrator: Integrator, model: Model, state: np.ndarray, accuracy: float) -> None:
        super().__init__(integrator, model, state)
        self.accuracy = checked_accuracy(accuracy)
        self._estimate = Estimator(model, state)
        self.tolerance: float | None = None
        """Of the last solve; None is the solver's own."""
        self._span = 0.0  # the time over which the error may grow to the accuracy
        self._origin, self._spent = 0.0, 0.0  # when that began, and the error since
        self._size = 0.0  # of the last step
        self._ceiling = 0.0  # on steps, since one did not converge; zero for none
        self._longest, self._peak = 0.0, 0.0  # the longest step that was wanted, and the first largest |field|
        self._count, self._crawling = 0, 0
        self._is_settled = 0  # 1 once a step has been too long
        self._slack = _FIRST_SLACK
        self._surveyed = -math.inf  # the drives' ranges are known up to this time
        self._hold = 1.0 if isinstance(model, SpectralModel) else _HOLD

    def aim(self, time: float, end: float) -> None:
        if not self._span and end > time:
            self._span, self._origin = end - time, time
        if self._span:
            self._survey(end)

    def _survey(self, end: float) -> None:
        self._surveyed = max(end, self._origin + self._span)
        self._pulses.survey(self._origin, self._surveyed)

    def load(self, values: Mapping[str, Any]) -> None:
        """With another accuracy, the rest of the run is a new one."""
        if values.get("pace_accuracy") == self.accuracy:
            super().load(values)
        else:
            self._load(values, ("error_estimate", "rejected_steps"))

    def state_changed(self) -> None:
        self._longest = self._peak = self._ceiling = 0.0

    def advance(self, time: float, until: float) -> Move:
        if not self._span:
            self.aim(time, until if math.isfinite(until) else time + 1.0)
        if time >= self._surveyed:
            self._survey(2 * time - self._origin)
        self._check_collapse(time)
        self.step = self.step or self._first_step(time)
        scale = 1e-3 * self._span
        has_edge = self._jumps.has_moving_edge
        jumps_now = has_edge or any(True for _ in self._jumps.within(time, time, scale))
        step, end, jumps_at_end = self._attempt_until_good(time, until, scale)
        if self._count == 0:
            self._check_motion(self._span)
        work = self._jump_work(time, time + 2 * instant(time, scale)) if jumps_now else 0.0
        work += self.integrator.accept()
        if jumps_at_end or has_edge:
            work += self._jump_work(end - 2 * instant(end, scale), end)
        self._size, self._count = step.size, self._count + 1
        return Move(end, step.size, work)

    def _first_step(self, time: float) -> float:
        """Short, since a step that is too short predicts the right one, and one that is too long may not converge."""
        measures, size = self.model.measure(self.state, time), self._span / 16
        charge = sum(measures.charges.values())
        if charge > 0 and 0 < measures.energy_scale < math.inf:
            size = min(size, 0.1 * self.integrator.method.stages * self.model.hbar * charge / measures.energy_scale)
        return max(size, 1e-6 * self._span)

    def _attempt_until_good(self, time: float, until: float, scale: float) -> tuple[Step, float, bool]:
        """A step that is good enough, its end, and whether a drive jumps there."""
        cause = "the solution or a drive changes ever faster, as it does at a collapse or a singularity"
        while True:
            self._check_progress(time, cause)
            size, end, jumps_at_end = self._plan(time, until, scale)
            self.tolerance = self._tolerance(size)
            try:
                step = self.integrator.attempt(time, size, self.tolerance)
            except StepFailure as failure:
                cause = str(failure).partition("; try")[0]
                self.step, self._ceiling = size / 4, _AFTER_FAILURE * size
            else:
                if self._judge(step, self._estimate(step), jumps_at_end):
                    return step, end, jumps_at_end
            self.rejected_steps += 1

    def _plan(self, time: float, until: float, scale: float) -> tuple[float, float, bool]:
        """The size and the end of the next attempt. The way to the next landing is cut into equal steps."""
        start, wanted = time + 2 * instant(time, scale), self.step
        horizon = min(until, time + 8 * wanted)
        jump = self._jumps.following(start, horizon + instant(horizon, scale), scale)
        jump = min(jump, self._jumps.crossing(start, min(horizon, time + wanted), scale))
        landing = jump.time if jump.after < until else until
        while True:
            steps = (landing - time) / wanted
            count = math.ceil(steps - min(_STRETCH * steps, 0.5)) if landing < math.inf else 0
            size = (landing - time) / count if count else wanted
            if count and abs(size - self._size) * count <= (4 + count) * math.ulp(landing):
                size = self._size  # equal but for the clock's round-off, so the factorisation holds
            end = landing if count == 1 else time + size
            if size < 100 * _SHORTEST * self._span or self._sees_drives(start, end - 2 * instant(end, scale)):
                return size, end, count == 1 and jump.before <= end
            wanted = 0.6 * size

    def _sees_drives(self, start: float, end: float) -> bool:
        if not self._pulses.shapes or end <= start:
            return True
        # The estimate takes over once the nodes see a change, so this need only keep pulses from hiding between them.
        # The cap is for the work, whose quadrature would miss the steep tail of a pulse at the start of a long step.
        allowed = min(max(10 * self.accuracy, 1e-9), 1e-5)
        return bool(self._pulses.misfits(start, end, self.integrator.method.stages)[0] <= allowed)

    def _tolerance(self, size: float) -> float | None:
        """Only a method that projects can stop early and keep its energy. A tolerance that the user gave stands."""
        if self.integrator.method.name != "density" or not isinstance(self.integrator.solver.tolerance, str):
            return None
        return max(self.accuracy * self._slack * min(size / self._span, 0.2), 1e-15)

    def _judge(self, step: Step, found: Oscillations, ends_at_jump: bool) -> bool:
        """Whether to keep a step. Either way, set the size to try next."""
        size, part = step.size, min(step.size / self._span, 1.0)
        # What the filter removes or the solve leaves in one step is mostly unrelated to that in another.
        weight, left = min(1.5 * part ** (1 / 3), 1.0), max(step.solve_error - step.filtered, 0.0)
        filtered = weight * step.filtered
        error = float(found.error(size, self._span)) * part + filtered
        is_good = error <= _TOLERATED * self.accuracy * part
        if not is_good:  # it may be one of a few hard steps, which then bears the whole of its own error
            error = max(error, float(found.error(size, size)))
            credit = (step.end - self._origin) / self._span + _CREDIT - self._spent / self.accuracy
            is_good = error <= min(credit, _MOST_CREDIT) * self.accuracy
        if self.tolerance:
            change = math.sqrt(_SOLVE * self.accuracy * part / left) if left else math.inf
            self._slack = min(max(self._slack * min(change, 4.0), _SLACKS[0]), _SLACKS[1])
        if is_good:
            self._spent, self.error_estimate = (
                self._spent + error,
                self.error_estimate + error + _LASTING * weight * left,
            )
            self._longest = max(self._longest, size)
            self._ceiling = min(self._ceiling * _RECOVERY, self._span)
        if not (is_good and ends_at_jump and size < self.step / 2):  # a short pulse says nothing of what follows
            most = max(_GROWTH * size, self.step, min(_RETURN * size, self._longest / 2)) if is_good else 0.8 * size
            self._resize(step, found, filtered, most)
        if is_good and ends_at_jump:
            self._is_settled = 0
        self._crawling = self._crawling + 1 if self.step < _CRAWL * self._span else 0
        return is_good

    def _resize(self, step: Step, found: Oscillations, filtered: float, most: float) -> None:
        size, target = step.size, self._target(step.end)
        if not self._is_settled and found.error(size, self._span) < target / 4:  # a far prediction is a poor one
            target /= 2
        wanted = found.longest_step(target, self._span, _SHRINKAGE * size, most)
        if filtered:
            wanted = min(wanted, size * max((target * size / self._span / filtered) ** (1 / _FILTER_ORDER), 0.5))
        if step.sweeps > _MANY_SWEEPS * math.log10(1 / (self.tolerance or 1e-16)):
            self._ceiling = _AFTER_SLOW_SOLVE * size if size > self.step / 2 else self._ceiling
        if wanted < min(size, self.step):
            self._is_settled = 1
        elif self._is_settled and self.step < wanted < most:
            wanted = max(self.step * (wanted / self.step) ** _CAUTION, wanted / 1.5)
        wanted = min(wanted, self._span, self._ceiling or math.inf)
        if wanted < self.step:
            self.step = wanted / math.sqrt(self._hold)
        elif wanted >= self._hold * self.step:
            self.step = wanted

    def _target(self, time: float) -> float:
        """The error to aim at, for a whole run of the coming steps. It spreads what is unspent over what is left."""
        done = (time - self._origin) / self._span
        unspent = _TARGET * done - self._spent / self.accuracy
        target = _TARGET + unspent / (1 - done if done < 1 else 1.0)
        return self.accuracy * min(max(target, _TARGET), _MOST_TARGET)

    def _check_progress(self, time: float, cause: str) -> None:
        if self.step < _SHORTEST * max(self._span, abs(time)) or self._crawling > _MOST_CRAWLING:
            size, self.step, self._ceiling, self._crawling = self.step, 0.0, 0.0, 0
            raise SolveError(
                f"time.accuracy = {self.accuracy:g} cannot be reached beyond t = {time:.10g}, where the step has "
                f"shrunk to {size:.1e}: {cause}; end the run earlier, or ask for less accuracy or a higher order"
            )

    def _check_collapse(self, time: float) -> None:
        """A grid halts a collapse at its own scale. What follows is costly to compute, and means nothing."""
        if self._peak and (self._count % _COLLAPSE_CHECK_EVERY or self.step > self._longest / 3):
            return
        flat = self.state.reshape(len(self.state), -1)
        peak = float(self.model.grid.team.max(max(abs(field).max() for field in flat)))
        self._peak = self._peak or peak
        if peak > 2.5 * self._peak and self._estimate.finest_share() > 1e-2:
            raise SolveError(
                f"the solution collapses near t = {time:.6g}: its peak has grown {peak / self._peak:.3g} times and is "
                "as narrow as the grid can hold, so no step reaches time.accuracy; end the run earlier, or take more "
                "points to follow it further, or give time.step to go on regardless"
            )
