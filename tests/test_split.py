"""Split-step: a plain version, orders, what it keeps, what it refuses, and resonances."""

import numpy as np
import pytest
import sympy
from cases import CASE, WAVE, case_with
from clouds import advanced, cloud, fitted_order, relative_error
from families import FAMILIES, displaced_oscillator, fields, in_si_units, member

import parlep
from parlep import CRK, Split
from parlep.integrators import drift_tables

WITH_FLOWS = [name for name in FAMILIES if name != "rotating"]


def test_order_two_is_strangs_splitting():
    sim = cloud(Split(2))
    (x, y), psi = sim.grid.coordinates.values(), sim.gather()
    kx, ky = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in ((24, 10), (20, 9))), indexing="ij")

    def kick(psi):
        return psi * np.exp(-0.5j * sim.step * ((x**2 + 1.3 * y**2) / 2 + 3 * abs(psi) ** 2))

    for _ in range(5):
        psi = kick(np.fft.ifft2(np.exp(-0.5j * sim.step * (kx**2 + ky**2)) * np.fft.fft2(kick(psi))))
    assert abs(advanced(sim, 5).gather() - psi).max() < 1e-14


@pytest.mark.parametrize(
    ("shape", "kinetic", "is_tabulated"),
    [
        ((64, 128), lambda kx, ky: kx**2 / 2 + 0.3 * kx + ky**4 / 50, True),
        ((32, 12, 16), lambda kx, ky, kz: kx**2 / 2 + (ky + kz) ** 2 / 4, True),
        ((64, 128), lambda kx, ky: (kx + ky) ** 2 / 4, False),
    ],
    ids=["two axes", "three axes", "not a sum"],
)
def test_drifts_from_tables_are_the_exact_flows(shape, kinetic, is_tabulated):
    """The estimate's half steps take other times, so the tables are filled more than once."""
    formulas = {"u": str(kinetic(*sympy.symbols("kx ky kz")[: len(shape)])), "v": "k^2/3"}
    grid, equation = parlep.Grid(*((-6, 6, n) for n in shape)), parlep.NLS(fields=["u", "v"], kinetic=formulas)
    sim = parlep.Simulation(grid, equation, Split(6), step=0.1, initial={"u": "noise(1)", "v": "noise(2)"})
    k = np.ix_(*(2 * np.pi * np.fft.fftfreq(n, 12 / n) for n in shape))
    symbols = kinetic(*k), sum(each**2 for each in k) / 3
    expected = [np.fft.ifftn(np.exp(-0.2j * a) * np.fft.fftn(b)) for a, b in zip(symbols, fields(sim), strict=True)]
    assert drift_tables.serves(sim.model.modes) == is_tabulated
    assert relative_error(fields(advanced(sim, 2)), np.array(expected)) < 1e-11


@pytest.mark.parametrize("name", ["line", "shaken"])
@pytest.mark.parametrize(("order", "counts"), [(2, (40, 80, 160)), (4, (40, 60, 90)), (6, (16, 22, 30))])
def test_fitted_order(name, order, counts):
    expected = advanced(member(name, CRK(8), 0.01), 100).gather()
    errors = [relative_error(advanced(member(name, Split(order), 1 / n), n).gather(), expected) for n in counts]
    assert fitted_order(counts, errors) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("name", WITH_FLOWS)
def test_it_follows_crk_and_keeps_each_charge_but_not_the_energy(name):
    sim, expected = member(name, Split(4)), advanced(member(name, CRK(4), 0.005), 100)
    summary = sim.run(0.5, progress="none")
    assert summary["charge_drift"] < 5e-14 < 1e-11 < summary["energy_drift"] < 1e-5
    assert relative_error(fields(sim), fields(expected)) < 1e-5
    assert sim.work == pytest.approx(expected.work, abs=1e-6)


def test_si_units_change_nothing():
    sim, factor = in_si_units(Split(4))
    expected = advanced(member("line", Split(4)), 10).gather()
    assert relative_error(factor * advanced(sim, 10).gather(), expected) < 1e-13


def test_a_constant_in_the_potential_changes_nothing():
    sim = displaced_oscillator(Split(), -500)
    assert sim.run(3.14, progress="none")["warnings"] == []
    assert sim.diagnostics()["centre"] == pytest.approx(2 * np.cos(3.14), abs=1e-8)


