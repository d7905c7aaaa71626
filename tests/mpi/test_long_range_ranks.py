"""Long-range terms on several ranks agree with NumPy and SciPy."""

import pytest
from mean_fields import ALONE, END, SOLID, TOGETHER, drifts, error, simulation
from mpi4py import MPI

import parlep

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("names", "fft"),
    [*((names, "auto") for names in ALONE), (TOGETHER, "fftw"), (SOLID, "auto"), (SOLID, "ducc0")],
    ids=str,
)
def test_a_run_agrees_with_numpy_and_keeps_its_books(names, fft):
    assert MPI.COMM_WORLD.size > 1
    sim = simulation(names, parlep.DensityCRK(6), step=0.02, solver=parlep.Solver(fft=fft))
    assert max(drifts(sim)) < 1e-14
    assert error(sim, names) < 1e-9


@pytest.mark.parametrize(
    ("method", "pace"),
    [(parlep.CRK(6), {"step": 0.025}), (parlep.Split(6), {"step": 0.025}), (parlep.DensityCRK(6), {"accuracy": 1e-10})],
    ids=str,
)
def test_each_method_agrees_across_a_restart(method, pace, tmp_path):
    folder = MPI.COMM_WORLD.bcast(str(tmp_path))
    for end in END / 2, END:
        sim = simulation(TOGETHER, method, **pace)
        sim.run(end, folder, resume=True)
    assert error(sim, TOGETHER) < 1e-9


def test_every_rank_refuses_a_kernel_that_one_finds_not_finite():
    equation = parlep.NLS(long_range={"kernel": "1/(kx^2 + abs(ky^2 - 9))", "periodic": True})
    with pytest.raises(parlep.InputError, match="not finite"):
        parlep.Simulation(parlep.Grid((0, "2*pi", 16), (0, "2*pi", 16)), equation, step=0.1, initial="1")


def test_a_ground_state_is_that_of_one_rank():
    sheet = {"kernel": "dipolar", "thickness": 0.5, "axis": [1, 1, 2], "strength": 5}
    equation = parlep.NLS(potential="(x^2 + y^2)/2", interaction="5*n^2", long_range=sheet)
    shared, alone = (
        parlep.ground_state(parlep.Grid((-7, 7, 35), (-7, 7, 38), comm=comm), equation, initial="exp(-x^2 - y^2)")
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.chemical_potential == pytest.approx(alone.chemical_potential, rel=1e-12)
