"""Requests to stop early. Each rank only notes them; the loop has the ranks agree between steps."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Where requests meet, the later one wins: a user's wish outranks the queue's, since it must prevent a requeue.
REASONS = ("", "walltime", "SIGUSR1", "SIGTERM", "SIGINT", "stop-file")
_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

# Until a checkpoint has been timed, the disk is taken to be this slow, in bytes a second.
_SLOW_DISK = 100e6
# Seconds that it takes to write the summary and to leave MPI.
_EXIT_SECONDS = 0.5
# Wrappers such as `timeout` repeat the terminal's Ctrl-C. Those that come within this many seconds count as one.
_ECHO_SECONDS = 0.5


class Stops:
    """The strongest request that this rank knows of, as an index into `REASONS`."""

    def __init__(self, deadline: float, checkpoint_bytes: int) -> None:
        self.request = 0
        self._deadline = deadline
        self._step_seconds = 0.0
        self._write_seconds = checkpoint_bytes / _SLOW_DISK
        self._write_timed = False
        self._interrupted = math.inf

    def ask(self, reason: str) -> None:
        self.request = max(self.request, REASONS.index(reason))

    def note_step(self, now: float, seconds: float) -> None:
        """Ask to stop unless twice a slow recent step and twice a checkpoint still fit into the wall time."""
        self._step_seconds = max(seconds, 0.9 * self._step_seconds)
        if now + 2 * (self._step_seconds + self._write_seconds) + _EXIT_SECONDS > self._deadline:
            self.ask("walltime")

    def note_checkpoint(self, seconds: float) -> None:
        self._write_seconds = max(seconds, self._write_seconds if self._write_timed else -math.inf)
        self._write_timed = True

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
