"""Steps of the size that the user gave. They are cut at the jumps of drives, and watched: a bad size is reported."""

import math
from itertools import islice

import numpy as np

from parlep.errors import SolveError
from parlep.integrators.base import Integrator
from parlep.integrators.drives import Jump, instant
from parlep.integrators.estimate import SAFETY, Estimator, Oscillations
from parlep.integrators.pace import Move, Pace
from parlep.integrators.splitting import SplitStepper
from parlep.models.base import Model
from parlep.models.spectral.model import SpectralModel

# The estimate is up to ten times the true error, and a run that is good to 1% must stay quiet.
LARGE_ERROR = 0.1
_ADVISED_ERROR = 0.01  # what the step that a warning names should give
_STEPS_BETWEEN_ESTIMATES = 100  # an estimate costs about one step, on the smallest grids
_SPARE_LOOKS = 8  # estimates just after jumps: so many at once, and one more for each regular estimate
_LARGE_MISFIT = 0.05  # of a drive's range, between it and what a step's nodes see of it
_STEPS_AHEAD = 256  # whose drives are looked at together
_MOST_CUTS = 16  # of one step; a drive that jumps more often is hopelessly fast for it
_WARNINGS = ("long step", "fast drive")


class FixedPace(Pace):
    _saved = ("_wait", "_rate", "_watched", "_warned", "_looks")

    def __init__(self, integrator: Integrator, model: Model, state: np.ndarray, step: float) -> None:
        super().__init__(integrator, model, state)
        self.step = step
        self._estimate = None if integrator.method.name == "split" else Estimator(model, state)
        self._end = -math.inf
        self._wait = 0  # steps until the next estimate
        self._looks = 0  # the estimates that jumps have called for
        self._rate = 0.0  # of the error, by the last estimate
        self._watched = 0.0  # the time that `error_estimate` covers
        self._warned = 0  # a bit for each of the warnings
        self._drives_checked = self._drives_surveyed = -math.inf  # up to these times

    def aim(self, time: float, end: float) -> None:
        self._end, self._drives_checked = end, time
        if end - time > self._watched:  # a much longer run than so far may be a much worse one
            self._wait = 0

    def state_changed(self) -> None:
        self._wait = 0

    def advance(self, time: float, until: float) -> Move:
        if self._pulses.shapes and until > self._drives_checked:
            self._check_drives(time)
        jumps = list(islice(self._jumps.within(time, until, self.step), _MOST_CUTS + 1))
        if self._jumps.has_moving_edge or len(jumps) > _MOST_CUTS:
            work = self._across_edges(time, until, jumps)
        elif jumps:
            work = self._in_pieces(time, until, jumps)
        else:
            work = self._take(time, self.step)
        self._wait, self._watched = self._wait - 1, self._watched + self.step
        self.error_estimate = min(self.error_estimate + self._rate * self.step, 2.0)
        return Move(until, self.step, work)

    def _take(self, time: float, size: float) -> float:
        if self._wait > 0 or size < self.step / 2:
            self.integrator.attempt(time, size)
        else:
            self._attempt_and_estimate(time, size)
        return self.integrator.accept()

    def _across_edges(self, time: float, until: float, jumps: list[Jump]) -> float:
        """A step with too many jumps to be cut at them all. Its work is whatever the energy gains."""
        energy = self.model.measure(self.state, time).energy
        if len(jumps) > _MOST_CUTS:
            self._warn_of_drive(time, (jumps[1].time - jumps[0].time) / 4)
            self._take(time, self.step)
        else:
            self._in_pieces(time, until, jumps)
        return self.model.measure(self.state, until).energy - energy

    def _in_pieces(self, time: float, until: float, jumps: list[Jump]) -> float:
        inside = [jump for jump in jumps if time < jump.before and jump.after < until]
        gaps = np.diff([jump.time for jump in jumps])
        if gaps.size and gaps.min() < self.step / 2:
            self._warn_of_drive(time, float(gaps.min()) / 4)
        work = sum(self._jump_work(time, jump.after) for jump in jumps if jump.before <= time)
        saved, start = self.state.copy() if inside else self.state, time
        lost = self.integrator.charge_lost
        try:
            for end, jump in [*((jump.time, jump) for jump in inside), (until, None)]:
                size = end - start if inside else self.step
                if inside and any(each.before <= start <= each.after for each in jumps) and self._may_look():
                    work += self._take_piece(start, size)
                else:
                    work += self._take(start, size)
                work, start = work + (self._jump_work(jump.before, jump.after) if jump else 0.0), end
        except SolveError:
            self.state[...], self.integrator.charge_lost = saved, lost
            self.integrator.forget()
            raise
        if any(jump.before > time for jump in jumps) and self._may_look():  # the solution may be far faster from here
            self._wait = 0
        return work + sum(self._jump_work(jump.before, until) for jump in jumps if jump.after >= until)

    def _may_look(self) -> bool:
        """Whether a jump may have an estimate of its own. Those of a square wave cannot all have one."""
        is_allowed = self._looks < _SPARE_LOOKS + self._watched / self.step / _STEPS_BETWEEN_ESTIMATES
        self._looks += is_allowed
        return is_allowed

    def _take_piece(self, time: float, size: float) -> float:
        """The part of a step that follows a jump. It may be a whole pulse, so its error counts by itself."""
        found, rate = self._attempt_measured(time, size, size, size)
        self.error_estimate += rate * size
        self._report(time, size, size, rate, self.error_estimate, found)
        return self.integrator.accept()

    def _attempt_and_estimate(self, time: float, size: float) -> None:
        span, known = self._watched + max(self._end - time, self.step), self.step * _STEPS_BETWEEN_ESTIMATES
        jump = self._jumps.following(time + size / 2, time + known, self.step).time
        lasts = span if jump == math.inf else max(jump - time, size)
        found, self._rate = self._attempt_measured(time, size, self.step, lasts)
        self._wait = _STEPS_BETWEEN_ESTIMATES
        if jump < math.inf:  # what follows the jump is not known
            error = self.error_estimate + self._rate * lasts
        else:  # one bad step in a long run is no bad run, so the error goes on at its mean rate
            error = (self.error_estimate + self._rate * known) / (self._watched + known) * span
        self._report(time, self.step, span, self._rate, error, found)
        if self._watched == 0 and self._end > time:
            self._check_motion(span)

    def _attempt_measured(
        self, time: float, size: float, usual: float, span: float
    ) -> tuple[Oscillations | None, float]:
        """Attempt a step. Return what was found, and the error per unit time over a span of `usual` steps."""
        if self._estimate is None:
            assert isinstance(self.integrator, SplitStepper)
            return None, self.integrator.attempt_measured(time, size) / size
        step = self.integrator.attempt(time, size)
        found = self._estimate(step)
        return found, float(found.error(usual, span)) / span + step.solve_error / size

    def _report(
        self, time: float, size: float, span: float, rate: float, error: float, found: Oscillations | None
    ) -> None:
        """Warn if the error is large, and name a step that would do over the span."""
        if not error > LARGE_ERROR or self._has_warned("long step"):
            return
        method = self.integrator.method
        if found is None:
            cause = "two half steps give another result"
            advised = size * (_ADVISED_ERROR / SAFETY / max(error, rate * span)) ** (1 / method.order)
        else:
            frequency = found.worst_frequency(size, span)
            cause = f"the solution turns at an angular frequency near {frequency:.2g}, "
            cause += f"{frequency * size:.2g} radians a step"
            advised = found.longest_step(_ADVISED_ERROR, span, size * 1e-6, size / 2)
        remedies = f"take time.step = {_rounded_down(advised):g}, or give time.accuracy in place of the step"
        if isinstance(self.model, SpectralModel) and method.name not in ("density", "split"):
            remedies += (
                '; if a constant in the potential or a large chemical potential is the cause, time.method = "density" '
                "removes it"
            )
        outcome = "wholly wrong" if error > 1 else f"off by up to {error:.0%}"
        self._warn(
            "long step",
            f"at t = {time:.6g} the step {self.step:g} is too long for order {method.order}: {cause}, so the result "
            f"may be {outcome} however small the drifts are; {remedies}",
        )

    def _check_drives(self, time: float) -> None:
        """Look for smooth pulses and fast changes in the coming steps."""
        count = _STEPS_AHEAD if self._end <= time else min(_STEPS_AHEAD, math.ceil((self._end - time) / self.step))
        end = self._drives_checked = time + count * self.step
        if self._has_warned("fast drive"):
            return
        if end > self._drives_surveyed:
            self._drives_surveyed = max(end, self._end + self.step)
            self._pulses.survey(time - self._watched, self._drives_surveyed)
        jumps = [jump.time for jump in islice(self._jumps.within(time, end, self.step), _MOST_CUTS * count)]
        edges = np.sort([*(time + self.step * np.arange(count + 1)), *jumps])
        margin = 2 * instant(abs(time) + abs(end), self.step)
        keep = np.diff(edges) > 4 * margin
        starts, ends, stages = edges[:-1][keep] + margin, edges[1:][keep] - margin, self.integrator.method.order // 2
        bad = np.flatnonzero(self._pulses.misfits(starts, ends, stages) > _LARGE_MISFIT)
        if bad.size:
            self._warn_of_drive(starts[bad[0]], self._pulses.fitting_step(starts[bad[0]], ends[bad[0]], stages, 1e-3))

    def _warn_of_drive(self, time: float, advised: float) -> None:
        self._warn(
            "fast drive",
            f"a drive changes within one step, near t = {time:.6g}: it has a pulse or a change that is too fast for "
            f"the step {self.step:g}; take time.step = {_rounded_down(advised):g}, or give time.accuracy in place of "
            "the step",
        )

    def _has_warned(self, kind: str) -> bool:
        return bool(self._warned >> _WARNINGS.index(kind) & 1)

    def _warn(self, kind: str, message: str) -> None:
        if not self._has_warned(kind):
            self._warned |= 1 << _WARNINGS.index(kind)
            self.model.grid.team.warn(message)


def _rounded_down(size: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(size * (1 + 1e-6)))
    return power * max(digit for digit in (1, 2, 5) if digit * power <= size * (1 + 1e-6))
