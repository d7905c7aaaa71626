"""Several runs at a time, in processes that never outlive the command."""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import active_children, get_context, parent_process
from pathlib import Path

from parlep.errors import ParlepError

from .experiments import Run
from .measure import Outcome, carry_out, steps

Results = Iterator[tuple[Run, Outcome | str]]


@contextmanager
def carry_out_all(runs: list[Run], folder: Path, jobs: int, resume: bool) -> Iterator[Results]:
    """Each run as it ends, with its outcome or why it has none. The longest go first, so that all end together."""
    with ProcessPoolExecutor(jobs, get_context("spawn"), _follow_parent) as pool:
        try:
            longest_first = sorted(runs, key=steps, reverse=True)
            futures = {pool.submit(carry_out, run, folder, resume): run for run in longest_first}
            yield ((futures[future], _result(future)) for future in as_completed(futures))
        except BaseException:
            # A run takes any milder signal as a request to checkpoint, and its process would go on to the next run.
            for worker in active_children():
                worker.kill()
            raise


def _result(future: Future[Outcome]) -> Outcome | str:
    try:
        return future.result()
    except ParlepError as error:
        return str(error)
    except BrokenExecutor:
        return "a process of the pool was killed; if memory ran out, give a smaller --jobs"


def _follow_parent() -> None:
    """Leave Ctrl-C to the command, and end when it does, however it does."""

    def watch() -> None:
        parent_process().join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
