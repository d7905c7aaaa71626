"""General systems against exact solutions, and against the Schrödinger path."""

import numpy as np
import pytest
from systems import RING, advanced, drifts, skew, wave

import parlep
from parlep.case import load

LINE = parlep.Grid(x=(-20, 20, 128))


def largest_difference(system, schroedinger, parts):
    return max(abs(system.state[p] + 1j * system.state[q] - schroedinger.state[name]).max() for name, p, q in parts)


@pytest.mark.parametrize(("nyquist", "same"), [("zero", True), ("keep", False)])
def test_the_papers_six_fields_are_the_2d_equation(nyquist, same):
    z, n, trap = list("pqvwab"), "(p^2 + q^2)", "(x^2 + y^2)/2 + 2*exp(-(x^2 + y^2))"
    six = parlep.MultiSymplectic(
        fields=z,
        M=skew(z, p_q=1),
        K=skew(z, v_p=0.5, w_q=0.5),
        L=skew(z, a_p=0.5, b_q=0.5),
        S=f"({n}^2/2 - ({trap})*{n})/2 + (v^2 + w^2 + a^2 + b^2)/4",
    )
    grid, size = parlep.Grid(x=(-6, 6, 28), y=(-6, 6, 25), nyquist=nyquist), "sqrt(2)*exp(-((x - 0.3)^2 + y^2)/2)"
    starts = {six: {"p": f"{size}*cos(y/2)", "q": f"{size}*sin(y/2)"}}
    starts[parlep.NLS(potential=trap, interaction="-n^2/2")] = f"{size}*exp(i*y/2)"
    system, nls = (
        advanced(parlep.Simulation(grid, equation, parlep.CRK(2), step=0.05, initial=start), 20)
        for equation, start in starts.items()
    )
    assert (largest_difference(system, nls, [("psi", "p", "q")]) < 1e-12) == same
    if same:
        assert system.energy() == pytest.approx(-nls.energy() / 2, rel=1e-12)
        assert system.momentum() == ()
        assert abs(system.state["b"] - grid.derivative(nls.state["psi"].imag, "y")).max() < 1e-11


def test_the_papers_eight_fields_are_the_coupled_system():
    z, alpha = ["q1", "q2", "q3", "q4", "p1", "p2", "p3", "p4"], 0.5
    eight = parlep.MultiSymplectic(
        fields=z,
        M=skew(z, q2_q1=1, q4_q3=1),
        K=skew(z, q2_q1=alpha, q3_q4=alpha, q1_p1=1, q2_p2=1, q3_p3=1, q4_p4=1),
        S="-(q1^2 + q2^2)^2/4 - (q3^2 + q4^2)^2/4 - (q1^2 + q2^2)*(q3^2 + q4^2)/3 - (p1^2 + p2^2 + p3^2 + p4^2)",
    )
    coupled = parlep.NLS(
        fields=["u", "v"], drift={"u": alpha, "v": -alpha}, interaction="-(n_u^2 + n_v^2)/2 - 2/3*n_u*n_v"
    )
    starts = {
        eight: {"q1": "sech(x + 3)*cos(x)", "q2": "sech(x + 3)*sin(x)", "q3": "1.2*sech(1.2*(x - 3))", "q4": 0},
        coupled: {"u": "sech(x + 3)*exp(i*x)", "v": "1.2*sech(1.2*(x - 3))"},
    }
    grid = parlep.Grid(x=(-20, 20, 200), nyquist="zero")
    system, nls = (
        advanced(parlep.Simulation(grid, equation, step=0.1, initial=start), 50) for equation, start in starts.items()
    )
    assert largest_difference(system, nls, [("u", "q1", "q2"), ("v", "q3", "q4")]) < 1e-12
    assert system.energy() == pytest.approx(nls.energy() / 2, rel=1e-12)
    assert system.momentum()[0] == pytest.approx(-nls.momentum()[0] / 2, rel=1e-12)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_breather_converges_at_the_methods_order(order):
    steps, errors = np.array([0.2, 0.1, 0.05]), []
    for step in steps:
        sim = load("breather", [f"time.order={order}", f"time.step={step}"]).simulation()
        errors.append(advanced(sim, round(4 / step)).diagnostics()["error_max_u"])
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_the_breather_keeps_its_energy_for_ten_thousand_steps():
    case = load("breather", ["grid.x.points=256"])
    sim = case.simulation()
    start = sim.energy()
    assert start == pytest.approx(16 * np.sqrt(0.75), rel=1e-9)
    assert max(abs(advanced(sim, 20).energy() / start - 1) for _ in range(500)) < 1e-12
    control = load("breather", ["grid.x.points=256", "time.method=gauss"]).simulation()
    assert drifts(control, 100)[0] > 1e-11


