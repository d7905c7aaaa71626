"""Limits that keep any expression, however hostile, from taking long or much memory."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_CALLS = 2_000_000


class Refusal(Exception):
    """The cause and remedy of a bad expression. The parser adds the key and the text."""


class _Exhausted(BaseException):
    """Not an Exception, which SymPy would catch here and there."""


@contextmanager
def bounded_work() -> Iterator[None]:
    """Refuse once the block has made `MAX_CALLS` calls and returns, about a second's worth.

    SymPy's reasoning about signs and reality takes exponential time on some short inputs, which no limit on the text
    can rule out. Counting, unlike a timer, gives the same verdict on every rank and on a busy machine.
    """
    remaining = MAX_CALLS

    def spend(*_: object) -> None:
        nonlocal remaining
        remaining -= 1
        if remaining < 0:
            raise _Exhausted

    counting = sys.getprofile() is None  # a profiler, or an enclosing block, keeps its hook
    try:
        if counting:
            sys.setprofile(spend)
        try:
            yield
        finally:
            if counting:
                sys.setprofile(None)
    except (_Exhausted, RecursionError):
        raise Refusal("it is too intricate to analyse; simplify it, or supply the values in a file") from None
