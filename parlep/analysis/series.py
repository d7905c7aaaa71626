"""The saved states that an analysis goes through, and the tables that it writes beside them."""

from __future__ import annotations

import csv
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from parlep.analysis.box import Box
from parlep.base.checks import choice, suggestion
from parlep.base.team import Team
from parlep.errors import InputError, log
from parlep.formats.failures import DamagedError, cause
from parlep.storage.disk import writing
from parlep.storage.folder import Layout
from parlep.storage.states import SavedState

if TYPE_CHECKING:
    from parlep.case.case import Case

T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 10.0
_ROWS_AT_ONCE = 2**14


def table_path(folder: str | Path, name: str) -> Path:
    """Where a table goes by default: into a folder, or beside a single file, with that file's name in front."""
    path = Path(folder).expanduser()
    return path.with_name(f"{path.stem}_{name}") if path.is_file() else path / name


class Series:
    """The snapshots of a run, a ground state, or one HDF5 file. Rank 0 lists them, so all ranks see the same ones."""

    def __init__(self, folder: str | Path, fields: Sequence[str], when: float | None, team: Team) -> None:
        if when is not None and not (isinstance(when, Real) and math.isfinite(when)):
            raise InputError(f"time: must be a finite number, not {when!r:.60}")
        self.path, self.team = Path(folder).expanduser(), team
        self.states: list[SavedState] = self._on_root(lambda: _saved_states(self.path))
        if when is not None:
            self.states = [min(self.states, key=lambda state: abs(state.time - when))]
        self.box: Box = self._on_root(lambda: Box.of(self.states[0]))
        self.fields: list[str] = self._on_root(lambda: _complex_fields(self.states[0], fields))

    def case(self) -> Case | None:
        """The case that the states came from, if it is known."""
        from parlep.case.loading import loads

        def text() -> str:
            stored = Layout(self.states[0].path.resolve().parent.parent).case
            in_run = self.states[0].path.resolve().parent.name == "snapshots" and stored.is_file()
            return stored.read_text(encoding="utf-8") if in_run else self.states[0].case()

        found = self._on_root(text)
        return loads(found, origin=str(self.path), timed=False) if found else None

    def each(self, analyse: Callable[[SavedState], T], progress: str) -> Iterator[tuple[SavedState, T]]:
        """Each state with its result. One that cannot be read is left out, as a resumed job may remove it."""
        left_out = 0
        for state in self._with_progress(choice(progress, "progress", ("auto", "bar", "lines", "none"))):
            try:
                yield state, analyse(state)
            except DamagedError as error:
                left_out += 1
                if left_out == len(self.states):
                    raise
                self.team.warn(f"{error}; it is left out")

    def destination(self, output: str | Path | None, name: str) -> Path:
        """The table's path. A place that cannot take it is refused now, before the work."""
        path = table_path(self.path, name) if output is None else Path(output).expanduser()

        def check() -> None:
            if path.suffix.lower() != ".csv" or path.is_dir() or path.name == Layout(self.path).diagnostics.name:
                raise InputError(f"output: {str(path)!r:.200} must name a .csv file other than the run's diagnostics")
            existing = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
                raise InputError(f"output: cannot write in {existing}; name a .csv file elsewhere")

        self._on_root(check)
        return path

    def write(self, path: Path, rows: np.ndarray) -> None:
        """Replace a CSV file in one step. Collective."""
        self._on_root(lambda: _write_table(path, rows))

    def _on_root(self, action: Callable[[], T]) -> T:
        results = []
        with self.team.together():
            try:
                if self.team.rank == 0:
                    results.append(action())
            except OSError as error:
                raise InputError(f"cannot read {error.filename or self.path}: {cause(error)}") from None
        return self.team.broadcast(results)[0]

    def _with_progress(self, style: str) -> Iterator[SavedState]:
        if style == "auto":
            style = "bar" if sys.stderr is not None and sys.stderr.isatty() else "lines"
        if style == "none" or self.team.rank > 0:
            yield from self.states
        elif style == "bar":
            from tqdm import tqdm

            yield from tqdm(self.states, unit="snapshot", dynamic_ncols=True, leave=False)
        else:
            shown = -math.inf
            for number, state in enumerate(self.states, 1):
                if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
                    shown = time.monotonic()
                    print(f"parlep: snapshot {number} of {len(self.states)}, t = {state.time:g}", file=sys.stderr)
                yield state


def _saved_states(path: Path) -> list[SavedState]:
    layout = Layout(path)
    if path.suffix.lower() == ".toml" or not path.exists():
        found = "is a case, not its result" if path.exists() else "does not exist"
        raise InputError(f"{path} {found}; give the folder that `parlep run` or `parlep ground-state` wrote")
    files = [path] if path.is_file() else list(layout.numbered(layout.snapshots).values())
    if not files and (path / "ground_state.h5").is_file():
        files = [path / "ground_state.h5"]
    if not files and layout.holds_run():
        newest = [*layout.numbered(layout.checkpoints).values()][-1:]
        other = f", or name the checkpoint {newest[0]} in place of the folder" if newest else ""
        raise InputError(f"{path} holds no snapshots; run with output.snapshots set to the time between them{other}")
    if not files:
        raise InputError(f"{path} holds no snapshots; give the folder that `parlep run` or `parlep ground-state` wrote")
    states = []
    for file in files:
        try:
            states.append(SavedState.open(file))
        except DamagedError as error:
            if file == files[-1] and not states:
                raise
            log.warning(f"{error}; it is left out")
    return states


def _complex_fields(state: SavedState, wanted: Sequence[str]) -> list[str]:
    corner = [slice(0, 1)] * len(state.shape)
    found = [name for name in state.names if np.iscomplexobj(state.read(name, *corner))]
    if not found:
        raise InputError(
            f"{state.path} holds only real fields ({', '.join(state.names)}); "
            "vortices and spectra need a complex wave function, as the Schrödinger family has"
        )
    wanted = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in wanted:
        if name not in found:
            raise InputError(f"field: there is no complex field {name!r:.60}; {suggestion(str(name), found)}")
    return wanted or found


def _write_table(path: Path, rows: np.ndarray) -> None:
    draft = path.absolute().with_name(f".{path.name}-{os.getpid()}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w", newline="", encoding="utf-8") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(rows.dtype.names or ())
                for start in range(0, len(rows), _ROWS_AT_ONCE):
                    writer.writerows(rows[start : start + _ROWS_AT_ONCE].tolist())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def records(columns: dict[str, object]) -> np.ndarray:
    """A structured array with these columns. A single value fills its column."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(column)) for column in columns.values()))
    rows = np.empty(len(arrays[0]), [(name, array.dtype) for name, array in zip(columns, arrays, strict=True)])
    for name, array in zip(columns, arrays, strict=True):
        rows[name] = array
    return rows
