"""How the processes of one command speak with one voice, and end together when any of them fails."""

from __future__ import annotations

import logging
import math
import sys
import time
import traceback
from typing import Any

from parlep.base.team import Team, launched
from parlep.errors import ParlepError, log

# Seconds for which a failing rank waits to see whether all the others fail too.
_PATIENCE = 3.0


class Ranks:
    def __init__(self) -> None:
        self.rank, self.size = launched()
        # For failures alone, so that their messages never meet those of the work that they break off.
        self._comm: Any = None
        self._silence()

    def join(self) -> None:
        """Start MPI."""
        team = Team()
        self.rank, self.size = team.rank, team.size
        self._comm = team.comm.Dup() if team.size > 1 else None
        self._silence()

    def fail(self, error: BaseException) -> int:
        """Report an error once, and return the exit status; or end all ranks, if some have not met it."""
        status, message = _describe(error)
        if self._comm is not None and not self._all_fail():
            log.setLevel(logging.ERROR)
            log.error(f"rank {self.rank}: {message}")
            sys.stdout.flush()
            self._comm.Abort(status)
        if self.rank == 0:
            log.error(message)
        elif self._comm is None:
            time.sleep(_PATIENCE)  # the launcher ends rank 0 as soon as another fails, and it must speak first
        return status if self._comm is None else self._comm.bcast(status)

    def _all_fail(self) -> bool:
        # Higher ranks wait longer, so that only the lowest of several failing ranks gets to speak.
        deadline = time.monotonic() + _PATIENCE + math.log2(1 + self.rank)
        request = self._comm.Ibarrier()
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def _silence(self) -> None:
        log.setLevel(logging.INFO if self.rank == 0 else logging.CRITICAL)


def _describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, ParlepError):
        return error.status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 130, "interrupted"
    if isinstance(error, MemoryError):
        return 1, f"out of memory ({error}); use more nodes, a lower order or fewer points"
    return 1, "this is a fault in parlep; please report it\n" + "".join(traceback.format_exception(error)).rstrip()