def test_a_moving_breather_has_the_energy_and_momentum_of_a_particle():
    phase, envelope = "sin(-0.45*x)", "sech(x)"  # frequency 0.6 at speed 0.6, so that γ = 1.25
    u = f"4*atan(4/3*{phase}*{envelope})"
    v = f"16/3*{envelope}*(0.75*cos(0.45*x) + 0.6*{phase}*tanh(x)) / (1 + (4/3*{phase}*{envelope})^2)"
    exact = {"u": "4*atan(4/3*sin(0.75*t - 0.45*x)*sech(x - 0.6*t))"}
    sim = parlep.Simulation(parlep.Grid(x=(-30, 30, 512)), wave(), step=0.05, initial={"u": u, "v": v}, exact=exact)
    row = advanced(sim, 40).diagnostics()
    assert row["error_max_u"] < 1e-5
    assert (row["energy"], row["momentum_x"]) == pytest.approx((16, -0.6 * 16), rel=1e-7)


def test_the_dirac_wave_follows_its_exact_solution():
    sim = load("dirac").simulation()
    assert max(drifts(sim, 50)) < 1e-13
    assert max(sim.diagnostics()[f"error_max_{name}"] for name in "abcd") < 1e-10


@pytest.mark.parametrize(("method", "holds"), [("crk", True), ("gauss", False)])
def test_the_ring_obeys_the_local_law(method, holds):
    sim = load("ring-soliton", [*RING, f"time.method={method}"]).simulation()
    energy, local = drifts(sim, 10)
    assert (energy < 1e-14 and local < 1e-12) if holds else (energy > 1e-11 and local > 1e-8)
    assert sim.energy_density().sum() * sim.grid.weights == pytest.approx(sim.energy(), rel=1e-13)


@pytest.mark.parametrize("setting", ["kind=newton-krylov", "kind=anderson", "driver=builtin", "fft=fftw"])
def test_every_solver_gives_the_same_ring(setting):
    plain, other = (advanced(load("ring-soliton", RING + more).simulation(), 4) for more in ([], [f"solver.{setting}"]))
    assert ("newton" in other.statistics()["solver"]) == ("newton" in setting)
    assert max(abs(plain.state[name] - other.state[name]).max() for name in "uvpq") < 1e-12
    assert other.diagnostics()["local_energy_residual"] < 1e-12


def test_the_ring_resumes_bit_for_bit_and_is_drawn(tmp_path):
    whole, first, second = (load("ring-soliton", RING).simulation() for _ in range(3))
    whole.run(1.0)
    first.run(0.5, tmp_path / "ring")
    assert second.run(1.0, tmp_path / "ring", resume=True)["steps"] == 5
    assert all(np.array_equal(whole.state[name], second.state[name]) for name in "uvpq")
    assert whole.diagnostics() == second.diagnostics()
    parlep.plot(tmp_path / "ring", tmp_path / "ring.png")
    assert (tmp_path / "ring.png").read_bytes().startswith(b"\x89PNG")


def test_a_drive_does_the_work_that_the_energy_gains():
    driven = wave("(v^2 - w^2)/2 + 1 - cos(u) - u*sin(t)*sech(x)")
    sim = parlep.Simulation(LINE, driven, step=0.1, initial={"u": "sech(x)", "v": "sech(x)"})
    assert max(drifts(sim, 20)) < 1e-12
    assert abs(sim.work) > 1
    assert "momentum_x" not in sim.diagnostics()


def test_other_generating_nodes_conserve_too():
    sim = parlep.Simulation(LINE, wave(), parlep.CRK(nodes=[0.1, 0.7]), step=0.1, initial={"u": 0, "v": "3*sech(x)"})
    assert max(drifts(sim, 20)) < 1e-12


def test_units_do_not_matter():
    """A micrometre and the speed of light, in SI units. Here w = c² u_x starts at zero, and outgrows v at once."""

    def run(length, speed):
        T, grid = length / speed, parlep.Grid(x=(-20 * length, 20 * length, 128))
        equation = wave(f"(v^2 - w^2/{speed**2})/2 + (1 - cos(u))/{T**2}")
        start = {"u": 0, "v": f"sech(x/{length})/{T}"}
        return advanced(parlep.Simulation(grid, equation, step=T / 10, initial=start), 10).state["u"]

    assert abs(run(1e-6, 3e8) - run(1.0, 1.0)).max() < 1e-12
