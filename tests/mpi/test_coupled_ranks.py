"""Coupled fields and their local energy law do not depend on the ranks."""

import numpy as np
import pytest
from clouds import unlike_fields
from mpi4py import MPI

import parlep
from parlep.case import load

pytestmark = pytest.mark.mpi


def mixture(method, comm=None):
    equation, initial = unlike_fields()
    grid = parlep.Grid(x=(-6, 6, 35), y=(-6, 6, 38), comm=comm)
    return parlep.Simulation(grid, equation, method, step=0.1, initial=initial, exact=initial, local_energy=True)


@pytest.mark.parametrize(
    ("method", "holds"), [(parlep.CRK(4), True), (parlep.CRK(nodes=[0.1, 0.7]), True), (parlep.Gauss(4), False)]
)
def test_two_fields_agree_with_one_rank(method, holds):
    assert MPI.COMM_WORLD.size > 1
    shared, alone = mixture(method), mixture(method, MPI.COMM_SELF)
    for _ in range(3):
        shared.advance()
        alone.advance()
    whole = alone.snapshot_arrays()
    for name, block in shared.snapshot_arrays().items():
        assert np.abs(block - whole[name][shared.grid.local_slice]).max() < 1e-12, name
    row = shared.diagnostics()
    assert row | {"iterations": 0} == pytest.approx(alone.diagnostics() | {"iterations": 0}, abs=1e-12)
    assert row["local_energy_residual"] < 1e-12 if holds else row["local_energy_residual"] > 1e-7


def test_one_axis_is_refused_on_every_rank():
    with pytest.raises(parlep.InputError, match=r"one axis cannot be divided .* run it in one process"):
        load("three-solitons").simulation()
