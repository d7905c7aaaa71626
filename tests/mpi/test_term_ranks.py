"""Coupling, a kinetic matrix, a rotation in time, damping and loss on several ranks, against SciPy."""

import pytest
from mpi4py import MPI
from spinors import END, PROBLEMS, drifts, error

import parlep

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("name", ["spin-1", "all together"])
@pytest.mark.parametrize(("pace", "allowed"), [({"step": END / 30}, 1e-9), ({"accuracy": 1e-5}, 1e-5)], ids=str)
def test_shared_fields_agree_with_scipy_and_balance_their_books(name, pace, allowed):
    sim = PROBLEMS[name].simulation(parlep.DensityCRK(6), **pace)
    assert sim.grid.team.size == MPI.COMM_WORLD.size > 1
    first = sim.diagnostics()
    sim.run(END)
    assert error(name, sim) < allowed and max(drifts(name, first, sim.diagnostics())) < 1e-13


@pytest.mark.parametrize("terms", [{"damping": "where(x == 3, -1, 1)"}, {"kinetic": "1/hypot(kx, ky - 2)"}])
def test_a_fault_that_one_rank_sees_is_refused_by_all(terms):
    grid = parlep.Grid(x=(0, 256, 256), y=(0, 6.283185307179586, 64))
    with pytest.raises(parlep.InputError, match=f"equation.{next(iter(terms))}: is n"):
        parlep.Simulation(grid, parlep.NLS(**terms), initial=1, step=0.1)
