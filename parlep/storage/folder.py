"""A run's folder: which files are parlep's, who may write there, and which checkpoint to resume from."""

from __future__ import annotations

import errno
import fcntl
import json
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from parlep.base.team import Team
from parlep.errors import InputError
from parlep.formats.failures import DamagedError, cause
from parlep.storage.checkpoints import Checkpoint
from parlep.storage.disk import PARTIAL, partial, write_text, writing

T = TypeVar("T")

_CASE_HEADER = "# The case as parlep ran it, overrides included.\n"
_STATUS_KEYS = {"status", "stop_reason", "step", "time", "first_step", "energy_drift", "charge_drift"}
_ANALYSES = ("vortices.csv", "vortex_totals.csv", "spectrum.csv", "vortices.png", "spectrum.png")
_KEPT_CHECKPOINTS = 2
# The processes of a killed job may take a moment to go.
_LOCK_PATIENCE = 2.0


class Layout:
    """The names in a run's folder, and what can be learnt from them without changing anything."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        self.case = self.path / "case.toml"
        self.diagnostics = self.path / "diagnostics.csv"
        self.status = self.path / "status.json"
        self.stop = self.path / "STOP"
        self.index = self.path / "snapshots.xdmf"
        self.mesh = self.path / "mesh.h5"
        self.snapshots = self.path / "snapshots"
        self.checkpoints = self.path / "checkpoints"
        self.lock_file = self.path / ".lock"

    @staticmethod
    def numbered(folder: Path, suffix: str = ".h5") -> dict[int, Path]:
        """The snapshots or the checkpoints, by rising step."""
        found = (re.fullmatch(r"([0-9]{9,})" + re.escape(suffix), path.name) for path in folder.glob("*"))
        return dict(sorted((int(match[1]), folder / match[0]) for match in found if match))

    @staticmethod
    def name(step: int) -> str:
        return f"{step:09d}.h5"

    def holds_run(self) -> bool:
        return self._has_our_case() or bool(self.numbered(self.checkpoints))

    def last_status(self) -> dict[str, Any]:
        """The summary of the last stop; empty while a job runs, and after one was killed."""
        with suppress(OSError, ValueError):
            if isinstance(found := json.loads(self.status.read_bytes()), dict) and found.keys() >= _STATUS_KEYS:
                return found
        return {}

    def in_use(self) -> bool:
        """Whether another process holds the lock."""
        try:
            with self.lock_file.open("rb") as file:
                return not _try_lock(file.fileno(), fcntl.LOCK_SH)
        except OSError:
            return False

    def require_vacant(self) -> None:
        """Refuse a place where a new run would replace files that are not its own."""
        existing = next(path for path in (self.path.absolute(), *self.path.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is not a folder; choose another place for the output")
        ours = (
            self.case,
            self.diagnostics,
            self.status,
            self.index,
            self.mesh,
            *self.numbered(self.snapshots).values(),
        )
        for path in ours:
            if path.exists():
                raise InputError(f"{path} is not part of a run, and would be replaced; choose another folder")

    def _has_our_case(self) -> bool:
        return self.case.is_file() and self.case.read_bytes().startswith(_CASE_HEADER.encode())


class RunFolder(Layout):
    """A folder that a team writes to. Its methods are collective; as a context manager it gives up its lock at the end.

    The lock is the kernel's, on an open file, so it goes with the process however that ends.
    """

    def __init__(self, path: str | Path, team: Team) -> None:
        super().__init__(path)
        self.team = team
        self._lock: int | None = None

    def __enter__(self) -> RunFolder:
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on rank 0, and give all ranks its result or its error."""
        result: Any = None
        with self.team.together(), writing(self.path):
            if self.team.rank == 0:
                result = action()
        return self.team.broadcast(result)

    def claim(self, *, resume: bool, overwrite: bool) -> Checkpoint | None:
        """Refuse a folder that this job may not write to, and find the checkpoint to go on from. Changes nothing."""
        if resume and overwrite:
            raise InputError("resume and overwrite exclude each other; choose one")
        if not self.on_root(self._inspect) or overwrite:
            return None
        if not resume:
            raise InputError(
                f"{self.path} holds a run; continue it with --resume, replace it with --overwrite, "
                "or choose another folder"
            )
        return self._newest_whole

    def begin(self, case: str, after: int | None) -> None:
        """Store the case, and remove all that was written after a step, or at any step with None."""
        self.on_root(lambda: self._begin(case, after))

    def prune(self) -> None:
        def remove_old() -> None:
            for path in list(self.numbered(self.checkpoints).values())[:-_KEPT_CHECKPOINTS]:
                path.unlink(missing_ok=True)

        self.on_root(remove_old)

    def end(self, summary: dict[str, Any]) -> None:
        def write_status() -> None:
            write_text(self.status, json.dumps(summary, indent=2) + "\n")
            if summary["stop_reason"] in ("stop-file", "finished") and self.stop.is_file():
                self.stop.unlink(missing_ok=True)

        self.on_root(write_status)

    @cached_property
    def _newest_whole(self) -> Checkpoint | None:
        paths, status = self.on_root(lambda: (self.numbered(self.checkpoints), self.last_status()))
        damage: list[str] = []
        for path in reversed(paths.values()):
            try:
                checkpoint = Checkpoint.open(path, self.team)
            except DamagedError as error:
                damage.append(str(error))
                continue
            if damage:
                self.team.warn(f"{'; '.join(damage)}; resuming from {path}")
            return checkpoint
        if damage or status.get("checkpoint"):
            why = "; ".join(damage) or f"{self.checkpoints} holds none"
            raise InputError(f"no checkpoint to resume from: {why}; put back a copy, or start again with --overwrite")
        self.team.warn(f"{self.path} has no checkpoint yet, so the run starts again from its beginning")
        return None

    def _inspect(self) -> bool:
        """Whether the folder holds a run, which is then locked."""
        if self.holds_run():
            self._take_lock()
            return True
        self.require_vacant()
        return False

    def _take_lock(self) -> None:
        if self._lock is not None:
            return
        self._lock = os.open(self.lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + _LOCK_PATIENCE
        try:
            while not _try_lock(self._lock, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"{self.path} is in use by another job; wait for it, or stop it by creating {self.stop}"
                    )
                time.sleep(0.1)
        except OSError as error:
            self.team.warn(f"cannot lock {self.path} ({cause(error)}); make sure that no other job writes there")

    def _begin(self, case: str, after: int | None) -> None:
        if self._lock is None:
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            if self.holds_run():
                raise InputError(f"another job has just written a run to {self.path}; choose another folder")
        stale = [self.status, *map(partial, (self.case, self.diagnostics, self.mesh))]
        for folder in (self.checkpoints, self.snapshots):
            stale += [path for step, path in reversed(self.numbered(folder).items()) if after is None or step > after]
            stale += self.numbered(folder, ".h5" + PARTIAL).values()
        if after is None:
            stale += [self.diagnostics, self.index, self.mesh]
            if self.holds_run():  # in any other folder, files of these names are the user's own
                stale += [self.path / name for name in _ANALYSES]
        for path in stale:
            path.unlink(missing_ok=True)
        write_text(self.case, _CASE_HEADER + case)
        # This keeps room for the summary, which must be written even when the disk has filled up.
        partial(self.status).write_bytes(b" " * 4096)


def _try_lock(descriptor: int, kind: int) -> bool:
    """False if another process holds the lock. Raises OSError on a file system that has no locks."""
    try:
        fcntl.lockf(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True
