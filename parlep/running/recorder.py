"""What a run writes, in an order that survives a kill at any moment.

Rows and snapshots reach the disk before the checkpoint of their step. A resumed run drops what came after its
checkpoint and writes it again, so its folder ends as that of an unbroken run.
"""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict

from parlep.running.evolution import Evolution
from parlep.running.history import History
from parlep.running.record import case_text, start_in_new_folder
from parlep.running.schedule import Output
from parlep.storage import RunFolder, driver, write_checkpoint, write_snapshot
from parlep.storage.table import Table
from parlep.storage.xdmf import update_index, write_mesh


class Recorder:
    """Writes one simulation's files. `add_row` and `flush` concern this rank alone; the rest is collective."""

    def __init__(
        self, sim: Evolution, folder: RunFolder, until: float, schedule: Output, checkpointed: int | None
    ) -> None:
        """`checkpointed` is the step of the checkpoint that the run goes on from, or None for a new run."""
        self.sim, self.folder = sim, folder
        self.checkpointed = checkpointed
        self.starts_from_snapshot = checkpointed is None and start_in_new_folder(sim)
        self.case = case_text(sim, until, schedule)
        self.seconds = 0.0
        self._table: Table | None = None

    def begin(self, columns: Mapping[str, float], history: History) -> None:
        folder, team = self.folder, self.folder.team
        after = None if self.checkpointed is None else self.sim.step_count

        def open_files() -> None:
            self._table = Table(folder.diagnostics, columns, None if after is None else history.last_row, team.warn)
            if after is not None and folder.index.exists():
                update_index(folder, after)

        if team.size > 1 and driver(team) == "serial":
            team.warn("h5py is serial, so the ranks write in turn; scripts/setup --cluster builds the parallel one")
        with self._timed():
            folder.begin(self.case, after)
            folder.on_root(open_files)

    def add_row(self, row: Mapping[str, float]) -> None:
        if self._table is not None:
            self._table.add(row)

    def flush(self, *, durable: bool = False) -> None:
        if self._table is not None:
            self._table.flush(durable=durable)

    def snapshot(self, attributes: Mapping[str, float]) -> None:
        sim, folder = self.sim, self.folder
        path = folder.snapshots / folder.name(sim.step_count)
        with self._timed():
            if not folder.on_root(folder.mesh.exists):
                write_mesh(folder.mesh, sim.grid)
            write_snapshot(path, sim.grid, sim.snapshot_arrays(), attributes)
            folder.on_root(lambda: update_index(folder, sim.step_count - 1, path))

    def checkpoint(self, attributes: Mapping[str, float], history: History) -> None:
        sim, folder = self.sim, self.folder
        with self._timed():
            self.sync()
            arrays, values = sim.restart_data()
            texts = {"case": self.case, "restart": json.dumps(values), "history": json.dumps(asdict(history))}
            path = folder.checkpoints / folder.name(sim.step_count)
            sim.checksum = write_checkpoint(path, sim.grid, sim.blocks | arrays, {**attributes, **texts})
            sim.folder, sim.is_saved, self.checkpointed = folder.path.resolve(), True, sim.step_count
            folder.prune()

    def sync(self) -> None:
        self.folder.on_root(lambda: self.flush(durable=True))

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.seconds += time.monotonic() - start