@pytest.mark.parametrize("name", ["plane", "shaken"])
def test_a_resumed_run_is_the_unbroken_one(tmp_path, name):
    first, resumed, unbroken = (member(name, Split(4)) for _ in range(3))
    first.run(0.25, tmp_path / "run", progress="none")
    assert resumed.run(0.5, tmp_path / "run", resume=True, progress="none")["steps"] == 5
    assert np.array_equal(resumed.gather(), advanced(unbroken, 10).gather())
    assert resumed.work == unbroken.work


@pytest.mark.parametrize("points", [64, 300])
def test_the_error_estimate_of_a_step_is_its_error(points):
    """On the larger grid it comes from a sample of the points."""
    sim, fine = (cloud(Split(order), step, shape=(points, points)) for order, step in ((2, 0.002), (4, 0.001)))
    estimate = sim.run(0.002, progress="none")["error_estimate"]
    assert estimate == pytest.approx(relative_error(sim.gather(), advanced(fine, 2).gather()), rel=0.3)


@pytest.mark.parametrize("name", ["line", "shaken"])
def test_the_local_residual_is_that_of_the_last_step_and_reading_it_changes_nothing(name):
    sim, twin = (advanced(member(name, Split(2)), 2) for _ in range(2))
    before, step = sim.gather(), advanced(sim, 1).evolution.integrator.recall()
    assert abs(step.before[0] - before).max() < 1e-14
    assert abs(sim.local_energy_residual()).max() > 1e-6
    assert np.array_equal(advanced(sim, 1).gather(), advanced(twin, 2).gather())


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("interaction", ["sqrt(0.1499 - t)*n^2", "(1.02 - n)^1.5 - 9*n^2"], ids=["drive", "force"])
def test_a_step_that_is_not_finite_leaves_the_state_alone(interaction, order):
    sim = cloud(Split(order), interaction=interaction)
    with pytest.raises(parlep.SolveError, match="not finite"):
        for _ in range(20):
            before = sim.gather()
            sim.advance()
    assert np.array_equal(sim.gather(), before)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_force_that_overflows_leaves_the_state_alone():
    sim = cloud(Split(2), interaction="n^3")
    sim.state["psi"] = before = 1e100 * sim.gather()
    with pytest.raises(parlep.SolveError, match="not finite"):
        sim.advance()
    assert np.array_equal(sim.gather(), before)


def test_rotation_is_refused_by_name():
    with pytest.raises(parlep.InputError, match=r'"split" cannot solve.*equation\.rotation has no exact flow'):
        member("rotating", Split())


@pytest.mark.parametrize("method", ["split", "density"])
@pytest.mark.parametrize(
    ("text", "cause"),
    [(WAVE, "general system"), (CASE.replace('points = 64 }\nnyquist = "keep"', "cells = 8 }"), "cells")],
    ids=["system", "cells"],
)
def test_systems_and_cells_are_refused(method, text, cause):
    with pytest.raises(parlep.InputError, match=f'time.method: "{method}" cannot solve this case: .*{cause}.*"crk"'):
        case_with(f"time.method={method}", text=text).simulation()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["time.order=8"], "orders 2, 4 and 6"),
        (["time.order=3"], "orders 2, 4 and 6"),
        (["time.accuracy=1e-6"], "accuracy"),
        (["time.quadrature=4"], "time.quadrature"),
    ],
)
def test_keys_that_do_not_apply_are_refused(overrides, message):
    with pytest.raises(parlep.InputError, match=message):
        case_with("time.method=split", *overrides).simulation()


def ripple(method):
    """The step times the largest kinetic frequency is above π, so some mode resonates with the steps."""
    equation, initial = parlep.NLS(interaction="n^2/2"), "1 + 0.1*cos(x) + 1e-6*noise(1)"
    return parlep.Simulation(parlep.Grid(x=(0, "2*pi", 32)), equation, method, step=0.0625, initial=initial)


def test_a_resonance_ends_the_run_and_names_the_methods_that_have_none():
    with pytest.raises(parlep.SolveError, match=r'resonance.*"density"') as caught:
        ripple(Split(2)).run(60, progress="none")
    assert caught.value.status == 3
    control = ripple(parlep.DensityCRK(4))
    assert control.run(60, progress="none")["energy_drift"] < 1e-12
    assert abs(np.fft.fft(control.gather(), norm="forward")[8:-8]).max() < 1e-5
