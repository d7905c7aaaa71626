"""What one rank does to the state, all ranks account for."""

import numpy as np
import pytest
from clouds import cloud
from mpi4py import MPI

pytestmark = pytest.mark.mpi(min_size=2)


def test_an_assignment_on_one_rank_counts_as_work_on_all():
    sim = cloud()
    sim.run(0.1)
    before = sim.energy()
    if MPI.COMM_WORLD.rank == 1:
        sim.state["psi"][:] *= 0.999
    summary = sim.run(0.2)
    assert sim.work == pytest.approx(sim.energy() - before, abs=1e-13)
    assert abs(sim.work) > 1e-4
    assert summary["energy_drift"] < 1e-13
    assert summary["assignments"] == [0.1]


def test_a_whole_field_can_be_assigned_on_any_number_of_ranks():
    sim, whole = cloud(), cloud(comm=MPI.COMM_SELF).gather()[::-1]
    sim.state["psi"] = whole
    assert np.array_equal(sim.state["psi"], whole[sim.grid.local_slice])
