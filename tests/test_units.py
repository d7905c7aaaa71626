"""The cases of docs/units.md: SI against oscillator units, and the reduced couplings against their integrals."""

import re
from pathlib import Path

import numpy as np
import pytest

import parlep
from parlep.case import load
from parlep.expressions import number, resolve_parameters

PAGE = (Path(__file__).parents[1] / "docs/units.md").read_text()
CASES = dict(re.findall(r"```toml\n# (\w+)\.toml\n(.*?)```", PAGE, re.DOTALL))
COUPLINGS = {
    len(axes.split(",")): (si, scaled) for axes, si, scaled in re.findall(r"\| (x[, yz]*) \| `(.*)` \| `(.*)` \|", PAGE)
}
LENGTHS = {"l": "sqrt(hbar/(m*wx))", "ly": "sqrt(hbar/(m*wy))", "lz": "sqrt(hbar/(m*wz))"}


def case(text, folder, *overrides):
    (folder / "case.toml").write_text(text)
    return load(folder / "case.toml", list(overrides))


def laboratory(si):
    """An SI case's parameters as numbers, with the oscillator lengths."""
    return {name: float(value) for name, value in resolve_parameters(si.table["parameters"] | LENGTHS).items()}


def in_oscillator_units(si, sim):
    """The same start, by the page's recipe."""
    p, axes = laboratory(si), sim.grid.axes
    box = zip(axes, sim.grid.bounds, sim.grid.shape, strict=True)
    grid = parlep.Grid(**{axis: (low / p["l"], high / p["l"], points) for axis, (low, high), points in box})
    equation = parlep.NLS(
        potential=" + ".join(f"(w{axis}/wx)^2*{axis}^2/2" for axis in axes),
        interaction=f"{COUPLINGS[len(axes)][1]}/2*n^2",
        rotation=p.get("Omega", 0) / p["wx"],
        parameters=p,
    )
    return parlep.Simulation(grid, equation, step=5e-5 * p["wx"], initial=sim.gather("psi"), normalize=1)


@pytest.mark.parametrize("name", ["tube", "pancake", "cloud"])
def test_si_and_oscillator_units_give_the_same_field(name, tmp_path):
    si = case(CASES[name], tmp_path)
    p, sim = laboratory(si), si.simulation()
    scaled, start = in_oscillator_units(si, sim), sim.gather("psi")
    sim.run(until=5e-4)
    scaled.run(until=5e-4 * p["wx"])
    psi, unit = sim.gather("psi"), np.sqrt(p["N"] / p["l"] ** start.ndim)
    assert abs(psi - unit * scaled.gather("psi")).max() < 1e-12 * abs(psi).max()
    assert abs(psi - start).max() > 0.1 * abs(psi).max()
    assert sim.energy() / (p["N"] * p["hbar"] * p["wx"]) == pytest.approx(scaled.energy(), rel=1e-12)


def test_the_two_tubes_breathe_alike_and_have_one_ground_state(tmp_path):
    widths, potentials = [], []
    for name in ("tube", "scaled"):
        tube = case(CASES[name], tmp_path)
        p, sim = laboratory(tube), tube.simulation()
        second, joule = (1, 1) if name == "tube" else (p["wx"], p["hbar"] * p["wx"])
        summary = sim.run(until=5e-3 * second, output=tmp_path / name)
        assert summary["warnings"] == []
        widths.append(np.genfromtxt(tmp_path / name / "diagnostics.csv", delimiter=",", names=True)["x2"])
        charge = p["N"] if name == "tube" else 1
        rest = parlep.ground_state(sim.grid, sim.equation, initial=sim.gather("psi"), normalize=charge)
        potentials.append(rest.chemical_potential * joule)
    np.testing.assert_allclose(*widths, rtol=1e-11)
    np.testing.assert_allclose(*potentials, rtol=1e-8)
    assert widths[0][-1] > 1.1 * widths[0][0]


@pytest.mark.parametrize(("name", "frozen"), [("tube", "yz"), ("pancake", "z"), ("cloud", "")])
def test_a_coupling_is_the_integral_over_the_frozen_axes(name, frozen, tmp_path):
    """g = 4πħ²a/m times ∫ |φ|⁴ for each frozen axis, where φ is that axis's normalised ground state."""
    p = laboratory(case(CASES[name], tmp_path))
    expected = 4 * np.pi * p["hbar"] ** 2 * p["a"] / p["m"]
    for axis in frozen:
        s = np.linspace(-4e-6, 4e-6, 401)
        density = np.exp(-p["m"] * p[f"w{axis}"] * s**2 / p["hbar"])
        expected *= np.trapezoid(density**2, s) / np.trapezoid(density, s) ** 2
    in_table = number(COUPLINGS[3 - len(frozen)][0], "g", resolve_parameters(p))
    np.testing.assert_allclose([p["g"], in_table], expected, rtol=1e-12)


JOULES = """
[parameters]
hbar = 1.0545718e-34
m = 1.443e-25
w = "2*pi*50"
g = "2*hbar*2*pi*1000*5.3e-9"
N = 1e4
[grid]
x = { min = -60e-6, max = 60e-6, points = 512 }
[equation]
hbar = "hbar"
dispersion = "hbar^2/(2*m)"
potential = "m*w^2*x^2/2"
interaction = "g/2*n^2"
[initial]
psi = "exp(-x^2/(10e-6)^2)"
normalize = "N"
[time]
step = 2.5e-6
end = 2e-3
"""


def test_a_case_in_joules_expands_as_split_steps_in_numpy_say(tmp_path):
    joules = case(JOULES, tmp_path)
    p, sim = {name: float(value) for name, value in joules.parameters.items()}, joules.simulation()
    x, psi, step = sim.grid.points["x"], sim.gather("psi"), 1e-6
    half = np.exp(-0.25j * step * p["hbar"] / p["m"] * (2 * np.pi * np.fft.fftfreq(512, x[1] - x[0])) ** 2)
    for _ in range(2000):
        psi = np.fft.ifft(half * np.fft.fft(psi))
        psi *= np.exp(-1j * step / p["hbar"] * (p["m"] * p["w"] ** 2 * x**2 / 2 + p["g"] * abs(psi) ** 2))
        psi = np.fft.ifft(half * np.fft.fft(psi))
    sim.run(until=2e-3)
    ours, theirs = (np.average(x**2, weights=abs(each) ** 2) for each in (sim.gather("psi"), psi))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    np.testing.assert_allclose(ours, 7.06e-11, rtol=1e-3)
