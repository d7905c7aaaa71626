"""Files do not depend on the ranks that write or read them."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parlep
from parlep.errors import InputError
from parlep.space.sources import regridded
from parlep.storage import Checkpoint, driver, filling, write_checkpoint, write_snapshot

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
ATTRIBUTES = {"step": 0, "time": 0.0, "case": "", "restart": "{}", "history": "{}"}


@pytest.fixture
def shared(tmp_path):
    assert WORLD.size > 1
    yield WORLD.bcast(tmp_path)
    WORLD.Barrier()


def grid_of(shape, comm=None):
    return parlep.Grid(*[(0, 2 * np.pi, points) for points in shape], comm=comm)


def wave(grid):
    return np.exp(1j * sum(grid.coordinates.values())) + np.sin(2 * grid.coordinates["y"])


@pytest.mark.parametrize("shape", [(33, 50), (7, 6, 5)])
def test_all_ranks_write_the_file_that_one_does(shared, shape):
    grid, values = grid_of(shape), np.random.default_rng(0).normal(size=shape) * (1 + 2j)
    assert driver(grid.team) == "mpio"
    together = write_checkpoint(shared / "all.h5", grid, {"psi": values[grid.local_slice]}, ATTRIBUTES)
    alone = write_checkpoint(shared / f"{WORLD.rank}.h5", grid_of(shape, MPI.COMM_SELF), {"psi": values}, ATTRIBUTES)
    assert together == alone == Checkpoint.open(shared / "all.h5", grid.team).checksum
    with h5py.File(shared / "all.h5") as file:
        assert np.array_equal(file["psi"], values)


@pytest.mark.parametrize(("old", "new"), [((9, 10), (33, 14)), ((12, 9), (5, 6)), ((5, 6, 5), (8, 5, 7))])
def test_interpolation_across_ranks(shared, old, new):
    write_snapshot(shared / "a.h5", grid_of(old), {"psi": wave(grid_of(old))}, {})
    block = parlep.FileArray(shared / "a.h5").read(grid_of(new), "psi", "initial.psi")
    assert block == pytest.approx(wave(grid_of(new)), abs=1e-13)


def test_a_nan_in_one_block_is_refused_on_every_rank(shared):
    values = np.ones((12, 5))
    values[11, 2] = np.nan
    if WORLD.rank == 0:
        np.save(shared / "a.npy", np.asfortranarray(values))
    WORLD.Barrier()
    with pytest.raises(InputError, match=r"index \[11, 2\]"):
        parlep.FileArray(shared / "a.npy").read(grid_of((12, 5)), "psi", "initial.psi")


@pytest.fixture(params=[True, False], ids=["collective", "independent"])
def can_reserve(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(filling, "reserve", lambda path: False)


def test_a_rank_with_fewer_pieces_than_the_others_leaves_nobody_waiting(shared, can_reserve):
    # A call to HDF5 takes 2^20 points, or 16 of these rows; only the first rank has a 17th.
    grid = grid_of((16 * WORLD.size + 1, 2**16))
    rows, columns = np.ix_(*[np.arange(part.start, part.stop) for part in grid.local_slice])
    write_snapshot(shared / "a.h5", grid, {"u": rows * 2.0**16 + columns}, {})
    with h5py.File(shared / "a.h5") as file:
        assert np.array_equal(file["u"][...].ravel(), np.arange(np.prod(grid.shape)))
        assert file["u"].id.get_offset() % 2**20 == 0


def test_one_rank_of_a_host_syncs(shared, monkeypatch):
    synced, grid = [], grid_of((12, 5))
    monkeypatch.setattr(filling, "sync", synced.append)
    write_snapshot(shared / "a.h5", grid, {"psi": wave(grid)}, {})
    assert WORLD.allreduce(len(synced)) == 1


def cloud(grid):
    return np.exp(-sum((axis - 0.5) ** 2 for axis in grid.coordinates.values()) / 2 + 0.5j * grid.coordinates["y"])


@pytest.mark.parametrize("axes", [2, 3])
def test_a_state_moves_to_a_larger_box_across_ranks(shared, axes):
    small = parlep.Grid(*[(-8, 9, points) for points in (41, 44, 40)[:axes]])
    large = parlep.Grid(*[(-13, 12, points) for points in (64, 61, 60)[:axes]])
    write_snapshot(shared / "a.h5", small, {"psi": cloud(small)}, {})
    from_file = parlep.FileArray(shared / "a.h5").read(large, "psi", "initial.psi")
    for block in (from_file, regridded(cloud(small), small, large, "initial.psi")):
        assert np.abs(block - cloud(large)).max() < 1e-10


def test_each_rank_reads_its_block_of_a_transposed_file(shared):
    grid, values = grid_of((13, 7)), np.arange(91.0).reshape(13, 7)
    if WORLD.rank == 0:
        np.savez(shared / "a.npz", psi=values.T[::-1], x=grid.points["x"], y=grid.points["y"][::-1])
    WORLD.Barrier()
    assert np.array_equal(parlep.FileArray(shared / "a.npz").read(grid, "psi", "initial.psi"), values[grid.local_slice])
