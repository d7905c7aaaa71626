"""Ground states, rotation, driving, pencils, noise and the warnings do not depend on the number of ranks."""

import h5py
import numpy as np
import pytest
from condensates import NOISY, SHAKEN, TRAP, cloud, imbalance, rows
from mpi4py import MPI

import parlep
from parlep.case import loads

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
SOLID = NOISY + " * exp(-z^2/8)"


@pytest.fixture(autouse=True)
def several_ranks():
    assert WORLD.size > 1


def assert_same(shared, alone, steps=3):
    found, expected = rows(shared, steps), rows(alone, steps)
    assert shared.state["psi"] == pytest.approx(alone.state["psi"][shared.grid.local_slice], abs=1e-13)
    assert found[-1] | {"iterations": 0} == pytest.approx(expected[-1] | {"iterations": 0}, abs=1e-12)
    assert max(row["local_energy_residual"] for row in found) < 1e-12
    assert imbalance(found) < 1e-13


def pair(*arguments, **settings):
    return [cloud(*arguments, **settings, step=0.01, comm=comm) for comm in (WORLD, MPI.COMM_SELF)]


@pytest.mark.parametrize("equation", [{}, {"potential": SHAKEN, "rotation": 0.7}])
def test_a_run_from_noise(equation):
    assert_same(*pair((23, 20), NOISY, **equation))


@pytest.mark.parametrize("fft", ["auto", "fftw"])
@pytest.mark.parametrize("equation", [{}, {"potential": SHAKEN, "rotation": 0.7, "drift": [0.1, 0.2, 0.3]}])
def test_three_axes(equation, fft):
    shared, alone = pair((11, 10, 9), SOLID, solver=parlep.Solver(fft=fft), **equation)
    if WORLD.size == 4:
        assert shared.grid.local_shape in [(6, 5, 9), (5, 5, 9)]
    assert_same(shared, alone)


def test_more_ranks_than_the_first_axis_has_points():
    assert_same(*pair((max(WORLD.size - 1, 2), 12, 9), SOLID, rotation=0.2))


def test_a_driven_run_in_three_axes_resumes(tmp_path):
    folder = WORLD.bcast(tmp_path)
    whole, first, second = (cloud((11, 10, 9), SOLID, potential=SHAKEN, rotation=0.7) for _ in range(3))
    whole.run(0.2)
    first.run(0.1, folder)
    second.run(0.2, folder, resume=True)
    assert np.array_equal(second.state["psi"], whole.state["psi"])
    assert second.work == whole.work
    WORLD.Barrier()


@pytest.mark.parametrize("points", [(23, 20), (11, 10, 9)])
def test_data_from_files_outlive_the_files_and_the_ranks(tmp_path, points):
    """Half a run on all ranks from files, and the rest on one without them, against a whole run from formulas."""
    folder, whole = WORLD.bcast(tmp_path), cloud(points, NOISY, step=0.01, rotation=0.7, comm=MPI.COMM_SELF)
    if WORLD.rank == 0:
        x, y, *_ = whole.grid.coordinates.values()
        np.save(folder / "v.npy", np.asfortranarray(np.broadcast_to((x**2 + y**2) / 2, points)))
        with h5py.File(folder / "start.h5", "w") as file:
            file.create_dataset("deep/wave", data=whole.state["psi"].astype(">c16"), compression="gzip")
    WORLD.Barrier()
    start, potential = parlep.FileArray(folder / "start.h5", "deep/wave"), parlep.FileArray(folder / "v.npy")
    cloud(points, start, step=0.01, rotation=0.7, potential=potential).run(0.03, folder / "run")
    WORLD.Barrier()
    if WORLD.rank == 0:
        start.path.unlink()
        potential.path.unlink()
        checkpoint = folder / "run/checkpoints/000000003.h5"
        rest = loads((folder / "run/case.toml").read_text()).simulation(comm=MPI.COMM_SELF, checkpoint=checkpoint)
        rest.run(0.06, folder / "run", resume=True)
        whole.run(0.06)
        assert rest.gather() == pytest.approx(whole.gather(), abs=1e-13)
    WORLD.Barrier()


@pytest.mark.parametrize("points", [(33, 30), (15, 14, 13)])
def test_a_ground_state(points):
    potential = {"u": "(x^2 + 2*y^2)/2" + " + z^2" * (len(points) == 3)}
    potential["v"] = potential["u"] + " + x/2"
    equation = parlep.NLS(
        fields=["u", "v"], potential=potential, interaction="5*n_u^2 + 4*n_v^2 + n_u*n_v", rotation=0.3
    )
    shared, alone = (
        parlep.ground_state(parlep.Grid(*[(-5, 5, n) for n in points], comm=comm), equation, initial=NOISY, normalize=1)
        for comm in (WORLD, MPI.COMM_SELF)
    )
    assert shared.residual < 1e-12
    assert shared.energy == pytest.approx(alone.energy, abs=1e-12)
    assert shared.chemical_potential == pytest.approx(alone.chemical_potential, abs=1e-12)
    assert abs(shared["v"]) == pytest.approx(abs(alone["v"][shared.grid.local_slice]), abs=1e-11)


def test_starts_and_modes():
    equation = parlep.NLS(potential="(x^2 + 1.2*y^2)/2", interaction="5*n^2", rotation=0.2)
    grids = [parlep.Grid((-6, 6, 25), (-6, 6, 22), comm=comm) for comm in (WORLD, MPI.COMM_SELF)]
    states = [parlep.ground_state(grid, equation, initial="exp(-x^2 - y^2)", normalize=1, starts=2) for grid in grids]
    assert states[0].start_energies == pytest.approx(states[1].start_energies, abs=1e-8)
    shared, alone = (parlep.modes(state, 3) for state in states)
    assert shared.frequencies == pytest.approx(alone.frequencies, abs=1e-10)
    assert abs(shared.u[2]["psi"]) == pytest.approx(abs(alone.u[2]["psi"][grids[0].local_slice]), abs=1e-5)


@pytest.mark.parametrize(
    ("equation", "cause"), [({"rotation": 1.1}, "too fast"), ({"interaction": "-20*n^2"}, "collapse")]
)
def test_every_rank_learns_that_there_is_no_minimum(equation, cause):
    with pytest.raises(parlep.SolveError, match=cause):
        parlep.ground_state(
            parlep.Grid(*[(-5, 5, 13)] * 3), parlep.NLS(potential=TRAP + " + z^2/2", **equation), initial=SOLID
        )


def test_the_warnings(caplog):
    for sim in pair((24, 25, 8), "exp(-x^2/4 - y^2/20 - z^2)"):
        caplog.clear()
        sim.check_resolution()
        words = ["grid.z.points", "widen grid.y"] if sim.grid.team.rank == 0 else []
        assert all(word in message for word, message in zip(words, caplog.messages, strict=True))
