"""The density scheme, solved to round-off: a dense version, orders, and what it keeps."""

from functools import cache

import numpy as np
import pytest
from clouds import START, TRAP, advanced, cloud, departures, fitted_order, relative_error
from dense import DenseDensityScheme
from families import FAMILIES, VORTEX, displaced_oscillator, fields, in_si_units, member

import parlep
from parlep import CRK, DensityCRK


@cache
def converged():
    """The cloud at t = 0.5, by the paper's scheme."""
    return advanced(cloud(CRK(8), 0.005), 100).gather()


@pytest.mark.parametrize(
    ("order", "interaction", "slope"),
    [
        *((order, "1.5*n^2", lambda n: 3 * n) for order in (2, 4, 6, 8)),
        (4, "n^3", lambda n: 3 * n**2),
        (4, "3*(n - log(1 + n))", lambda n: 3 * n / (1 + n)),
    ],
)
def test_steps_agree_with_the_dense_scheme(order, interaction, slope):
    shape, grid = (10, 9), parlep.Grid(x=(-3.5, 3.5, 10), y=(-3, 3, 9), nyquist="zero")
    equation = parlep.NLS(potential=TRAP, interaction=interaction, dispersion=0.7)
    sim = parlep.Simulation(grid, equation, DensityCRK(order), step=0.08, initial=START)
    x, y = grid.coordinates.values()
    potential, psi = ((x**2 + 1.3 * y**2) / 2).ravel(), sim.gather()
    right, unturned = (
        DenseDensityScheme(shape, (7, 6), 0.7, lambda n: potential + slope(n), order // 2, sim.step, turns)
        for turns in (True, False)
    )
    control = psi
    for _ in range(5):
        psi, control = right.step(psi), unturned.step(control)
    assert abs(advanced(sim, 5).gather() - psi).max() < 1e-12
    assert abs(control - psi).max() > 1e-10


@pytest.mark.parametrize(
    ("order", "counts"), [(2, (40, 80, 160)), (4, (20, 40, 80)), (6, (20, 30, 45)), (8, (16, 22, 30))]
)
def test_fitted_order(order, counts):
    errors = [relative_error(advanced(cloud(DensityCRK(order), 0.5 / n), n).gather(), converged()) for n in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.2)


def test_every_order_keeps_all_and_gains_on_the_last_until_round_off():
    last = 1.0
    for order in range(2, 25, 2):
        sim = cloud(DensityCRK(order), 0.1)
        assert max(departures(sim, 5).values()) < 2e-13, order
        error = relative_error(sim.gather(), converged())
        assert error < max(last / 10, 1e-13), order
        last = error
    assert last < 1e-13


@pytest.mark.parametrize("name", FAMILIES)
def test_energy_charges_and_both_local_laws_hold_where_crk_loses_charge(name):
    sim, control = member(name, DensityCRK(4)), member(name, CRK(4))
    kept, lost = departures(sim, 10), departures(control, 10)
    assert kept["energy"] < 1e-14
    assert kept["charge"] < 1e-14 < 1e-9 < lost["charge"]
    assert kept["local energy"] < 1e-11
    assert kept["local charge"] < 1e-13 < 1e-8 < lost["local charge"]
    # The schemes tend to one solution, at their order.
    halved = (fields(advanced(member(name, method, 0.025), 20)) for method in (DensityCRK(4), CRK(4)))
    assert 10 * relative_error(*halved) < relative_error(fields(sim), fields(control)) < 1e-3


def test_a_shaken_trap_does_the_work_that_it_does_on_a_classical_oscillator():
    """By Kohn's theorem X'' + X = a(t) whatever the interaction, and the power is -N a'(X - a). Here a = sin(2t)/2."""
    sim = member("shaken", DensityCRK(4), 0.01)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    t = (nodes + 1) / 2
    centre = 0.5 * np.cos(t) + (0.4 + 1 / 3) * np.sin(t) - np.sin(2 * t) / 6
    work = -sim.charge() * weights / 2 @ (np.cos(2 * t) * (centre - np.sin(2 * t) / 2))
    assert advanced(sim, 100).work == pytest.approx(work, abs=1e-6)


def test_a_force_that_is_singular_at_a_zero_of_the_field_keeps_the_charge_and_warns_of_the_energy():
    sim = cloud(DensityCRK(4), interaction="n*log(n)", initial=VORTEX)
    found = departures(sim, 3)
    assert max(found["charge"], found["local charge"]) < 1e-13 < found["energy"] < 1e-6
    assert any("not exact to round-off" in warning for warning in sim.warnings)


def test_si_units_change_nothing():
    sim, factor = in_si_units(DensityCRK(4))
    found = departures(sim, 10)
    assert max(found["energy"], found["charge"]) < 1e-14
    assert found["local energy"] < 1e-12 * abs(sim.energy_density()).max() / sim.step
    assert found["local charge"] < 1e-13 / factor**2 / sim.step
    assert relative_error(factor * sim.gather(), advanced(member("line", DensityCRK(4)), 10).gather()) < 1e-13


@pytest.mark.parametrize("offset", [-500, 1e6])
def test_a_constant_in_the_potential_is_only_a_phase(offset):
    shifted, plain = (displaced_oscillator(DensityCRK(), each) for each in (offset, 0))
    assert shifted.run(3.14, progress="none")["warnings"] == []
    assert shifted.diagnostics()["centre"] == pytest.approx(2 * np.cos(3.14), abs=1e-6)
    expected = advanced(plain, 157).gather() * np.exp(-3.14j * offset)
    assert relative_error(shifted.gather(), expected) < 1e-14 * abs(offset)


def test_the_turned_phase_does_not_wear_the_charge_away():
    """A plane wave turns by the same angle in every step, so a rounded phase would always err the same way."""
    grid, equation = parlep.Grid(x=(0, "2*pi", 45)), parlep.NLS(interaction="1.5*n^2")
    wave = "0.7*exp(i*(x - (0.5 + 3*0.49)*t))"
    sim = parlep.Simulation(grid, equation, DensityCRK(2), step=0.01, initial=wave, exact=wave)
    start = sim.charge()
    assert advanced(sim, 1000).charge() == pytest.approx(start, rel=1e-14)
    assert sim.diagnostics()["error_max"] < 1e-11


@pytest.mark.parametrize("name", ["plane", "two fields", "saturating", "rotating"])
@pytest.mark.parametrize(
    ("driver", "kind", "solver"),
    [
        ("builtin", "anderson", "builtin"),
        ("petsc", "fixed-point", "petsc/ngs"),
        ("petsc", "newton-krylov", "petsc/newtonls"),
    ],
)
def test_every_solver_finds_the_same_steps(name, driver, kind, solver):
    sim = member(name, DensityCRK(4), driver=driver, kind=kind)
    expected = advanced(member(name, DensityCRK(4), driver="builtin", kind="fixed-point"), 5)
    assert max(departures(sim, 5).values()) < 1e-12
    assert sim.statistics()["solver"] == solver
    assert relative_error(fields(sim), fields(expected)) < 1e-13


@pytest.mark.parametrize("name", ["two fields", "saturating"])
def test_the_jacobian_is_the_derivative_of_the_residual(name):
    stages = advanced(member(name, DensityCRK(4)), 1).evolution.integrator.stages
    at, (direction, exact, above, below) = stages.vector.copy(), np.zeros((4, stages.vector.size))
    stages.shaped(direction)[:] = np.random.default_rng(2).normal(size=(*stages.c.shape, 2)) @ [1, 1j]
    stages.jacobian(direction, exact)
    stages.residual(at + 1e-5 * direction, above)
    stages.residual(at - 1e-5 * direction, below)
    assert abs((above - below) / 2e-5 - exact).max() < 1e-9 < 1e-2 < abs(exact - direction).max()


@pytest.mark.parametrize("tolerance", ["round-off", 1e-6])
def test_an_empty_field_stays_empty_and_leaves_the_other_alone(tolerance):
    axes, equation, initial = FAMILIES["two fields"]
    options = {"step": 0.05, "solver": parlep.Solver(tolerance=tolerance)}
    sim = parlep.Simulation(parlep.Grid(*axes), equation, DensityCRK(4), initial=initial | {"v": "0"}, **options)
    summary = sim.run(0.25, progress="none")
    assert not sim.gather("v").any()
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-14
    assert not advanced(cloud(DensityCRK(4), initial="0", tolerance=tolerance), 2).gather().any()


@pytest.mark.parametrize("options", [{"step": 30.0, "interaction": "-500*n^2"}, {"max_iterations": 1}])
def test_an_unconverged_step_is_never_accepted(options):
    sim = cloud(DensityCRK(4), **options)
    before = sim.gather()
    with pytest.raises(parlep.SolveError, match="t = 0 did not converge"):
        sim.advance()
    assert np.array_equal(sim.gather(), before)
