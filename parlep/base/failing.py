"""Ending a job in which some ranks have failed while the others wait for them."""

import logging
import math
import os
import sys
import time
from typing import Any

from parlep.errors import log

PATIENCE = 3.0
"""Seconds for which a failing rank waits to see whether all the others fail too."""


def abort_unless_all_fail(comm: Any, status: int, message: str) -> None:
    """Only ranks that have failed call this. It returns if all do; else it prints the message and ends the job."""
    # Higher ranks wait longer, so that only the lowest of several failing ranks gets to speak.
    deadline = time.monotonic() + PATIENCE + math.log2(1 + comm.Get_rank())
    request = comm.Ibarrier()
    while not request.Test():
        if time.monotonic() > deadline:
            log.setLevel(logging.ERROR)
            log.error(f"rank {comm.Get_rank()}: {message}")
            sys.stdout.flush()
            comm.Abort(status)
            os._exit(status)  # MPICH may return from that
        time.sleep(0.005)
