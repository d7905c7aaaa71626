"""Progress on standard error: a bar for a terminal, plain lines for a log.

It is counted in simulation time, since a run that follows an accuracy does not know its number of steps.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta

from parlep.errors import log

STYLES = ("auto", "bar", "lines", "none")
# Seconds to the first line. The gap doubles up to its limit, so that a long run does not flood its log.
_FIRST_GAP, _LONGEST_GAP = 5.0, 300.0
# Seconds in a thousand years. The time left is cut there, well within what a timedelta can hold.
_FOREVER = 3.15e10

# Takes the step, the time and the energy drift.
Show = Callable[[int, float, float], None]


@dataclass(frozen=True)
class Stretch:
    """The times at which the whole run starts, this job takes over, and the run ends; and its last step, if known."""

    start: float
    now: float
    end: float
    last_step: int | None

    def describe(self, step: int, now: float, drift: float) -> str:
        if self.last_step is None:
            return f"step {step}, t = {now:.6g} of {self.end:g}, energy drift {drift:.1e}"
        return f"step {step} of {self.last_step}, t = {now:.6g}, energy drift {drift:.1e}"


@contextmanager
def showing(style: str, stretch: Stretch) -> Iterator[Show]:
    """A function that reports progress; call it a few times a second."""
    if style == "auto":
        style = "bar" if sys.stderr is not None and sys.stderr.isatty() else "lines"
    if style == "none" or stretch.now >= stretch.end:
        yield lambda *_: None
    elif style == "lines":
        yield _Lines(stretch).show
    else:
        with _bar(stretch) as show:
            yield show


@contextmanager
def _bar(stretch: Stretch) -> Iterator[Show]:
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    def share(now: float) -> float:
        return min(max((now - stretch.start) / (stretch.end - stretch.start), 0.0), 1.0)

    options = {"bar_format": "{percentage:3.0f}%|{bar}| {desc}, {remaining} left", "miniters": 0, "dynamic_ncols": True}
    with tqdm(desc="starting", total=1, initial=share(stretch.now), **options) as bar, logging_redirect_tqdm([log]):

        def show(step: int, now: float, drift: float) -> None:
            bar.set_description_str(stretch.describe(step, now, drift), refresh=False)
            bar.n = share(now)
            bar.update(0)

        yield show


class _Lines:
    def __init__(self, stretch: Stretch) -> None:
        self._stretch = stretch
        self._gap = _FIRST_GAP
        self._now, self._clock = stretch.now, time.monotonic()

    def show(self, step: int, now: float, drift: float) -> None:
        if self._now == self._stretch.now:  # the first step compiles, so the pace is measured from after it
            self._now, self._clock = now, time.monotonic()
        seconds = time.monotonic() - self._clock
        if seconds < self._gap or now == self._now:
            return
        seconds_left = seconds * max(self._stretch.end - now, 0.0) / (now - self._now)
        left = timedelta(seconds=round(min(seconds_left, _FOREVER)))
        with suppress(OSError):  # a log that cannot be written must not end the run
            print(f"parlep: {self._stretch.describe(step, now, drift)}, {left} left", file=sys.stderr, flush=True)
        self._now, self._clock = now, self._clock + seconds
        self._gap = min(2 * self._gap, _LONGEST_GAP)
