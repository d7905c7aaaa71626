"""Files do not depend on the ranks that write or read them."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parlep
from parlep.errors import InputError
from parlep.storage import Checkpoint, driver, write_checkpoint, write_snapshot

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
