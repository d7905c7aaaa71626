"""A checkpoint is a snapshot that also holds its case, all that the next step needs, and a checksum of everything."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parlep.base.team import Team
from parlep.errors import InputError
from parlep.storage.blocks import read_into, weighted_sum, whole
from parlep.storage.disk import cause
from parlep.storage.snapshots import check_version, common_attributes, placement, write_snapshot

if TYPE_CHECKING:
    from parlep.space.base import Mesh

# What h5py and NumPy raise on a file that is not what it should be.
READ_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, EOFError, OverflowError)

# By name: an array's type, its shape, and a share of its weighted sum.
Sums = dict[str, tuple[str, tuple[int, ...], int]]


class DamagedError(InputError):
    """A checkpoint that cannot be read, or that fails its checksum."""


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

    @classmethod
    def open(cls, path: Path, team: Team | None = None, *, verify: bool = True) -> Checkpoint:
        """Read a checkpoint and test its checksum, or raise `DamagedError`. The ranks of a team share the work."""
        if team is None:
            attributes, sums = _examine(path, 0, 1, verify)
            shares = [sums]
        else:
            with team.together():
                attributes, sums = _examine(path, team.rank, team.size, verify)
            shares = team.allgather(sums)
        try:
            stored = attributes.pop("checksum")
            if verify and stored != _checksum(attributes, shares):
                raise ValueError("it fails its checksum")
            restart, history = json.loads(attributes["restart"]), json.loads(attributes["history"])
            step, time = int(attributes["step"]), float(attributes["time"])
            return cls(path, step, time, attributes["case"], restart, history, stored)
        except READ_ERRORS as error:
            why = f"it lacks the attribute {error}" if isinstance(error, KeyError) else cause(error)
            raise DamagedError(f"{path} is damaged ({why})") from None

    def read(self, grid: Mesh, name: str, out: np.ndarray) -> None:
        """Fill `out` with this rank's block of a stored array."""
        region, shape = placement(grid, out)
        try:
            with h5py.File(self.path, "r") as file:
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
        sums[axis] = _share(np.asarray(grid.points[axis]), grid.team.rank, grid.team.size)
    checksum = _checksum({**common_attributes(grid), **attributes}, grid.team.allgather(sums))
    write_snapshot(path, grid, arrays, {**attributes, "checksum": checksum})
    return checksum


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """All the arrays in a file, by their full names."""
    found = {}
    file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
    return found


def _examine(path: Path, rank: int, ranks: int, verify: bool) -> tuple[dict[str, Any], Sums]:
    # Each rank opens the file on its own, so damage that only some of them meet cannot leave the others waiting.
    try:
        with h5py.File(path, "r") as file:
            check_version(file)
            attributes = {key: item.decode() if isinstance(item, bytes) else item for key, item in file.attrs.items()}
            return attributes, {name: _share(array, rank, ranks) for name, array in datasets(file).items() if verify}
    except InputError:
        raise
    except READ_ERRORS as error:
        raise DamagedError(f"{path} is damaged ({cause(error)})") from None


def _share(array: Any, rank: int, ranks: int) -> tuple[str, tuple[int, ...], int]:
    rows = array.shape[0]
    region = (slice(rank * rows // ranks, (rank + 1) * rows // ranks), *whole(array.shape[1:]))
    return array.dtype.name, array.shape, weighted_sum(array, region, array.shape, is_block=False)


def _checksum(attributes: Mapping[str, Any], shares: list[Sums]) -> str:
    arrays = {
        name: [kind, [int(length) for length in shape], sum(share[name][2] for share in shares) % 2**64]
        for name, (kind, shape, _) in shares[0].items()
    }
    plain = {name: np.asarray(value).tolist() for name, value in attributes.items()}
    return hashlib.sha256(json.dumps([plain, arrays], sort_keys=True).encode()).hexdigest()
