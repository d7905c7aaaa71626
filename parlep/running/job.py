"""One call of `run`: the loop that steps, writes what is due, and stops cleanly."""

from __future__ import annotations

import math
import os
import time
from contextlib import suppress
from copy import copy
from typing import Any

from parlep.errors import InputError, OutputError, ParlepError, SolveError
from parlep.running.course import Course
from parlep.running.footprint import disk_warning
from parlep.running.history import History
from parlep.running.progress import Show
from parlep.running.recorder import Recorder
from parlep.running.schedule import Output
from parlep.running.stops import REASONS, Stops
from parlep.running.summary import summarise

# Seconds between rank 0's looks at the outside world: the STOP file, the table on disk, the progress shown.
_POLL_SECONDS = 0.2
_STEPS_BETWEEN_RESOLUTION_CHECKS = 32
_LARGE_DRIFT = 0.01
_RUNAWAY_DRIFT = 0.1  # of a split-step's energy; short of a resonance, it only wobbles


class Job:
    """Without a recorder it only follows the drifts."""

    def __init__(self, course: Course, stops: Stops, recorder: Recorder | None, show: Show) -> None:
        self.course, self.stops, self.recorder, self.show = course, stops, recorder, show
        self.sim = sim = course.sim
        self.schedule = schedule = course.schedule
        self.team = sim.grid.team
        self.first_step = sim.step_count
        self.row = sim.diagnostics()
        self.history = sim.start_history(self.row)
        self._passing: list[str] = []  # warnings that concern this call alone
        self.seconds_rows = 0.0
        self._seconds_compiling = sim.statistics()["seconds_compiling"]
        self._next_poll = 0.0
        self._next_checkpoint = time.monotonic() + schedule.checkpoint_seconds()
        self._wants_checkpoint = False
        self._cannot_write = False

    def run(self, *, warn_of_stop: bool) -> dict[str, Any]:
        failure: ParlepError | None = None
        if self.recorder is not None:
            self.recorder.begin(self.row, self.history)
        self._warn_of_request()
        try:
            try:
                self._start()
                reason = self._step_to_end()
            except (SolveError, InputError) as error:
                failure, reason = error, "error"
            history = self._close()
        except OutputError as error:
            failure = error if failure is None else OutputError(f"{error}; this was after: {failure}")
            history, reason = self.history, "error"
        self.show(self.sim.step_count, self.sim.time, history.energy_drift)
        if warn_of_stop and reason not in ("finished", "error"):
            self._warn(f"stopped by {reason} at t = {self.sim.time:g}, before the end at t = {self.course.until:g}")
        if self.recorder is not None and self.recorder.folder.team is not self.team:
            self._passing += self.recorder.folder.team.warnings
        job = {
            "first_step": self.first_step,
            "seconds_output": self.seconds_rows + (self.recorder.seconds if self.recorder else 0.0),
            "seconds_checkpoint": self.stops.checkpoint_seconds,
            "warnings": list(dict.fromkeys([*self.sim.notices.messages, *self._passing])),
        }
        summary = summarise(self.sim, history, self.recorder, reason, job)
        if self.recorder is not None:
            with suppress(*([OutputError] if failure else [])):
                self.recorder.folder.end(summary | ({"message": str(failure)} if failure else {}))
        if failure is not None:
            raise failure
        return summary

    def _warn(self, message: str) -> None:
        self._passing.append(message)
        self.sim.notices.warn_in_passing(message)

    def _warn_of_request(self) -> None:
        sim, course = self.sim, self.course
        steps = None if course.last_step is None else course.last_step - sim.step_count
        if course.end != course.until:
            self._warn(f"no step ends at t = {course.until:.12g}, so the run ends at t = {course.end:.12g}")
        if self.recorder is None:
            if self.schedule != Output():
                self._warn('schedule: nothing is written, as there is no output; name a folder, as in output="run"')
        elif message := disk_warning(sim, self.recorder.folder, self.schedule, course.end, steps):
            self._warn(message)

    def _start(self) -> None:
        self.sim.check_resolution()
        if self.recorder is None:
            return
        if self.recorder.checkpointed is not None:
            if not self.sim.is_saved:  # the checkpoint there does not lead to this state
                self._checkpoint()
            return
        self._add_row(self.history)
        if self.schedule.snapshots is not None or self.recorder.starts_from_snapshot:
            self.recorder.snapshot(self._attributes())
        # Killed before its first checkpoint, a run starts again from its case, which here could not give this state.
        if self.sim.step_count or any(name.startswith("inputs/") for name in self.sim.model.stored_arrays()):
            self._checkpoint()

    def _step_to_end(self) -> str:
        sim, course = self.sim, self.course
        if not course.is_finished():
            sim.aim(course.end)
            if not sim.state.has_changed():
                sim.state.forget()
        now = time.monotonic()
        self.stops.note_step(now, 0.0)
        while not course.is_finished():
            if reason := self._agree(now):
                return reason
            before, began = sim.time, time.monotonic()
            course.advance()
            self._write_due(before)
            self._stop_runaway()
            now = time.monotonic()
            self.stops.note_step(now, self._without_compiling(now - began))
        return "finished"

    def _without_compiling(self, seconds: float) -> float:
        """A kernel is compiled once, so that time says nothing of the next step's."""
        if seconds < _POLL_SECONDS:
            return seconds
        before, self._seconds_compiling = self._seconds_compiling, self.sim.statistics()["seconds_compiling"]
        return seconds - (self._seconds_compiling - before)

    def _agree(self, now: float) -> str:
        """Settle, in one exchange, all that only some ranks know. Returns the reason to stop, if there is one."""
        if self.team.rank == 0 and (now >= self._next_poll or self.stops.request):
            self._poll(now)
        news: Any = (self.stops.request, self._wants_checkpoint, self._cannot_write)
        request, wants_checkpoint, cannot_write = self.team.max(news) if self.team.size > 1 else news
        if cannot_write and self.recorder is not None:
            self._cannot_write = False
            self.recorder.sync()  # rank 0 tries again, and this time all ranks learn how it went
        if wants_checkpoint:
            self._checkpoint()
        return REASONS[int(request)]

    def _poll(self, now: float) -> None:
        self._next_poll = now + _POLL_SECONDS
        self.show(self.sim.step_count, self.sim.time, self.history.energy_drift)
        if self.recorder is None:
            return
        self._wants_checkpoint = now >= self._next_checkpoint
        try:
            self.recorder.flush()
        except OutputError:
            self._cannot_write = True
        if os.path.isfile(self.recorder.folder.stop):  # noqa: PTH113 - unlike Path's, it never raises
            self.stops.ask("stop-file")

    def _write_due(self, before: float) -> None:
        sim, schedule, is_due = self.sim, self.schedule, self.course.is_due
        if schedule.diagnostics is None or is_due(schedule.diagnostics, before):
            self._add_row(self.history)
        snapshot = self.recorder is not None and is_due(schedule.snapshots, before)
        if snapshot or sim.step_count % _STEPS_BETWEEN_RESOLUTION_CHECKS == 0:
            sim.check_resolution()
        if snapshot and self.recorder is not None:
            self.recorder.snapshot(self._attributes())
        if is_due(schedule.checkpoints, before):
            self._checkpoint()

    def _stop_runaway(self) -> None:
        sim = self.sim
        is_due = self.row["step"] == sim.step_count or sim.step_count % _STEPS_BETWEEN_RESOLUTION_CHECKS == 0
        if sim.method.name != "split" or not (is_due or self.course.is_finished()):
            return
        drift = self.history.changes(self._current_row())["energy"]
        if drift > _RUNAWAY_DRIFT * (1 + abs(sim.work) / (self.history.energy_scale or 1.0)):
            raise SolveError(
                f"at t = {sim.time:.6g} the energy has run away, by {drift:.0%}: split-step has resonances once the "
                f"step, {sim.step:g}, times the grid's highest kinetic frequency passes π; start again with a smaller "
                'time.step, or with time.method = "density" or "crk", which keep the energy and have none'
            )

    def _current_row(self) -> dict[str, float]:
        """Each step is measured at most once, for its row, its snapshot and its checkpoint alike."""
        if self.row["step"] != self.sim.step_count:
            began = time.monotonic()
            self.row = self.sim.diagnostics()
            if self.history.doubts_scale(self.row):
                with suppress(InputError):  # some terms have no energy density
                    self.history.widen_scale(self.sim.grid.integrate(abs(self.sim.energy_density())))
            self.seconds_rows += time.monotonic() - began
        return self.row

    def _attributes(self) -> dict[str, float]:
        row = self._current_row()
        charge = float(sum(row[name] for name in self.sim.charge_columns))
        return {"step": row["step"], "time": float(row["time"]), "energy": row["energy"], "charge": charge}

    def _add_row(self, history: History) -> None:
        row = self._current_row()
        history.add(row)
        self._judge(row, history)
        if self.recorder is not None:
            self.recorder.add_row(row)

    def _judge(self, row: dict[str, float], history: History) -> None:
        warn_once = self.sim.notices.warn_once
        remedy = "time.accuracy" if self.sim.accuracy else "time.step or a higher time.order"
        for name in [name for name, value in row.items() if not math.isfinite(value)]:
            result = ", so the energy drift is unknown" if name in ("energy", "work") else ""
            warn_once(
                f"finite {name}",
                f"at t = {self.sim.time:.6g} the column {name} is {row[name]}{result}; "
                "look for a formula that overflows or is singular on the grid",
            )
        for name, drift in (("energy", history.energy_drift), ("charge", history.charge_drift)):
            if drift > _LARGE_DRIFT:
                warn_once(
                    f"{name} drift",
                    f"at t = {self.sim.time:.6g} the {name} drift has passed {_LARGE_DRIFT:.0%}, so the "
                    f"solution is that far off, at least; take a smaller {remedy}",
                )

    def _checkpoint(self) -> None:
        if self.recorder is not None and not (self.recorder.checkpointed == self.sim.step_count and self.sim.is_saved):
            began = time.monotonic()
            self.recorder.checkpoint(self._attributes(), self.history)
            self.stops.note_checkpoint(time.monotonic() - began)
        self._next_checkpoint, self._wants_checkpoint = time.monotonic() + self.schedule.checkpoint_seconds(), False

    def _close(self) -> History:
        """Checkpoint the last step and give it a row. A row off the schedule is no part of what a resume takes over."""
        self.sim.check_resolution()
        self._current_row()
        self._checkpoint()
        history = copy(self.history)
        if history.last_row != self.sim.step_count:
            self._add_row(history)
        if self.recorder is not None:
            self.recorder.sync()
        return history
