"""A checkpoint is a snapshot that also holds its case, all that the next step needs, and a checksum of everything."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parlep.base.team import Team
from parlep.errors import InputError
from parlep.formats.blocks import read_into, weighted_sum
from parlep.formats.checksums import Sums, blaming, checksum, examine, share
from parlep.formats.failures import READ_ERRORS, DamagedError, cause
from parlep.formats.hdf5 import open_file
from parlep.space.base import Mesh
from parlep.storage.snapshots import common_attributes, placement, write_snapshot

__all__ = ["Checkpoint", "DamagedError", "write_checkpoint"]


@dataclass(frozen=True)
class Checkpoint:
    """What a checkpoint says about itself. Its arrays stay on disk until `read` asks for them."""

    path: Path
    step: int
    time: float
    case: str
    restart: dict[str, Any]
    history: dict[str, Any]
    checksum: str
    names: frozenset[str] = frozenset()  # of its arrays

    @classmethod
    def open(cls, path: Path, team: Team | None = None, *, verify: bool = True) -> Checkpoint:
        """Read a checkpoint and test its checksum, or raise `DamagedError`. The ranks of a team share the work."""
        attributes, names = examine(path, team, verify=verify)
        with blaming(path):
            restart, history = json.loads(attributes["restart"]), json.loads(attributes["history"])
            step, time = int(attributes["step"]), float(attributes["time"])
            return cls(path, step, time, attributes["case"], restart, history, attributes["checksum"], names)

    def has(self, name: str) -> bool:
        """Whether it holds an array of this name. One from an earlier release may lack what later ones store."""
        return name in self.names

    def read(self, grid: Mesh, name: str, out: np.ndarray) -> None:
        """Fill `out` with this rank's block of a stored array."""
        region, shape = placement(grid, out)
        try:
            with open_file(self.path) as file:
                if file[name].shape != shape:
                    raise ValueError(f"its shape is {file[name].shape}, not {shape}")
                read_into(out, file[name], region)
        except READ_ERRORS as error:
            raise InputError(f"cannot resume from '{name}' in {self.path}: {cause(error)}") from None


def write_checkpoint(path: Path, grid: Mesh, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> str:
    """Write as `write_snapshot` does, with a checksum, which is returned."""
    sums: Sums = {}
    for name, block in arrays.items():
        region, shape = placement(grid, block)
        sums[name] = (block.dtype.name, shape, weighted_sum(block, region, shape, is_block=True))
    for axis in grid.axes:
        sums[axis] = share(np.asarray(grid.points[axis]), grid.team)
    digest = checksum({**common_attributes(grid), **attributes}, sums, grid.team)
    write_snapshot(path, grid, arrays, {**attributes, "checksum": digest})
    return digest
