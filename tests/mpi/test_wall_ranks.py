"""A walled box on several ranks agrees with its periodic twin on one."""

import pytest
from mpi4py import MPI
from twins import LARGE, currents, difference, pair

import parlep

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    "boundaries",
    [("dirichlet", "neumann"), ("periodic", "dirichlet"), ("neumann", "dirichlet", "periodic")],
    ids="-".join,
)
def test_a_box_agrees_with_its_twin(boundaries):
    assert MPI.COMM_WORLD.size > 1
    walled, twin = pair(boundaries, parlep.CRK(4), MPI.COMM_SELF, local_energy=True)
    start = walled.diagnostics()["energy"]
    assert difference(walled, twin) < 1e-12
    row = walled.diagnostics()
    assert row["energy"] == pytest.approx(start, rel=1e-13)
    assert row["local_energy_residual"] < 1e-11 * start
    assert walled.momentum() == pytest.approx(currents(walled), abs=1e-11)
    assert walled.grid.integrate(walled.snapshot_arrays()["energy_density"]) == pytest.approx(start, rel=1e-13)


@pytest.mark.parametrize("method", [parlep.CRK(4), parlep.DensityCRK(4), parlep.Split(4)], ids=repr)
def test_each_method_agrees_with_its_twin_on_the_generated_transform(method):
    walled, twin = pair(("neumann", "dirichlet"), method, MPI.COMM_SELF, sides=LARGE)
    assert walled.statistics()["fft"] == "generated"
    assert difference(walled, twin, steps=3) < 1e-12


def test_an_accuracy_is_met_across_a_restart(tmp_path):
    folder = MPI.COMM_WORLD.bcast(str(tmp_path))
    for end in 0.01, 0.02:
        walled, twin = pair(("dirichlet", "neumann"), None, MPI.COMM_SELF, step=None, accuracy=1e-12)
        walled.run(end, folder, resume=True)
    twin.run(0.02)
    assert difference(walled, twin, steps=0) < 1e-11


def test_the_hard_boxs_ground_state():
    """It is uniform along y, and so has the μ of Jacobi's sn that `tests/test_walls.py` computes."""
    grid = parlep.Grid(x=(0, 1, 32), y=(0, 1, 8), boundary={"x": "dirichlet", "y": "neumann"})
    guess = "x*(1 - x)*(2 + y)"
    ground = parlep.ground_state(grid, parlep.NLS(interaction="50/2*n^2"), initial=guess, normalize=1)
    assert ground.chemical_potential == pytest.approx(66.2829405031, abs=1e-9)
