"""The way from a simulation's present time to the end of one call of `run`, and the outputs that are due on it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from parlep.errors import InputError
from parlep.running.evolution import Evolution
from parlep.running.schedule import MAX_STEPS, SLACK, Output, is_due, steps_to

# Times that differ by less than this part of their size differ by round-off, as 3 × 0.1 and 0.3 do.
_ROUND_OFF = 1e-13


class Course(ABC):
    end: float  # where the run will really end
    last_step: int | None = None  # None if that is not known beforehand

    def __init__(self, sim: Evolution, until: float, schedule: Output) -> None:
        self.sim, self.until, self.schedule = sim, until, schedule

    @staticmethod
    def of(sim: Evolution, until: float, schedule: Output) -> Course:
        return (FixedCourse if sim.accuracy is None else AdaptiveCourse)(sim, until, schedule)

    def _refuse_past_end(self) -> InputError:
        return InputError(
            f"time.end: {self.until:g} is past; the run is at t = {self.sim.time:.12g}, so give a later end"
        )

    @abstractmethod
    def is_finished(self) -> bool: ...

    @abstractmethod
    def advance(self) -> None:
        """Take one step."""

    @abstractmethod
    def is_due(self, interval: float | None, before: float) -> bool:
        """Whether the step from `before` has reached a multiple of the interval."""


class FixedCourse(Course):
    """The step never changes to meet a time: output, and the end, come at the first step at or after theirs."""

    last_step: int

    def __init__(self, sim: Evolution, until: float, schedule: Output) -> None:
        super().__init__(sim, until, schedule)
        first, start = sim.origin
        if not abs(until - start) / sim.step < 2**53:
            raise InputError(f"time.end: {until:g} is more steps of {sim.step:g} away than can be counted")
        self.last_step = first + steps_to(until - start, sim.step)
        if self.last_step < sim.step_count:
            raise self._refuse_past_end()
        end = start + (self.last_step - first) * sim.step
        self.end = end if end - until > SLACK * sim.step else until

    def is_finished(self) -> bool:
        return self.sim.step_count >= self.last_step

    def advance(self) -> None:
        self.sim.advance()

    def is_due(self, interval: float | None, before: float) -> bool:
        return is_due(interval, before, self.sim.time)


class AdaptiveCourse(Course):
    """Steps land on every output time and on the end. Wall time never moves one, so a resumed run takes the same."""

    def __init__(self, sim: Evolution, until: float, schedule: Output) -> None:
        super().__init__(sim, until, schedule)
        self.end = until
        if until < sim.time and not _same_time(until, sim.time):
            raise self._refuse_past_end()
        require_countable(schedule, max(abs(sim.time), abs(until)))

    def is_finished(self) -> bool:
        return self.sim.time >= self.end or _same_time(self.sim.time, self.end)

    def advance(self) -> None:
        intervals = self.schedule.intervals().values()
        landing = min([self.end, *((_multiples(each, self.sim.time) + 1) * each for each in intervals)])
        self.sim.advance(self.end if _same_time(landing, self.end) else landing)

    def is_due(self, interval: float | None, before: float) -> bool:
        return interval is not None and _multiples(interval, self.sim.time) > _multiples(interval, before)


def require_countable(schedule: Output, end: float) -> None:
    """With an accuracy, each output time costs a step."""
    for name, interval in schedule.intervals().items():
        if end / interval > MAX_STEPS:
            raise InputError(
                f"output.{name}: steps land on each multiple of {interval:g}, which takes over {MAX_STEPS} of them "
                f"to t = {end:g}; take a longer interval"
            )


def _same_time(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_ROUND_OFF)


def _multiples(interval: float, time: float) -> int:
    """The last multiple of an interval that a time has reached."""
    return math.floor((time + _ROUND_OFF * abs(time)) / interval)
