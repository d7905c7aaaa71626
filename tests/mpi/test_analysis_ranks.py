"""Vortices and spectra do not depend on the ranks."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from whirls import periodic_four, ring, saved, worst_miss

import parlep
from parlep.analysis.spectra import PARTS, spectrum
from parlep.analysis.vortices import vortices

pytestmark = pytest.mark.mpi


@pytest.fixture
def shared(tmp_path):
    assert MPI.COMM_WORLD.size > 1
    return Path(MPI.COMM_WORLD.bcast(str(tmp_path)))


def test_vortices_between_every_two_rows_are_found_once(shared):
    grid = parlep.Grid(x=(-8, 8, 26), y=(-8, 8, 28))
    cell, placed = 16 / 26, []
    for step in range(13):
        field, places = periodic_four((step + 0.6) * cell, -0.2, 16)
        saved(shared, grid, step, step, psi=field)
        placed.append(places)
    rows = vortices(shared)
    assert max(worst_miss(rows[rows["time"] == step], places, 16) for step, places in enumerate(placed)) < cell / 20
    assert len(set(rows["track"])) == 4


def test_vortices_imprinted_on_a_coarser_file_are_found_where_they_were_put(shared):
    coarse, fine = (parlep.Grid(x=(-8, 8, n), y=(-8, 8, n)) for n in (32, 50))
    saved(shared / "rest", coarse, psi=lambda x, y: np.exp(-(x**2 + y**2) / 8))
    placed = [(0.03, 1.2, 1), (-2.6, -0.7, -1)]
    times = "*".join(f"vortex({x}, {y}, {charge}, 0.5)" for x, y, charge in placed)
    initial = parlep.FileArray(shared / "rest/snapshots/000000000.h5", times=times)
    saved(shared, fine, psi=lambda x, y: parlep.Simulation(fine, parlep.NLS(), step=1, initial=initial).state["psi"])
    assert worst_miss(vortices(shared), placed) < 16 / 50 / 10


@pytest.mark.parametrize("axes", [2, 3])
def test_tables_agree_with_one_rank(axes, shared, tmp_path):
    grid = parlep.Grid(*[(-9, 9, 25), (-9, 9, 28), (-9, 9, 26)][:axes])
    saved(shared, grid, psi=ring(3, 0.3) if axes == 3 else periodic_four(1, 2, 18)[0])
    for analyse, columns in ((vortices, ("x", "y", "charge", "track")), (spectrum, (*PARTS, "occupation"))):
        together, alone = analyse(shared), analyse(shared, tmp_path / "alone.csv", comm=MPI.COMM_SELF)
        assert len(alone) >= 4
        for name in columns:
            assert together[name] == pytest.approx(alone[name], abs=1e-11), name
