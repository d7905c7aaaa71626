"""A run does not depend on the number of ranks."""

import numpy as np
import pytest
from clouds import advanced, cloud
from mpi4py import MPI

import parlep

pytestmark = pytest.mark.mpi
SHAPE = (33, 50)


def test_there_are_several_ranks():
    assert MPI.COMM_WORLD.size > 1


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "fixed-point"},
        {"kind": "anderson"},
        {"kind": "newton-krylov"},
        {"kind": "anderson", "driver": "builtin"},
        {"fft": "fftw"},
        {"threads": 2},
    ],
    ids=str,
)
def test_ranks_agree_with_one(options):
    shared, alone = advanced(cloud(shape=SHAPE, **options), 5), advanced(cloud(shape=SHAPE, comm=MPI.COMM_SELF), 5)
    assert shared.state["psi"].size < np.prod(SHAPE)
    assert abs(shared.state["psi"] - alone.gather()[shared.grid.local_slice]).max() < 1e-12
    assert shared.diagnostics() | {"iterations": 0} == pytest.approx(alone.diagnostics() | {"iterations": 0}, abs=1e-12)
    assert shared.statistics()["transform"] == "mpi4py-fft"


@pytest.mark.parametrize("shape", [SHAPE, (4, 5), (130, 301), (600, 420)])
def test_derivatives_on_any_division(shape):
    grid = parlep.Grid(x=(0, 3, shape[0]), y=(-1, 1, shape[1]))
    whole = np.random.default_rng(3).normal(size=(*shape, 2)) @ [1, 1j]
    for axis, (name, length) in enumerate((("x", 3), ("y", 2))):
        k = np.expand_dims(2 * np.pi * np.fft.fftfreq(shape[axis], length / shape[axis]), 1 - axis)
        expected = np.fft.ifft(1j * k * np.fft.fft(whole, axis=axis), axis=axis)
        result = grid.derivative(whole[grid.local_slice], name)
        assert abs(result - expected[grid.local_slice]).max() < 1e-14 * abs(expected).max()


def test_only_rank_zero_gathers():
    shared, alone = cloud(shape=SHAPE), cloud(shape=SHAPE, comm=MPI.COMM_SELF)
    whole = shared.gather("psi")
    assert np.array_equal(whole, alone.gather()) if MPI.COMM_WORLD.rank == 0 else whole is None


def test_a_failed_step_fails_on_every_rank():
    with pytest.raises(parlep.SolveError, match="did not converge"):
        cloud(step=30.0, interaction="-500*n^2", max_iterations=10).advance()
