"""Sweeps in single precision give what those in double give, in as many sweeps."""

import math

import numpy as np
import pytest
from clouds import advanced, departures, relative_error
from families import fields, in_si_units, member

import parlep
from parlep import DensityCRK
from parlep.case import load
from parlep.integrators.crk import mixed

# At the first, every sweep is single. At the second, corrections are.
TOLERANCES = [1e-5, 1e-12]


def in_both_precisions(monkeypatch, make):
    """Grids as small as these sweep in double unless they are told otherwise."""
    monkeypatch.setattr(mixed, "FEWEST_POINTS", 0)
    monkeypatch.setattr(mixed, "FEWEST_STAGES", 1)
    single = make()
    monkeypatch.setattr(mixed, "FEWEST_POINTS", math.inf)
    return single, make()


def assert_alike(single, double, steps, tolerance):
    found = departures(single, steps)
    advanced(double, steps)
    assert "single_state" in single.kernel_source()
    assert "single_state" not in double.kernel_source()
    assert max(found["energy"], found["charge"]) < 2e-14
    assert relative_error(fields(single), fields(double)) < tolerance
    assert single.work == pytest.approx(double.work, rel=tolerance)
    assert single.statistics()["sweeps"] <= 1.1 * double.statistics()["sweeps"]


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("name", ["plane", "space", "two fields", "droplet", "ramped"])
def test_the_result_and_the_sweeps_are_those_of_double_precision(monkeypatch, name, tolerance):
    assert_alike(
        *in_both_precisions(monkeypatch, lambda: member(name, DensityCRK(4), tolerance=tolerance)), 10, tolerance
    )


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_si_units_stay_within_the_range_of_single_precision(monkeypatch, tolerance):
    pair = in_both_precisions(monkeypatch, lambda: in_si_units(DensityCRK(4), tolerance=tolerance)[0])
    assert_alike(*pair, 10, tolerance)


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_so_does_a_field_of_any_size(monkeypatch, scale, tolerance):
    def make():
        equation = parlep.NLS(potential="x^2/2", interaction="g/2*n^2", parameters={"g": 3 / scale**2})
        options = {"initial": scale * member("line", None).gather(), "solver": parlep.Solver(tolerance=tolerance)}
        return parlep.Simulation(parlep.Grid(x=(-8, 8, 45)), equation, DensityCRK(4), step=0.05, **options)

    assert_alike(*in_both_precisions(monkeypatch, make), 10, tolerance)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-11])
def test_a_stiff_trap_on_the_generated_transform(monkeypatch, tolerance):
    settings = ["time.method=density", "time.order=8", "time.step=0.0625", f"solver.tolerance={tolerance}"]
    case = load("trap", [*settings, "grid.x.points=128", "grid.y.points=128"])
    single = case.simulation()
    monkeypatch.setattr(mixed, "FEWEST_POINTS", math.inf)
    assert_alike(single, case.simulation(), 8, tolerance)


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_a_resumed_run_is_the_unbroken_one(monkeypatch, tmp_path, tolerance):
    monkeypatch.setattr(mixed, "FEWEST_POINTS", 0)
    monkeypatch.setattr(mixed, "FEWEST_STAGES", 1)
    first, resumed, unbroken = (member("plane", DensityCRK(4), tolerance=tolerance) for _ in range(3))
    first.run(0.25, tmp_path / "run", progress="none")
    resumed.run(0.5, tmp_path / "run", resume=True, progress="none")
    assert np.array_equal(resumed.gather(), advanced(unbroken, 10).gather())


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_a_step_too_long_for_plain_sweeps_falls_back_on_double(monkeypatch, tolerance):
    single, double = in_both_precisions(monkeypatch, lambda: member("plane", DensityCRK(4), 0.45, tolerance=tolerance))
    assert relative_error(advanced(single, 2).gather(), advanced(double, 2).gather()) < 100 * tolerance
    assert single.statistics()["sweeps"] <= 1.2 * double.statistics()["sweeps"]
