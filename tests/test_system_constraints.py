"""Starts that satisfy a general system's constraints, modes that are pinned, and what is refused."""

import numpy as np
import pytest
from systems import advanced, drifts, kdv, skew, wave, zakharov_kuznetsov

import parlep

LINE = parlep.Grid(x=(-20, 20, 256))
CIRCLE = parlep.Grid(x=(-np.pi, np.pi, 60))
PLANE = parlep.Grid(x=(-10, 10, 32), y=(-10, 10, 30))
X = LINE.points["x"]
BUMP = {"u": "sech(x)", "v": 0}
SOLITON = "sech((x - 0.7*t)/2)^2/2 - 0.05"  # of zero mean on LINE


def start(equation, initial, grid=LINE, step=0.05, **options):
    return parlep.Simulation(grid, equation, step=step, initial=initial, **options)


def resonant():
    """f_xx + 4 f = u² + v² - 1, which needs a right side without wavenumber 2."""
    z = ["u", "v", "f", "g"]
    S = "(u^2 + v^2 - g^2)/2 - 2*f^2 + f*(u^2 + v^2 - 1)"
    return parlep.MultiSymplectic(fields=z, M=skew(z, v_u=1), K=skew(z, f_g=1), S=S)


def test_a_missing_field_comes_from_its_constraint():
    sim = start(wave(), BUMP)
    assert abs(sim.state["w"] + np.tanh(X) / np.cosh(X)).max() < 1e-7
    assert abs(sim.state["u"] - 1 / np.cosh(X)).max() < 1e-15


def test_a_nonlinear_constraint_is_solved():
    sim = start(wave("(u^2 + v^2 - w^2)/2 - w^4/4"), {"u": "2*exp(-x^2/4)", "v": 0}, step=0.01)
    assert abs(sim.state["w"] + sim.state["w"] ** 3 + X * np.exp(-(X**2) / 4)).max() < 1e-10
    assert max(drifts(sim, 5)) < 1e-12


def test_a_small_violation_is_mended_aloud(caplog):
    start(wave(), BUMP | {"w": "-sech(x)*tanh(x)"})
    assert not caplog.text
    sim = start(wave(), BUMP | {"w": "-1.0001*sech(x)*tanh(x)"})
    assert "initial.w was changed by 1.0e-04" in caplog.text
    assert abs(sim.state["w"] - LINE.derivative(sim.state["u"], "x")).max() < 1e-13


def test_a_state_set_off_its_constraints_is_reported(caplog):
    sim = start(wave(), BUMP)
    sim.state["w"] = 0
    sim.check_resolution()
    assert "the constraints are violated" in caplog.text


@pytest.mark.parametrize("points", [255, 256])
def test_kdv_runs_with_the_mean_of_its_potential_pinned(points, caplog):
    sim = start(kdv(), {"u": SOLITON}, parlep.Grid(x=(-20, 20, points)), exact={"u": SOLITON})
    assert np.ptp(sim.state["w"] - 0.35 * sim.state["u"]) < 1e-5  # w_x = -u_t/2, a hidden constraint
    assert max(drifts(sim, 40)) < 1e-12
    assert sim.diagnostics()["error_max_u"] < 1e-6
    assert abs(sim.state["phi"].mean()) < 1e-14
    sim.check_resolution()
    assert not caplog.text


def test_kdv_takes_any_mean_that_its_form_names():
    exact = {"u": "sech((x - t)/2)^2/2"}
    sim = advanced(start(kdv(S="v^2/2 - (u - 0.05)*w + u^3"), exact, exact=exact), 20)
    assert sim.diagnostics()["error_max_u"] < 1e-6


def test_kdv_may_start_from_its_potential():
    sim = advanced(start(kdv(), {"phi": "3 + sin(x)/10"}, CIRCLE), 3)
    assert sim.state["phi"].mean() == pytest.approx(3, abs=1e-14)
    assert abs(sim.state["u"] - CIRCLE.derivative(sim.state["phi"], "x")).max() < 1e-13


@pytest.mark.parametrize("length", [1e-6, 1e6])
def test_the_start_of_kdv_does_not_depend_on_units(length):
    grid, plain = parlep.Grid(x=(-20 * length, 20 * length, 256)), start(kdv(), {"u": SOLITON})
    scaled = start(kdv(), {"u": f"(sech(x/{2 * length})^2/2 - 0.05)/{length**2}"}, grid, 0.05 * length**3)
    for power, name in enumerate(["phi", "u", "v", "w"], 1):
        assert abs(scaled.state[name] * length**power - plain.state[name]).max() < 1e-11


def test_a_whole_line_of_modes_is_pinned():
    sim = start(zakharov_kuznetsov(), {"u": "sin(pi*x/10)*exp(-(x^2 + y^2)/6)/2"}, PLANE)
    assert max(drifts(sim, 5)) < 1e-13
    assert abs(sim.state["phi"].mean(axis=0)).max() < 1e-15


def test_a_source_that_cancels_to_round_off_is_no_violation(caplog):
    sim = start(resonant(), {"u": "cos(x + 1)", "v": "sin(x + 1)"}, CIRCLE)
    advanced(sim, 3).check_resolution()
    assert abs(sim.state["f"]).max() < 1e-14
    assert not caplog.text


