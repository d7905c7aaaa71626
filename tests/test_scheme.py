"""The scheme itself: the paper's dense form, orders, and what is conserved."""

import numpy as np
import pytest
from clouds import START, TRAP, advanced, cloud, largest_drift
from dense import DenseScheme, derivative_matrix

import parlep

LENGTHS = (7.0, 6.0)


def box(shape, **options):
    return parlep.Grid(x=(-3.5, 3.5, shape[0]), y=(-3, 3, shape[1]), **options)


@pytest.mark.parametrize("shape", [(10, 8), (9, 12), (7, 9)])
def test_derivatives_are_the_papers_kronecker_products(shape):
    grid, values = box(shape, nyquist="zero"), np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]
    dx, dy = map(derivative_matrix, shape, LENGTHS)
    for axis, matrix in (("x", np.kron(dx, np.eye(shape[1]))), ("y", np.kron(np.eye(shape[0]), dy))):
        for field in (values, values.real):
            result = grid.derivative(field, axis)
            assert result.dtype == field.dtype
            assert abs(result.ravel() - matrix @ field.ravel()).max() < 1e-13


def test_the_default_keeps_the_nyquist_mode():
    grid = box((10, 8))
    k = -5 * 2 * np.pi / LENGTHS[0]
    wave = np.exp(1j * k * grid.coordinates["x"]) * np.ones(grid.shape)
    assert abs(grid.derivative(wave, "x") - 1j * k * wave).max() < 1e-13


@pytest.mark.parametrize(
    ("shape", "method", "points"),
    [
        ((10, 8), parlep.CRK(2), 2),
        ((10, 8), parlep.CRK(4), 4),
        ((9, 12), parlep.CRK(4), 4),
        ((7, 9), parlep.CRK(6), 6),
        ((10, 8), parlep.CRK(4, quadrature=3), 3),
        ((10, 8), parlep.Gauss(4), 2),
    ],
)
def test_steps_agree_with_the_dense_scheme(shape, method, points):
    grid, equation = box(shape, nyquist="zero"), parlep.NLS(potential=TRAP, interaction="1.5*n^2", dispersion=0.7)
    sim = parlep.Simulation(grid, equation, method, step=0.04, initial=START)
    x, y = grid.coordinates.values()
    potential, psi = ((x**2 + 1.3 * y**2) / 2).ravel(), sim.gather()
    right, wrong = (
        DenseScheme(shape, LENGTHS, 0.7, lambda n: potential + 3 * n, method.stages, k, sim.step)
        for k in (points, method.stages + (points == method.stages))
    )
    control = psi
    for _ in range(5):
        psi, control = right.step(psi), wrong.step(control)
    assert abs(advanced(sim, 5).gather() - psi).max() < 1e-11
    assert abs(control - psi).max() > 1e-10


def wave_error(method, steps):
    """A plane wave in a uniform potential is exact on the grid, so its error is the time step's alone."""
    grid = parlep.Grid(x=(0, "2*pi", 6), y=(0, "2*pi", 5))
    equation = parlep.NLS(potential="0.3 + 1e-30*x", interaction="1.5*n^2")
    wave = "0.5*exp(i*(2*x - y - (2.5 + 0.3 + 3*0.25)*t))"
    sim = parlep.Simulation(grid, equation, method, step=2 / steps, initial=wave, exact=wave)
    return advanced(sim, steps).diagnostics()["error_max"]


@pytest.mark.parametrize("family", [parlep.CRK, parlep.Gauss])
@pytest.mark.parametrize(
    ("order", "counts"), [(2, (40, 80, 160)), (4, (20, 40, 80)), (6, (12, 24, 48)), (8, (10, 15, 22))]
)
def test_fitted_order_against_an_exact_solution(family, order, counts):
    errors = [wave_error(family(order), steps) for steps in counts]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_the_highest_order_reaches_round_off_in_a_few_steps():
    assert wave_error(parlep.CRK(24), 4) < 1e-13


@pytest.mark.parametrize("interaction", ["1.5*n^2", "n^3", "3*(n - log(1 + n))"])
def test_energy_holds_over_a_thousand_steps_where_gauss_drifts(interaction):
    options = {"interaction": interaction, "shape": (16, 15), "step": 0.08}
    assert largest_drift(cloud(parlep.CRK(4), **options), 1000) < 1e-12
    assert largest_drift(cloud(parlep.Gauss(4), **options), 100) > 1e-8


def test_gauss_holds_charge_where_crk_drifts():
    assert largest_drift(cloud(parlep.Gauss(4)), 50, "charge") < 1e-13 < 1e-9 < largest_drift(cloud(), 50, "charge")


def test_invariants_of_a_moving_gaussian():
    grid = parlep.Grid(x=(-9, 9, 63), y=(-8, 8, 60))
    equation = parlep.NLS(potential="(x^2 + y^2)/2", interaction="1.5*n^2")
    sim = parlep.Simulation(grid, equation, step=0.1, initial="exp(-(x^2 + y^2)/2 + i*(2*x - y))")
    assert sim.charge() == pytest.approx(np.pi, rel=1e-13)
    assert sim.momentum() == pytest.approx((2 * np.pi, -np.pi), rel=1e-13)
    assert sim.energy() == pytest.approx(np.pi * (1 + 5 / 2 + 1.5 / 2), rel=1e-13)


@pytest.mark.parametrize("order", [1, 3, 26, 4.5, "high"])
def test_a_bad_order_is_refused(order):
    with pytest.raises(parlep.InputError, match=r"time\.order"):
        parlep.CRK(order)
