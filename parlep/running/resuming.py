"""Where a simulation stands with respect to a folder: new to it, restored from it, or back for more."""

from __future__ import annotations

import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import tomli_w

from parlep.errors import InputError
from parlep.running.history import History
from parlep.running.schedule import Output
from parlep.simulation import FIRST_SNAPSHOT, Simulation
from parlep.storage import Checkpoint, RunFolder


@dataclass
class Bookmark:
    """What a simulation's next run takes over from its last: the history, and which checkpoint it left where."""

    history: History | None = None
    folder: Path | None = None
    checksum: str | None = None


_bookmarks: WeakKeyDictionary[Simulation, Bookmark] = WeakKeyDictionary()


def bookmark(sim: Simulation) -> Bookmark:
    return _bookmarks.setdefault(sim, Bookmark())


def restore(sim: Simulation, folder: RunFolder, checkpoint: Checkpoint) -> None:
    """Put a simulation into a checkpoint's state. Its next run in that folder goes on from there."""

    def read(name: str, out: np.ndarray) -> None:
        with sim.grid.team.together():
            checkpoint.read(sim.grid, name, out)

    sim.restore(checkpoint.restart, read)
    _bookmarks[sim] = Bookmark(History(**checkpoint.history), folder.path.resolve(), checkpoint.checksum)


def enter(sim: Simulation, folder: RunFolder, *, resume: bool, overwrite: bool) -> int | None:
    """Claim a folder, and give the step of the checkpoint that the run goes on from, or None for a new run."""
    mark = bookmark(sim)
    returning = not overwrite and mark.folder == folder.path.resolve()
    checkpoint = folder.claim(resume=resume or returning, overwrite=overwrite)
    if checkpoint is None:
        return None
    if returning and checkpoint.checksum == mark.checksum:
        return checkpoint.step
    if not resume:
        raise InputError(f"{folder.path} has changed since this simulation wrote there; pass resume or overwrite")
    stored, ours = tomllib.loads(checkpoint.case), tomllib.loads(tomli_w.dumps(sim.case))
    if changed := [key for key in ("parameters", "grid", "equation") if stored.get(key) != ours.get(key)]:
        raise InputError(
            f"{changed[0]}: {ours.get(changed[0])} is not what {checkpoint.path} has, {stored.get(changed[0])}; "
            "build the simulation as it was, or use `parlep resume`"
        )
    _require_same_inputs(sim, checkpoint)
    restore(sim, folder, checkpoint)
    return checkpoint.step


def _require_same_inputs(sim: Simulation, checkpoint: Checkpoint) -> None:
    """A case cannot spell out a potential that is an array or a function, so its values are compared."""
    with sim.grid.team.together():
        for name, ours in sim.model.stored_arrays().items():
            if name.startswith("inputs/"):
                checkpoint.read(sim.grid, name, stored := np.empty_like(ours))
                if abs(ours - stored).max() > 1e-13 * abs(stored).max():
                    raise InputError(
                        f"equation.potential: its values are not those in {checkpoint.path}; "
                        "build the simulation as it was, or use `parlep resume`"
                    )


def starts_from_snapshot(sim: Simulation) -> bool:
    """Whether the case leaves some initial data, given in Python, to the run's own first snapshot."""
    return FIRST_SNAPSHOT in sim.case.get("initial", {}).values()


def case_text(sim: Simulation, until: float, schedule: Output) -> str:
    """The case file that repeats or resumes this run."""
    output = {name: value for name, value in asdict(schedule).items() if value is not None}
    time = {**sim.case.get("time", {}), "end": until}
    return tomli_w.dumps({**sim.case, "time": time, "output": {**output, "local_energy": bool(sim.local_energy)}})
