"""What a folder has to show: its saved states and its diagnostics. It only reads, so a job may be running there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from numbers import Real
from pathlib import Path

from parlep.base.checks import suggestion
from parlep.errors import InputError, log
from parlep.formats.failures import DamagedError
from parlep.running.history import History
from parlep.storage import Checkpoint, Layout
from parlep.storage.states import SavedState

_GROUND_STATE = "ground_state.h5"
_DERIVED = ("energy_density", "local_energy_residual")


class Source:
    """A run's folder, a ground state's folder, or one of the HDF5 files in them."""

    def __init__(self, path: str | Path, fields: Sequence[str] = ()) -> None:
        self.layout = layout = Layout(path)
        self._fields = [fields] if isinstance(fields, str) else list(dict.fromkeys(fields))
        self._snapshots = layout.numbered(layout.snapshots)
        self._checkpoints = layout.numbered(layout.checkpoints)
        self._lone: SavedState | None = None
        self._unreadable: set[Path] = set()
        if not (layout.holds_run() or self._snapshots):
            file = layout.path if layout.path.is_file() else layout.path / _GROUND_STATE
            if not file.exists():
                raise InputError(
                    f"{layout.path} holds no run; give the folder that `parlep run` or `parlep ground-state` wrote"
                )
            self._lone = SavedState.open(file)

    def state(self, time: float | None = None) -> SavedState | None:
        """The saved state nearest to a time; by default the newest, which may be a checkpoint."""
        if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
            raise InputError(f"time: must be a finite number, not {time!r:.60}")
        steps = sorted(self._snapshots | self._checkpoints, reverse=True)
        paths = (kind[step] for step in steps for kind in (self._snapshots, self._checkpoints) if step in kind)
        states = self._readable(paths)
        nearest = next(states, self._lone)
        if nearest is None or time is None:
            return nearest
        for earlier in states:
            if abs(earlier.time - time) > abs(nearest.time - time):
                break
            if earlier.step < nearest.step:
                nearest = earlier
        return nearest

    def snapshots(self, most: int | None = None) -> list[SavedState]:
        """All of them in order, or every so many, to keep to `most`."""
        paths = list(self._snapshots.values())
        return list(self._readable(paths[:: max(1, math.ceil(len(paths) / most)) if most else 1]))

    def names(self, states: Sequence[SavedState]) -> list[str]:
        """The arrays to draw: those asked for, or else all that the states share, with the fields first."""
        shared = [name for name in states[0].names if all(name in state.names for state in states)]
        for name in self._fields:
            if name not in shared:
                raise InputError(f"field: there is no {name!r:.60} to draw; {suggestion(str(name), shared)}")
        return self._fields or sorted(shared, key=_DERIVED.__contains__)

    def title(self, state: SavedState | None) -> str:
        name = self.layout.path.resolve().name
        if state is None:
            return f"{name}: no field has been saved"
        if state.path.name == _GROUND_STATE:
            return f"{state.path.resolve().parent.name}: ground state"
        return f"{name}: t = {state.time:.8g}{self._remark}"

    @cached_property
    def _remark(self) -> str:
        status = "running" if self.layout.in_use() else self.layout.last_status().get("status")
        return f" (run {status})" if status in ("stopped", "failed") else " (running)" * (status == "running")

    def history(self) -> History | None:
        """What the run conserves, and what it measures the drifts against. Only checkpoints hold it."""
        for path in reversed(self._checkpoints.values()):
            with suppress(DamagedError):
                return History.stored(Checkpoint.open(path, verify=False).history)
        return None

    def _readable(self, paths: Iterable[Path]) -> Iterator[SavedState]:
        for path in paths:
            try:
                yield SavedState.open(path)
            except DamagedError as error:
                if path.exists() and path not in self._unreadable:  # a running job removes old checkpoints
                    log.warning(f"{error}; it is left out")
                self._unreadable.add(path)
