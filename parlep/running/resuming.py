"""Where a simulation stands with respect to a folder: new to it, restored from it, or back for more."""

from __future__ import annotations

import tomllib

import numpy as np
import tomli_w

from parlep.errors import InputError
from parlep.running.evolution import Evolution
from parlep.running.history import History
from parlep.running.physics import Physics, with_start_of
from parlep.storage.checkpoints import Checkpoint
from parlep.storage.folder import RunFolder


def restore(sim: Evolution, folder: RunFolder, checkpoint: Checkpoint) -> None:
    """Put a simulation into a checkpoint's state. Its next run in that folder goes on from there."""

    def read(name: str, out: np.ndarray) -> None:
        with sim.grid.team.together():
            checkpoint.read(sim.grid, name, out)

    sim.restore(checkpoint.restart, read)
    sim.history = History.stored(checkpoint.history)
    sim.folder, sim.checksum, sim.is_saved = folder.path.resolve(), checkpoint.checksum, True


def enter(sim: Evolution, folder: RunFolder, *, resume: bool, overwrite: bool) -> int | None:
    """Claim a folder, and give the step of the checkpoint that the run goes on from, or None for a new run."""
    returning = not overwrite and sim.folder == folder.path.resolve()
    checkpoint = folder.claim(resume=resume or returning, overwrite=overwrite)
    if checkpoint is None:
        return None
    if returning and checkpoint.checksum == sim.checksum:
        has_new_start = sim.history is None  # assigned to before its first step
        return None if has_new_start else checkpoint.step
    if not resume:
        raise InputError(f"{folder.path} has changed since this simulation wrote there; pass resume or overwrite")
    stored = tomllib.loads(checkpoint.case)
    case = with_start_of(tomllib.loads(tomli_w.dumps(sim.case)), stored)
    if changed := Physics(case).changes(Physics(stored)):
        raise refusal(changed, checkpoint, "build the simulation as it was, or use `parlep resume`")
    _require_same_inputs(sim, checkpoint)
    restore(sim, folder, checkpoint)
    sim.case = case
    return checkpoint.step


def refusal(changed: list[str], checkpoint: Checkpoint, remedy: str) -> InputError:
    if all(key.startswith(("parameters.", "observables.")) for key in changed):
        remedy = "an observable may be added or dropped, so give the new one another name"
    return InputError(
        f"{', '.join(changed)}: a resumed run must keep its physics, and this differs from {checkpoint.path}; {remedy}"
    )


def _require_same_inputs(sim: Evolution, checkpoint: Checkpoint) -> None:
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
