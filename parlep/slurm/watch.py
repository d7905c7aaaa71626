"""One job's share of a run: pass Slurm's warning on, and find out what the ranks achieved."""

from __future__ import annotations

import math
import re
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from parlep.errors import InputError

if TYPE_CHECKING:
    from parlep.storage import Layout

_POLL_SECONDS = 0.1
# From a run's first write until it is surely inside its first step.
_SETTLING_SECONDS = 1.0
# The programs that pass SIGUSR1 on to their ranks.
_LAUNCHER = re.compile(r"srun|mpirun|mpiexec|orterun|prte")


class Signals:
    """Notes, for the rest of the process's life, the warning (SIGUSR1) and any order to end."""

    def __init__(self) -> None:
        self.warned = self.ended = False
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)

    def _note(self, number: int, _frame: Any) -> None:
        if number == signal.SIGUSR1:
            self.warned = True
        else:
            self.ended = True


@dataclass(frozen=True)
class Outcome:
    """`summary` is the status.json that these ranks wrote; it is empty if they were killed or never started."""

    exit_status: int
    summary: Mapping[str, Any]
    advanced: bool


def watch(command: Sequence[str], environment: Mapping[str, str], folder: Layout, signals: Signals) -> Outcome:
    """Run a launcher to its end."""
    case, status, step = _version(folder.case), _version(folder.status), _checkpointed_step(folder)
    try:
        launcher = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise InputError(f"cannot start {command[0]} ({error.strerror}); load your MPI module first") from None
    # SIGUSR1 kills a launcher or a rank that is still starting, so it waits until the run has stored its case.
    # Of all signals it is the only one that every launcher passes on.
    ready, passed_on = math.inf, False
    while launcher.poll() is None:
        if ready == math.inf and _version(folder.case) != case:
            ready = time.monotonic() + _SETTLING_SECONDS
        if (signals.warned or signals.ended) and not passed_on and time.monotonic() > ready:
            _warn(launcher.pid)
            passed_on = True
        time.sleep(_POLL_SECONDS)
    exit_status = launcher.returncode if launcher.returncode >= 0 else 128 - launcher.returncode
    if exit_status == InputError.status:  # whatever has changed in the folder is another job's work
        return Outcome(exit_status, {}, advanced=False)
    summary = folder.last_status() if _version(folder.status) != status else {}
    advanced = summary["step"] > summary["first_step"] if summary else _checkpointed_step(folder) > step
    return Outcome(exit_status, summary, advanced)


def _warn(pid: int) -> None:
    """Signal the launcher itself. Intel's mpirun, like many a site's, is a script around it that SIGUSR1 would kill."""
    with suppress(psutil.NoSuchProcess):
        started = psutil.Process(pid)
        # Parents come before their children.
        next(filter(_is_launcher, [started, *started.children(recursive=True)]), started).send_signal(signal.SIGUSR1)


def _is_launcher(process: psutil.Process) -> bool:
    """A script has its own name, but its interpreter's executable."""
    with suppress(psutil.Error):
        return _LAUNCHER.match(Path(process.exe()).name) is not None
    return False


def _version(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file is replaced. It compares no clocks, since nodes and file servers disagree on those."""
    with suppress(OSError):
        facts = path.stat()
        return facts.st_ino, facts.st_mtime_ns
    return None


def _checkpointed_step(folder: Layout) -> int:
    return max(folder.numbered(folder.checkpoints), default=0)
