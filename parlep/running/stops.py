"""Requests to stop early. Each rank only notes them; the loop has the ranks agree between steps."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

# Where requests meet, the later one wins: a user's wish outranks the queue's, since it must prevent a requeue.
REASONS = ("", "walltime", "SIGUSR1", "SIGTERM", "SIGINT", "stop-file")
_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

# Until a checkpoint has been timed, the disk is taken to be this slow, in bytes a second.
_SLOW_DISK = 100e6
# Until this job has timed one, at most these shares of its time are kept for the last checkpoint, so that it always
# gets to step: a large job's disks are far faster than the guess, and an earlier job may have met a busy moment.
_GUESSED_SHARE, _RECALLED_SHARE = 0.25, 0.75
# Seconds that it takes to write the summary and to leave MPI.
_EXIT_SECONDS = 0.5
# Wrappers such as `timeout` repeat the terminal's Ctrl-C. Those that come within this many seconds count as one.
_ECHO_SECONDS = 0.5


class Stops:
    """The strongest request that this rank knows of, as an index into `REASONS`.

    `checkpoint_seconds` is the longest that a checkpoint has taken in this job, or else in the one before, if known.
    """

    def __init__(self, deadline: float, checkpoint_bytes: int) -> None:
        self.request = 0
        self._deadline = deadline
        self._step_seconds = 0.0
        self.checkpoint_seconds: float | None = None
        self._reserve = min(2 * checkpoint_bytes / _SLOW_DISK, _GUESSED_SHARE * self._seconds_left())
        self._write_timed = False
        self._interrupted = math.inf

    def ask(self, reason: str) -> None:
        self.request = max(self.request, REASONS.index(reason))

    def note_step(self, now: float, seconds: float) -> None:
        """Ask to stop unless twice a slow recent step and twice a checkpoint still fit into the wall time."""
        self._step_seconds = max(seconds, 0.9 * self._step_seconds)
        if now + 2 * self._step_seconds + self._reserve + _EXIT_SECONDS > self._deadline:
            self.ask("walltime")

    def note_checkpoint(self, seconds: float) -> None:
        self._reserve = max(2 * seconds, self._reserve if self._write_timed else 0.0)
        self.checkpoint_seconds, self._write_timed = self._reserve / 2, True

    def recall(self, status: Mapping[str, Any]) -> None:
        """Take over the checkpoint's time from the summary of the job before, which may lack it."""
        seconds = status.get("seconds_checkpoint")
        if isinstance(seconds, int | float) and 0 <= seconds < math.inf:
            self.checkpoint_seconds = seconds
            self._reserve = min(2 * seconds, _RECALLED_SHARE * self._seconds_left())

    def _seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn signals into requests, including any that the caller has held back by blocking them."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handlers = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _on_signal(self, number: int, _frame: Any) -> None:
        if number == signal.SIGINT:
            self._interrupted = min(self._interrupted, time.monotonic())
            if time.monotonic() > self._interrupted + _ECHO_SECONDS:
                raise KeyboardInterrupt  # the second Ctrl-C does not wait for the checkpoint
        self.ask(signal.Signals(number).name)
