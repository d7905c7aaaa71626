"""Progress on standard error: a bar for a terminal, plain lines for a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from parlep.errors import log

STYLES = ("auto", "bar", "lines", "none")
# Seconds to the first line. The gap doubles up to its limit, so that a long run does not flood its log.
_FIRST_GAP, _LONGEST_GAP = 5.0, 300.0

# Takes the step, the time and the energy drift.
Show = Callable[[int, float, float], None]


@contextmanager
def showing(style: str, first: int, last: int) -> Iterator[Show]:
    """A function that reports progress from step `first` to step `last`; call it a few times a second."""
    if style == "auto":
        style = "bar" if sys.stderr is not None and sys.stderr.isatty() else "lines"
    if style == "none" or first == last:
        yield lambda *_: None
    elif style == "lines":
        yield _Lines(first, last).show
    else:
        with _bar(first, last) as show:
            yield show


@contextmanager
def _bar(first: int, last: int) -> Iterator[Show]:
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{percentage:3.0f}%|{bar}| {n}/{total}, {desc}, {remaining} left"
    with (
        tqdm(desc="starting", total=last, initial=first, bar_format=layout, miniters=0, dynamic_ncols=True) as bar,
        logging_redirect_tqdm([log]),
    ):

        def show(step: int, now: float, drift: float) -> None:
            bar.set_description_str(_state(now, drift), refresh=False)
            bar.update(step - bar.n)

        yield show


class _Lines:
    def __init__(self, first: int, last: int) -> None:
        self._first, self._last = first, last
        self._gap = _FIRST_GAP
        self._step, self._clock = first, time.monotonic()

    def show(self, step: int, now: float, drift: float) -> None:
        if self._step == self._first:  # the first step compiles, so the pace is measured from after it
            self._step, self._clock = step, time.monotonic()
        seconds = time.monotonic() - self._clock
        if seconds < self._gap or step == self._step:
            return
        left = timedelta(seconds=round(seconds * (self._last - step) / (step - self._step)))
        with suppress(OSError):  # a log that cannot be written must not end the run
            print(
                f"parlep: step {step} of {self._last}, {_state(now, drift)}, {left} left", file=sys.stderr, flush=True
            )
        self._step, self._clock = step, self._clock + seconds
        self._gap = min(2 * self._gap, _LONGEST_GAP)


def _state(now: float, drift: float) -> str:
    return f"t = {now:.6g}, energy drift {drift:.1e}"
