"""Limits that keep any expression, however hostile, from taking long or much memory."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import CO_GENERATOR
from types import FrameType

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_CALLS = 1_000_000
CALLS_PER_OPERAND = 10_000


class Refusal(Exception):
    """The cause and remedy of a bad expression. The parser adds the key and the text."""


class _Exhausted(BaseException):
    """Not an Exception, which SymPy would catch here and there."""


def _can_raise(frame: FrameType) -> bool:
    """Python drops an error, and the hook that raised it, while it closes a generator or runs a finalizer."""
    return not frame.f_code.co_flags & CO_GENERATOR and frame.f_globals.get("__name__", "").startswith("sympy.")


@contextmanager
def bounded_work() -> Iterator[Callable[[], None]]:
    """Refuse once the block has made `MAX_CALLS` calls and returns, about half a second's worth.

    SymPy's reasoning about signs and reality takes exponential time on some short inputs, which no limit on the text
    can rule out. A count, unlike a timer, does not depend on how busy the machine is. The block gets a function that
    wins back `CALLS_PER_OPERAND`, so that a long formula passes as long as it makes steady progress.
    """
    remaining = MAX_CALLS

    def spend(frame: FrameType, event: str, _: object) -> None:
        nonlocal remaining
        remaining -= 1
        if remaining < 0 and event == "call" and _can_raise(frame):
            raise _Exhausted

    def progress() -> None:
        nonlocal remaining
        remaining = min(remaining + CALLS_PER_OPERAND, MAX_CALLS)

    counting = sys.getprofile() is None  # a profiler, or an enclosing block, keeps its hook
    try:
        if counting:
            sys.setprofile(spend)
        try:
            yield progress
        finally:
            if counting:
                sys.setprofile(None)
    except (_Exhausted, RecursionError):
        raise Refusal("it is too intricate to analyse; simplify it, or supply the values in a file") from None
