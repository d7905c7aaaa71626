"""A walled box on several ranks agrees with its periodic twin on one."""

import pytest
from mpi4py import MPI
from twins import difference, pair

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
    assert walled.grid.integrate(walled.snapshot_arrays()["energy_density"]) == pytest.approx(start, rel=1e-13)
