"""How the processes of one command speak with one voice, and end together when any of them fails."""

from __future__ import annotations

import logging
import time
import traceback
from typing import Any

from parlep.base.failing import PATIENCE, abort_unless_all_fail
from parlep.base.team import Team, launched
from parlep.errors import ParlepError, log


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
        if self._comm is not None:
            abort_unless_all_fail(self._comm, status, message)
        if self.rank == 0:
            log.error(message)
        elif self._comm is None:
            time.sleep(PATIENCE)  # the launcher ends rank 0 as soon as another fails, and it must speak first
        return status if self._comm is None else self._comm.bcast(status)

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
