"""The room that a run takes on the disk."""

from __future__ import annotations

import math
import shutil
from contextlib import suppress
from pathlib import Path

from parlep.base.sizes import size
from parlep.equations.base import Equation
from parlep.running.evolution import Evolution
from parlep.running.schedule import SLACK, Output
from parlep.space.base import Mesh
from parlep.space.cells import Cells
from parlep.storage.folder import RunFolder

# The bytes in a row of diagnostics.csv that has the usual columns.
_ROW_BYTES = 130
# A new checkpoint is whole before the older of the two goes.
_CHECKPOINTS = 3


class Footprint:
    """What a run writes over a span of time. With `steps` None, the number of steps is not known."""

    def __init__(
        self,
        grid: Mesh,
        equation: Equation,
        stages: int,
        local_energy: bool,
        output: Output,
        span: float,
        steps: int | None,
    ) -> None:
        def occasions(interval: float) -> int:
            return 1 + math.floor(min(span / interval + SLACK, 1e18 if steps is None else steps))

        points = math.prod(grid.shape)
        state = points * len(equation.fields) * equation.dtype.itemsize
        self.snapshot = state + (16 * points if local_energy else 0)
        self.snapshots = occasions(output.snapshots) if output.snapshots else 0
        self.mesh = 4 * points * max(len(grid.shape), 2) if self.snapshots else 0
        self.checkpoint = state * (1 + stages) + 8 * points * len(getattr(equation, "potential_data", ()))
        if isinstance(grid, Cells):  # cells add their unknowns at nodes and edges, and the last step's change in them
            self.checkpoint += 2 * state * (2 if equation.densities else 1) * (grid.nodes + 1) // grid.nodes
        self.rows = None if steps is None else steps + 1
        if output.diagnostics:
            self.rows = occasions(output.diagnostics)

    @property
    def total(self) -> int:
        rows = (self.rows or 0) * _ROW_BYTES
        return self.snapshots * self.snapshot + self.mesh + _CHECKPOINTS * self.checkpoint + rows

    def __str__(self) -> str:
        rows = "a row for each step" if self.rows is None else f"{self.rows} rows"
        return (
            f"about {size(self.total)}: {self.snapshots} snapshots of {size(self.snapshot)}, "
            f"up to {_CHECKPOINTS} checkpoints of {size(self.checkpoint)}, {rows}"
        )

    def shortage(self, path: Path, reused: int = 0) -> str | None:
        """A warning if the disk of a folder, which need not exist yet, has less room, counting `reused` bytes."""
        with suppress(OSError):
            disk = shutil.disk_usage(next(filter(Path.exists, (path, *path.absolute().parents))))
            if disk.total and disk.free + reused < self.total:
                return (
                    f"the disk of {path} has {size(disk.free)} free, but the run will write {self}; it will fail when "
                    "the disk is full, so take a longer output.snapshots or output.diagnostics, or another folder"
                )
        return None


def disk_warning(sim: Evolution, folder: RunFolder, output: Output, until: float, steps: int | None) -> str | None:
    """Whether the rest of a run fits, once the folder holds only what stays. Collective."""
    needs = Footprint(sim.grid, sim.equation, sim.method.stages, sim.local_energy, output, until - sim.time, steps)
    return folder.on_root(
        lambda: needs.shortage(folder.path, needs.checkpoint * len(folder.numbered(folder.checkpoints)))
    )
