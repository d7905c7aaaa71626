"""Write global arrays into an HDF5 file that does not depend on the ranks, and is whole once it has its name.

Rank 0 lays the file out alone, so that the ranks only fill in data and have nothing to disagree about.
"""

from __future__ import annotations

import math
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parlep.base.team import Team
from parlep.errors import OutputError
from parlep.formats.blocks import Region, whole
from parlep.formats.hdf5 import FORMAT_VERSION
from parlep.space.base import Mesh
from parlep.storage.disk import DeferringFile, partial, publish, writing
from parlep.storage.filling import LAYOUT, fill_in_turn, fill_together

_RECORD_BYTES = 16384
# Lustre's stripes are 1 MiB unless set otherwise, and GPFS's blocks at most 16 MiB.
_LEAST_ALIGNMENT, _MOST_ALIGNMENT = 2**20, 2**24


def driver(team: Team) -> str:
    """How the ranks reach a file: together through ``mpio``, or one after the other."""
    return "mpio" if team.size > 1 and h5py.get_config().mpi else "serial"


def describe_libraries() -> tuple[str, bool]:
    """The versions of h5py and HDF5, and whether they can write in parallel."""
    return f"h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version}", bool(h5py.get_config().mpi)


def placement(grid: Mesh, block: np.ndarray) -> tuple[Region, tuple[int, ...]]:
    """Where a block lies, and in an array of which shape. One that is no part of the grid is a whole array."""
    if block.shape == tuple(grid.local_shape):
        return tuple(grid.local_slice), tuple(grid.shape)
    return whole(block.shape), block.shape


def common_attributes(grid: Mesh) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "bounds": np.array(grid.bounds, float).ravel(),  # NetCDF has no attributes of two dimensions
        "fourier": int(grid.is_fourier),
        **({"boundary": ",".join(grid.boundaries)} if set(grid.boundaries) != {"periodic"} else {}),
    }


def write_snapshot(
    path: str | Path, grid: Mesh, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]
) -> None:
    """Write each rank's blocks of the named arrays, with the grid's coordinates and the given attributes.

    Collective. A failure on any rank raises `OutputError` on all, and leaves what had that name as it was.
    """
    path, team = Path(path), grid.team
    try:
        with team.together(), writing(path):
            if team.rank == 0:
                _lay_out(path, grid, arrays, attributes)
        blocks = {name: (block, placement(grid, block)[0]) for name, block in arrays.items()}
        (fill_together if driver(team) == "mpio" else fill_in_turn)(path, blocks, team)
        with team.together(), writing(path):
            if team.rank == 0:
                publish(path)
    except OutputError:
        if team.rank == 0:
            with suppress(OSError):
                partial(path).unlink()
        raise


def _lay_out(path: Path, grid: Mesh, arrays: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> None:
    shapes = {name: placement(grid, block)[1] for name, block in arrays.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    partial(path).unlink(missing_ok=True)
    _check_room(path, _RECORD_BYTES + sum(math.prod(shapes[name]) * arrays[name].itemsize for name in arrays))
    with DeferringFile(partial(path), "w+") as raw, h5py.File(raw, "w", libver=LAYOUT, **_alignment(path)) as file:
        for name, value in {**common_attributes(grid), **attributes}.items():
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        for axis in grid.axes:
            file.create_dataset(axis, data=grid.points[axis]).make_scale(axis)
        for name, block in arrays.items():
            allocated = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            allocated.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            allocated.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shapes[name], block.dtype, dcpl=allocated)
            if shapes[name] == tuple(grid.shape):
                for dimension, axis in zip(dataset.dims, grid.axes, strict=True):
                    dimension.attach_scale(file[axis])


def _check_room(path: Path, size: int) -> None:
    """Fail early and plainly where that can be foreseen; a quota or another writer can still stop the write itself."""
    disk = shutil.disk_usage(path.parent)
    if disk.total and disk.free < size:
        raise OSError(f"No space left on device ({size:,} bytes needed, {disk.free:,} free)")


def _alignment(path: Path) -> dict[str, int]:
    """Large arrays start on a stripe, whose size a parallel file system gives as a new file's block size."""
    stripe = min(max(partial(path).stat().st_blksize, _LEAST_ALIGNMENT), _MOST_ALIGNMENT)
    return {"alignment_threshold": stripe, "alignment_interval": stripe}
