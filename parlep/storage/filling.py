"""The ranks write their blocks into a file that is laid out already, and wait until they are on the disk."""

from __future__ import annotations

import socket
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path

import h5py
import numpy as np

from parlep.base.failing import abort_unless_all_fail
from parlep.base.team import Team
from parlep.errors import OutputError
from parlep.formats.blocks import Region, extent, pieces
from parlep.formats.failures import cause
from parlep.formats.hdf5 import open_file
from parlep.storage.disk import DeferringFile, partial, reserve, sync, writing

# The oldest layout of HDF5 in which the library's own records carry checksums.
LAYOUT = ("v108", "v108")

# By the dataset's name: this rank's block, and where it lies.
Blocks = Mapping[str, tuple[np.ndarray, Region]]


def fill_in_turn(path: Path, blocks: Blocks, team: Team) -> None:
    """Each rank syncs before the next one opens the file, which may be on another host."""
    for turn in range(team.size):
        with team.together(), writing(path):
            if turn == team.rank:
                _require_reach(path, team)
                with DeferringFile(partial(path), "r+") as raw, h5py.File(raw, "r+", libver=LAYOUT) as file:
                    _write_alone(file, blocks)
                sync(partial(path))


def fill_together(path: Path, blocks: Blocks, team: Team) -> None:
    """All ranks write through MPI-IO, and then one rank of each host syncs.

    Collective writes let MPI-IO merge the blocks into few large writes. But when one of those fails on some ranks,
    OMPIO and ROMIO leave the others waiting inside it, and the job can only be aborted; OMPIO may also report success.
    So they are used only once the file's room is reserved, and are checked.
    """
    with team.together(), writing(path):
        _require_reach(path, team)
        is_reserved = team.rank == 0 and reserve(partial(path))
    is_collective, is_first_on_host = team.broadcast(is_reserved), _is_first_on_host(team)
    calls = team.max([len(list(pieces(region))) for _, region in blocks.values()])
    # Opening and closing are collective, but a rank whose own write fails still reaches the close.
    with (
        team.together(),
        writing(path),
        h5py.File(partial(path), "r+", libver=LAYOUT, driver="mpio", comm=team.comm) as file,
    ):
        if is_collective:
            try:
                _write_collectively(file, blocks, calls)
            except OSError as error:
                abort_unless_all_fail(team.comm, OutputError.status, f"cannot write {path}: {cause(error)}")
                raise
        else:
            _write_alone(file, blocks)
    with team.together(), writing(path):
        if is_first_on_host:
            sync(partial(path))
    if is_collective:
        with team.together(), writing(path):
            _check_ends(partial(path), blocks)


def _require_reach(path: Path, team: Team) -> None:
    """MPI-IO may hang in opening a file that only some ranks can open."""
    try:
        partial(path).open("r+b").close()
    except FileNotFoundError:
        raise OSError(
            f"rank {team.rank}, on {socket.gethostname()}, does not see the file that rank 0 made; "
            "choose an output folder on a file system that all nodes share"
        ) from None


def _write_alone(file: h5py.File, blocks: Blocks) -> None:
    datasets = {name: file[name] for name in blocks}
    for name, (block, region) in blocks.items():
        for inner, outer in pieces(region):
            datasets[name][outer] = block[inner]


def _write_collectively(file: h5py.File, blocks: Blocks, calls: np.ndarray) -> None:
    """Every rank makes the same number of calls, the last with nothing, which h5py's own slicing would skip."""
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    for (name, (block, region)), count in zip(blocks.items(), calls, strict=True):
        dataset = file[name].id
        for _, piece in zip_longest(range(int(count)), pieces(region)):
            values = np.zeros(1, block.dtype) if piece is None else np.ascontiguousarray(block[piece[0]])
            source, target = h5py.h5s.create_simple(values.shape), dataset.get_space()
            if piece is None:
                source.select_none()
                target.select_none()
            else:
                target.select_hyperslab(tuple(side.start for side in piece[1]), extent(piece[1]))
            dataset.write(source, target, values, dxpl=transfer)


def _check_ends(path: Path, blocks: Blocks) -> None:
    """Read back the last row of each piece, which is the first to be lost when a write stops short."""
    with open_file(path) as file:
        for name, (block, region) in blocks.items():
            for inner, outer in pieces(region):
                here, there = ((*(side.stop - 1 for side in part[:-1]), part[-1]) for part in (inner, outer))
                if file[name][there].tobytes() != block[here].tobytes():
                    raise OSError("MPI-IO did not write it all; look for a full disk or a used-up quota")


def _is_first_on_host(team: Team) -> bool:
    from mpi4py import MPI

    host = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        return host.Get_rank() == 0
    finally:
        host.Free()
