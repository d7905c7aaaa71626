"""The density scheme with a loose solve, after which the projection puts the energy and the charges back."""

from functools import cache

import numpy as np
import pytest
from clouds import advanced, cloud, departures, relative_error
from families import FAMILIES, displaced_oscillator, fields, in_si_units, member

import parlep
from parlep import CRK, DensityCRK


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_energy_and_charges_stay_at_round_off_and_the_rest_within_the_tolerance(name, tolerance):
    loose, tight = member(name, DensityCRK(4), tolerance=tolerance), advanced(member(name, DensityCRK(4)), 10)
    found = departures(loose, 10)
    assert max(found["energy"], found["charge"]) < 2e-14
    assert max(found["local energy"], found["local charge"]) < 10 * tolerance / loose.step
    # The filter also takes from modes that the step cannot resolve, but far less than the step's own error.
    step_error = relative_error(fields(advanced(member(name, DensityCRK(4), 0.025), 20)), fields(tight))
    assert relative_error(fields(loose), fields(tight)) < 10 * tolerance + step_error / 100
    assert loose.statistics()["sweeps"] < tight.statistics()["sweeps"]


@pytest.mark.parametrize(
    ("driver", "kind"), [("builtin", "anderson"), ("petsc", "fixed-point"), ("petsc", "newton-krylov")]
)
def test_every_solver_may_stop_early(driver, kind):
    sim = cloud(DensityCRK(4), driver=driver, kind=kind, tolerance=1e-6)
    found = departures(sim, 10)
    assert max(found["energy"], found["charge"]) < 2e-14
    assert relative_error(sim.gather(), advanced(cloud(DensityCRK(4)), 10).gather()) < 1e-5


def test_the_summary_says_what_the_local_laws_hold_to():
    tight, loose, unprojected = (
        cloud(method, tolerance=tolerance).run(0.5, progress="none")
        for method, tolerance in ((DensityCRK(4), "round-off"), (DensityCRK(4), 1e-5), (CRK(4), 1e-5))
    )
    assert (tight["local_law_tolerance"], loose["local_law_tolerance"]) == ("round-off", 1e-5)
    assert max(loose["energy_drift"], loose["charge_drift"]) < 2e-14 < 1e-10 < unprojected["energy_drift"]
    assert departures(cloud(DensityCRK(4), tolerance=1e-5), 5)["local energy"] > 1e-9


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_si_units_change_nothing(tolerance):
    sim, factor = in_si_units(DensityCRK(4), tolerance=tolerance)
    found, expected = departures(sim, 10), advanced(member("line", DensityCRK(4), tolerance=tolerance), 10)
    assert max(found["energy"], found["charge"]) < 2e-14
    assert relative_error(factor * sim.gather(), expected.gather()) < tolerance / 10
    assert abs(sim.statistics()["sweeps"] - expected.statistics()["sweeps"]) <= 2


@pytest.mark.parametrize("offset", [-500, 1e6])
def test_a_constant_in_the_potential_changes_nothing(offset):
    sim = displaced_oscillator(DensityCRK(), offset, tolerance=1e-8)
    summary = sim.run(3.14, progress="none")
    assert max(summary["energy_drift"], summary["charge_drift"]) < 2e-14
    assert sim.diagnostics()["centre"] == pytest.approx(2 * np.cos(3.14), abs=1e-6)


@cache
def dense_condensate():
    grid = parlep.Grid(x=(-32, 32, 256))
    equation = parlep.NLS(potential="x^2/2", interaction="g/2*n^2", parameters={"g": 1e4})
    return grid, equation, parlep.ground_state(grid, equation, initial="sqrt(max(304 - x^2/2, 0))", normalize=1)


@pytest.mark.parametrize("tolerance", ["round-off", 1e-10, 1e-4])
def test_a_ground_state_with_a_large_chemical_potential_stays_put(tolerance):
    """Its phase turns by 3 radians a step, and the direction in which the projection moves all but vanishes."""
    grid, equation, ground = dense_condensate()
    options = {"initial": ground, "solver": parlep.Solver(tolerance=tolerance)}
    sim = parlep.Simulation(grid, equation, DensityCRK(4), step=0.01, **options)
    start, summary = sim.gather(), sim.run(10, progress="none")
    assert (summary["step"], summary["warnings"]) == (1000, [])
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13
    assert relative_error(sim.gather(), start * np.exp(-10j * ground.chemical_potential)) < 1e-8


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("kick", [1e-7, 1e-5, 1e-3])
def test_a_state_that_is_all_but_stationary_keeps_energy_and_charge(kick, tolerance):
    grid, equation, ground = dense_condensate()
    initial = ground.gather() * np.exp(1j * kick * grid.coordinates["x"])
    solver = parlep.Solver(tolerance=tolerance)
    summary = parlep.Simulation(grid, equation, DensityCRK(8), step=0.01, initial=initial, solver=solver).run(
        0.3, progress="none"
    )
    assert max(summary["energy_drift"], summary["charge_drift"]) < 2e-14


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_a_long_run_in_a_stiff_trap_stays_near_the_exact_solve(tolerance):
    """The corners' potential and the highest wavenumbers each turn by more than 10 radians a step."""
    grid = parlep.Grid(x=(-16, 16, 180))
    equation = parlep.NLS(potential="x^2/2", interaction="10*n^2")
    options = {"step": 0.08, "initial": "exp(-(x - 1)^2/5)/2"}
    loose, tight = (
        parlep.Simulation(grid, equation, DensityCRK(8), solver=parlep.Solver(tolerance=each), **options)
        for each in (tolerance, 1e-11)
    )
    assert relative_error(advanced(loose, 150).gather(), advanced(tight, 150).gather()) < 150 * tolerance


def test_the_projection_keeps_what_the_user_assigns():
    sim = advanced(cloud(DensityCRK(4), tolerance=1e-5), 3)
    sim.state["psi"] = sim.gather() * 1.00001 * np.exp(0.01j * sim.grid.coordinates["x"])
    found = departures(sim, 3)
    assert max(found["charge"], found["energy"]) < 2e-14


@pytest.mark.parametrize("name", ["plane", "shaken", "saturating"])
@pytest.mark.parametrize("tolerance", ["round-off", 1e-5])
def test_a_resumed_run_is_the_unbroken_one(tmp_path, name, tolerance):
    first, resumed, unbroken = (member(name, DensityCRK(4), tolerance=tolerance) for _ in range(3))
    first.run(0.25, tmp_path / "run", progress="none")
    assert resumed.run(0.5, tmp_path / "run", resume=True, progress="none")["steps"] == 5
    assert np.array_equal(resumed.gather(), advanced(unbroken, 10).gather())
    assert resumed.work == unbroken.work
