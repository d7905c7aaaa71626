"""The stage solve, under the built-in loop and PETSc's SNES."""

import tracemalloc

import numpy as np
import pytest
from clouds import advanced, cloud, largest_drift

import parlep
from parlep.case import load

SOLVERS = [
    ("builtin", "fixed-point", "builtin"),
    ("builtin", "anderson", "builtin"),
    ("petsc", "fixed-point", "petsc/ngs"),
    ("petsc", "anderson", "petsc/anderson"),
    ("petsc", "newton-krylov", "petsc/newtonls"),
]
MAIN_SOLVERS = [("builtin", "auto"), ("petsc", "fixed-point"), ("petsc", "newton-krylov")]


@pytest.mark.parametrize(("driver", "kind", "name"), SOLVERS)
def test_every_solver_finds_the_same_steps(driver, kind, name):
    sim, expected = cloud(driver=driver, kind=kind), advanced(cloud(driver="builtin"), 20)
    assert largest_drift(sim, 20) < 1e-14
    assert sim.statistics()["solver"] == name
    assert abs(sim.gather() - expected.gather()).max() < 1e-13


@pytest.mark.parametrize(("driver", "kind"), MAIN_SOLVERS)
@pytest.mark.parametrize(
    ("case", "part", "energy", "charge_change", "error"),
    [("attractive", 1, 9.42477796077, 3.7e-7, 4.156e-2), ("repulsive", 1 / 20, 1.1591549431, 9.3e-5, None)],
)
def test_the_papers_first_experiments(driver, kind, case, part, energy, charge_change, error):
    """The long one's charge oscillates from the start, so a part shows it. scripts/reproduce runs the whole."""
    settings = load(case, [f"solver.driver={driver}", f"solver.kind={kind}"])
    sim = settings.simulation()
    rows = [sim.diagnostics()]
    while sim.time < part * settings.end - 1e-9:
        rows.append(advanced(sim, 1).diagnostics())
    change = {key: max(abs(row[key] / rows[0][key] - 1) for row in rows) for key in ("energy", "charge")}
    assert rows[0]["energy"] == pytest.approx(energy, abs=1e-10)
    assert change["energy"] < 1e-12 * part
    assert charge_change / 1.5 < change["charge"] < charge_change * 1.5
    assert error is None or max(row["error_max"] for row in rows) == pytest.approx(error, rel=0.01)


def test_auto_solves_steps_that_are_too_long_for_the_cheapest_solver():
    with pytest.raises(parlep.SolveError):
        advanced(cloud(step=0.7, interaction="4*n^2", kind="fixed-point"), 2)
    for step in (0.25, 0.7):
        assert largest_drift(cloud(step=step, interaction="4*n^2"), 2, every=1) < 1e-13


def test_auto_costs_no_more_than_the_cheapest_solver_where_that_is_quick():
    auto, cheapest = (
        advanced(cloud(step=0.02, kind=kind), 5).statistics()["sweeps"] for kind in ("auto", "fixed-point")
    )
    assert auto <= cheapest


@pytest.mark.parametrize(("driver", "kind", "_"), SOLVERS)
@pytest.mark.parametrize("options", [{"step": 30.0, "interaction": "-500*n^2"}, {"max_iterations": 2}])
def test_an_unconverged_step_is_never_accepted(driver, kind, _, options):
    sim = cloud(driver=driver, kind=kind, **options)
    before = sim.gather()
    with pytest.raises(parlep.SolveError, match=r"t = 0 did not converge.*residual of.*smaller time\.step"):
        sim.advance()
    assert sim.step_count == 0
    assert np.array_equal(sim.gather(), before)


def test_a_drive_that_stops_being_finite_is_named():
    sim = cloud(interaction="sqrt(0.12 - t)*n^2")
    with pytest.raises(parlep.SolveError, match=r"not finite during the step from t = 0\.1;"):
        advanced(sim, 3)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_convergence_ignores_the_scale_of_the_field(scale):
    plain = advanced(cloud(), 5)
    scaled = advanced(cloud(interaction=f"{1.5 / scale**2}*n^2", initial=scale * cloud().gather()), 5)
    assert abs(scaled.gather() / scale - plain.gather()).max() < 1e-13
    assert abs(scaled.statistics()["sweeps"] - plain.statistics()["sweeps"]) <= 2


@pytest.mark.parametrize(("driver", "kind", "_"), SOLVERS)
def test_an_empty_field_stays_empty(driver, kind, _):
    assert not advanced(cloud(initial="0", driver=driver, kind=kind), 2).gather().any()


def test_a_loose_tolerance_saves_sweeps_and_costs_energy():
    loose, tight = cloud(tolerance=1e-6), cloud()
    assert largest_drift(tight, 20) < 1e-14 < 1e-11 < largest_drift(loose, 20)
    assert loose.statistics()["sweeps"] < 0.6 * tight.statistics()["sweeps"]


@pytest.mark.parametrize("interaction", ["1.5*n^2", "3*(n - log(1 + n))"])
def test_the_jacobian_is_the_derivative_of_the_residual(interaction):
    stages = advanced(cloud(interaction=interaction), 1).evolution.integrator.stages
    at, (direction, exact, above, below) = stages.vector.copy(), np.zeros((4, stages.vector.size))
    stages.shaped(direction)[:] = np.random.default_rng(2).normal(size=(*stages.c.shape, 2)) @ [1, 1j]
    stages.jacobian(direction, exact)
    stages.residual(at + 1e-5 * direction, above)
    stages.residual(at - 1e-5 * direction, below)
    assert abs((above - below) / 2e-5 - exact).max() < 1e-9 < 1e-2 < abs(exact - direction).max()


@pytest.mark.parametrize(("driver", "kind", "_"), SOLVERS)
def test_steps_allocate_nothing_of_the_grids_size(driver, kind, _):
    sim = advanced(cloud(step=0.002, shape=(256, 256), driver=driver, kind=kind), 1)
    tracemalloc.start()
    try:
        sim.advance()
        stepping = tracemalloc.get_traced_memory()[1]
        sim.gather()
        copying = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert stepping < sim.state["psi"].nbytes / 8 < copying


def test_threads_change_no_bit():
    one, three = (advanced(cloud(step=0.002, shape=(256, 250), threads=threads), 2) for threads in (1, 3))
    assert np.array_equal(one.gather(), three.gather())


def test_fftw_agrees_with_the_default_transform():
    default, fftw = (advanced(cloud(shape=(33, 50), fft=fft), 5) for fft in ("auto", "fftw"))
    assert fftw.statistics()["transform"] == "mpi4py-fft"
    assert 0 < abs(default.gather() - fftw.gather()).max() < 1e-13
