"""Formulas where users put them: in drives, nonlinear terms and initial data."""

import numpy as np
import pytest
import scipy.special

import parlep
from parlep.case import load
from parlep.errors import InputError
from parlep.expressions import evaluator, parse, resolve_parameters

SQUARE = {"x": (-8, 8, 32), "y": (-8, 8, 32)}


def vortex(x, y, x0, y0, charge, core):
    """The definition, by way of the complex coordinate."""
    z = (x - x0) + 1j * (y - y0)
    return ((z if charge > 0 else z.conj()) / np.sqrt(abs(z) ** 2 + core**2)) ** abs(charge)


@pytest.mark.parametrize("charge", [1, -1, 3, -2, 0])
def test_a_vortex_has_its_winding_and_its_core(charge):
    x, y = np.meshgrid(np.arange(-4, 4, 0.5), np.arange(-4, 4, 0.5))  # the centre is one of the points
    expr = parse("vortex*vortex(1, -0.5, q, 0.3)", "key", "xy", resolve_parameters({"q": charge, "vortex": 2}))
    np.testing.assert_allclose(evaluator(expr)({"x": x, "y": y}), 2 * vortex(x, y, 1, -0.5, charge, 0.3), rtol=1e-14)


def test_a_vortex_may_have_no_core_and_may_bend():
    values = {"x": np.array([0.5, 0.5, 1.5]), "y": np.array([0.0, 2.0, 0.0]), "z": 0.25}
    np.testing.assert_allclose(evaluator(parse("vortex(2*z, 0, 1, 0)", "key", "xyz"))(values), [0, 1j, 1], atol=1e-15)


def test_a_hundred_vortices_fit_in_a_formula():
    centres, x, y = np.random.default_rng(3).uniform(-9, 9, (100, 2)).round(3), np.array([0.3]), np.array([-1.1])
    text = "*".join(f"vortex({a}, {b}, {(-1) ** k}, 0.2)" for k, (a, b) in enumerate(centres))
    expected = np.prod([vortex(x, y, a, b, (-1) ** k, 0.2) for k, (a, b) in enumerate(centres)])
    assert evaluator(parse(text, "key", "xy"))({"x": x, "y": y}) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("vortex(0, 0, 0.5, 1)", "whole number"),
        ("vortex(0, 0, x, 1)", "whole number"),
        ("vortex(0, 0, 1, -1)", "cannot be -1"),
        ("vortex(i, 0, 1, 1)", "needs real values"),
        ("vortex(0, 0, 1, 1/0)", "not finite"),
        ("vortex(0, 0, 1)", "write vortex(x0, y0, charge, core)"),
        ("vortex", "write vortex(x0, y0, charge, core)"),
    ],
)
def test_a_bad_vortex_is_refused(text, cause):
    with pytest.raises(InputError, match=r"^key: ") as refusal:
        parse(text, "key", "xy")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("potential", "on_the_grid"),
    [
        ("1/(1 + exp(-(x - t)/0.05))", lambda x: (1 + np.tanh(10 * x)) / 2),
        ("1/cosh((x - t)/0.1)^2", lambda x: 1 - np.tanh(10 * x) ** 2),
        ("sqrt(max(1 - (x - t)^2/900, 0))", lambda x: np.sqrt(np.maximum(1 - x**2 / 900, 0))),
    ],
)
def test_a_sharp_drive_in_a_wide_box_does_finite_work(potential, on_the_grid, tmp_path):
    """The work is the change of energy, here summed in NumPy from a form of the potential that cannot overflow."""
    grid = parlep.Grid(x=(-40, 40, 512))
    sim = parlep.Simulation(grid, parlep.NLS(potential=potential), step=0.01, initial="exp(-x^2/2)")
    x, k = grid.points["x"], 2 * np.pi * np.fft.fftfreq(512, 80 / 512)

    def energy():
        psi = sim.gather("psi")
        slope = np.fft.ifft(k * np.fft.fft(psi))
        return np.sum(abs(slope) ** 2 / 2 + on_the_grid(x - sim.time) * abs(psi) ** 2) * 80 / 512

    start = energy()
    sim.run(until=0.1, output=tmp_path)
    work = np.genfromtxt(tmp_path / "diagnostics.csv", delimiter=",", names=True)["work"]
    assert work[-1] == pytest.approx(energy() - start, rel=1e-4)


@pytest.mark.parametrize(
    ("interaction", "slope"),
    [
        ("log(1 + exp(1000*(n - 1)))/1000", 1),
        ("erfcx(n)", 8 * scipy.special.erfcx(4) - 2 / np.sqrt(np.pi)),
        ("1e7*erfc(n)", -2e7 / np.sqrt(np.pi) * np.exp(-16)),
        ("log1p(n) + expm1(-n) + sech(n)", 1 / 5 - np.exp(-4) - np.tanh(4) / np.cosh(4)),
    ],
)
def test_a_uniform_field_turns_at_the_slope_of_its_interaction(interaction, slope):
    sim = parlep.Simulation(parlep.Grid(x=(0, 1, 8)), parlep.NLS(interaction=interaction), step=0.002, initial="2")
    sim.run(until=0.1)
    np.testing.assert_allclose(sim.gather("psi"), 2 * np.exp(-0.1j * slope), rtol=1e-10)


def test_a_vortex_is_imprinted_on_a_file_before_it_is_normalised(tmp_path):
    x, y = parlep.Grid(**SQUARE).coordinates.values()
    cloud = np.exp(-(x**2 + y**2) / 4)
    np.save(tmp_path / "a.npy", cloud)
    (tmp_path / "case.toml").write_text(
        "[parameters]\nq = -1\n[grid]\nx = [-8, 8, 32]\ny = [-8, 8, 32]\n[time]\nstep = 0.01\nend = 0.01\n"
        '[initial]\npsi = { file = "a.npy", times = "vortex(1, 0, q, 0.7)" }\nnormalize = 1\n'
    )
    expected = cloud * vortex(x, y, 1, 0, -1, 0.7)
    expected /= np.linalg.norm(expected) * 0.5
    sim = load(tmp_path / "case.toml").simulation()
    np.testing.assert_allclose(sim.gather("psi"), expected, atol=1e-14)

    given = parlep.FileArray(tmp_path / "a.npy", times="vortex(1, 0, -1, 0.7)")
    parlep.Simulation(sim.grid, sim.equation, step=0.01, initial=given, normalize=1).run(0.01, output=tmp_path / "run")
    np.testing.assert_allclose(load(tmp_path / "run/case.toml").simulation().gather("psi"), expected, atol=1e-14)
