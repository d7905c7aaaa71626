"""General systems, their starts and their refusals do not depend on the ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from systems import RING, advanced, zakharov_kuznetsov

import parlep
from parlep.case import load

pytestmark = pytest.mark.mpi


def ring(*overrides, comm=None):
    case = load("ring-soliton", [*RING, *overrides])
    options = {"step": case.step, "initial": case.table["initial"], "solver": case.solver(), "local_energy": True}
    return parlep.Simulation(case.grid(comm), case.equation(), case.method(), **options)


def lump(u="sin(pi*x/10)*exp(-(x^2 + y^2)/6)/2", comm=None):
    grid = parlep.Grid(x=(-10, 10, 32), y=(-10, 10, 30), comm=comm)
    return parlep.Simulation(grid, zakharov_kuznetsov(), step=0.05, initial={"u": u}, local_energy=True)


def require_agreement(shared, alone):
    assert shared.grid.team.size > 1 == alone.grid.team.size
    whole = advanced(alone, 4).snapshot_arrays()
    for name, block in advanced(shared, 4).snapshot_arrays().items():
        assert abs(block - whole[name][shared.grid.local_slice]).max() < 1e-12, name
    row = shared.diagnostics()
    assert row | {"iterations": 0} == pytest.approx(alone.diagnostics() | {"iterations": 0}, rel=1e-14, abs=1e-12)
    assert row["local_energy_residual"] < 1e-12


@pytest.mark.parametrize("setting", ["kind=auto", "kind=newton-krylov", "fft=fftw"])
def test_the_ring_agrees_with_one_rank(setting):
    require_agreement(ring(f"solver.{setting}"), ring(comm=MPI.COMM_SELF))


def test_pinned_modes_agree_with_one_rank(caplog):
    shared = lump()
    require_agreement(shared, lump(comm=MPI.COMM_SELF))
    shared.check_resolution()
    assert "no solution" not in caplog.text


def test_a_mode_without_a_solution_is_refused_on_every_rank():
    with pytest.raises(parlep.InputError, match=r"no solution at wavenumber \(0, 4.08407\)"):
        lump("sin(13*pi*y/10)")


def test_the_ring_resumes_bit_for_bit(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path / "ring")
    whole, first, second = (load("ring-soliton", RING).simulation() for _ in range(3))
    whole.run(0.6)
    first.run(0.3, folder)
    assert second.run(0.6, folder, resume=True)["steps"] == 3
    assert all(np.array_equal(whole.state[name], second.state[name]) for name in "uvpq")