@pytest.mark.parametrize(("shape", "solvable"), [("sech(x)*tanh(x)", True), ("sech(x)", False)])
def test_a_drive_that_takes_the_solution_away_is_reported(shape, solvable, caplog):
    sim = start(kdv(S=f"v^2/2 - u*w + u^3 + phi*sin(t)*{shape}/9"), {"u": SOLITON})
    advanced(sim, 10).check_resolution()
    assert not caplog.text if solvable else "no solution at wavenumber 0: the equation of phi fails" in caplog.text


def test_an_odd_energy_density_still_gives_drifts_a_scale():
    """Camassa-Holm, whose M has a kernel that is not spanned by fields. Both integrals of its energy vanish here."""
    z = ["u", "phi", "w", "v", "nu"]
    form = {"M": skew(z, u_phi=0.5, nu_u=0.5), "K": skew(z, v_u=1, phi_w=1), "S": "nu*v - w*u - u^3/2 - u*nu^2/2"}
    sim = start(parlep.MultiSymplectic(fields=z, **form), {"u": "sin(x)/5"}, CIRCLE)
    assert abs(sim.energy()) < 1e-16
    assert max(drifts(sim, 5)) < 1e-13


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"M": [[0, 1, 0], [1, 0, 0], [0, 0, 0]]}, "equation.M: is not skew-symmetric: row 1, column 2 holds 1 and"),
        ({"K": np.eye(3)}, "equation.K: is not skew-symmetric: row 1, column 1 holds 1 on the diagonal"),
        ({"L": np.triu(np.ones((3, 3)), 1)}, "equation.L: is not skew-symmetric"),
        ({"M": [[0, -1], [1, 0]]}, "equation.M: its size does not match the 3 fields: it has 2 rows"),
        ({"K": [[0, 0, 1], [0, 0], [-1, 0, 0]]}, "equation.K: its size does not match .* row 2 has 2 entries"),
        ({"K": [0, 0, 1]}, "equation.K: must be a list of rows"),
        ({"K": [[0, 0, "x"], [0, 0, 0], ["-x", 0, 0]]}, "equation.K"),
        ({"M": np.zeros((3, 3))}, "equation.M: is zero"),
        ({"L": skew("uvw", u_w=1)}, "equation.L: multiplies z_y, but the grid has only x"),
        ({"S": "v^2 - w^2 + i*u"}, "equation.S: is complex"),
        ({"S": "v^2 - w^2 + y*u"}, "equation.S: uses y"),
        ({"S": "v^2", "K": np.zeros((3, 3))}, "w appears in none of M, K, L and S"),
        ({"S": "u^2"}, "no unique solution at any wavenumber"),
        ({"S": "v^2 - w^4"}, "no solution, or no unique one, at wavenumber 0"),
    ],
)
def test_a_bad_system_is_refused(changes, cause):
    with pytest.raises(parlep.InputError, match=cause):
        start(wave(**changes), BUMP)


@pytest.mark.parametrize(
    ("equation", "initial", "grid", "cause"),
    [
        (wave, BUMP, PLANE, "equation.L: is missing"),
        (wave, BUMP, parlep.Grid(*[(0, 1, 4)] * 3), "axes x and y at most"),
        (wave, {"u": "sech(x)"}, LINE, "initial.v: is missing, and the constraints do not fix it;"),
        (wave, {"v": 0, "w": 0}, LINE, "initial.u: is missing, .* at wavenumber 0"),
        (wave, BUMP | {"w": 0}, LINE, "initial.w: violates a constraint"),
        (wave, BUMP | {"u": "exp(i*x)"}, LINE, "initial.u: .*complex"),
        (kdv, {"u": SOLITON, "w": 0}, LINE, "initial.w: violates a constraint"),
        (kdv, {"u": "cos(x)", "phi": "2*sin(x)"}, CIRCLE, "violates a constraint"),
        (kdv, {"u": "sech(x/2)^2/2"}, LINE, "no solution at wavenumber 0 .* phi only up to a constant.* zero mean"),
        (kdv, {"u": "sin(x) + cos(30*x)"}, CIRCLE, "no solution at the highest wavenumber along x"),
        (zakharov_kuznetsov, {"u": "sin(pi*y/10)"}, PLANE, r"no solution at wavenumber \(0, -?0.314159\)"),
        (resonant, {"u": "cos(x)", "v": 0}, CIRCLE, "no solution at wavenumber 2 "),
    ],
)
def test_a_bad_start_is_refused(equation, initial, grid, cause):
    with pytest.raises(parlep.InputError, match=cause):
        start(equation(), initial, grid)


def test_a_step_that_makes_the_stage_equations_singular_is_refused():
    with pytest.raises(parlep.InputError, match=r"time\.step: the stage equations have no solution at wavenumber 0"):
        parlep.Simulation(LINE, wave("(v^2 - w^2 - u^2)/2 + u^4/4"), parlep.CRK(2), step=2, initial=BUMP)
