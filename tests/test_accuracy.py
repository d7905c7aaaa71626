"""What an accuracy promises, and when a fixed step warns. scripts/check-accuracy has the full-length versions."""

import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import parlep
from parlep.case import load
from parlep.codegen.memory import bin_of
from parlep.codegen.passes import Kernel, Pass

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from study import calibration, cost, stability
from study.problems import gaussian


def fields(sim):
    return np.array(list(sim.state.values()))


def distance(sim, other):
    return np.linalg.norm(fields(sim) - fields(other)) / np.linalg.norm(fields(other))


def advised_step(warning):
    return float(re.search(r"time\.step = ([^,]+),", warning)[1])


def test_a_kernels_histogram_is_numpys():
    keys, values = np.exp(np.random.default_rng(1).normal(0, 3, (2, 1, 37)))
    keys[0, :3] = 0, np.inf, np.nan
    kernel = Kernel("histogram", "", ["tally(1, 16, 0.5, key[0], block[0])", "sums[0] += block[0]"], 17)
    sums = Pass(kernel, float, {"key": keys}, {})(values, slice(0, 37))
    np.testing.assert_allclose(sums, [values.sum(), *np.bincount(bin_of(keys[0], 16, 0.5), values[0], 16)], rtol=1e-14)
    assert bin_of([2, 2.9, 3, 4, 2 * 2**8], 16, 0.5).tolist() == [0, 0, 1, 2, 0]


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        ("deep trap", 1e-3),
        ("quench", 1e-3),
        ("quench", 1e-10),
        ("smooth kick", 1e-3),
        ("smooth kick", 1e-8),
        ("soliton collision", 1e-10),  # most of this error is in the waves that each step sheds
        ("bound solitons", 1e-10),
        ("soliton by crk", 1e-3),
        ("sine-Gordon", 1e-3),
    ],
)
def test_the_true_error_is_near_the_accuracy(name, accuracy):
    found = calibration.measured(name, accuracy)
    assert 1 / 50 < found["ratio"] < 3
    assert found["ratio"] * accuracy < 2 * found["error_estimate"] < 4 * accuracy
    assert found["rejected_steps"] <= 2 + found["step"] / 10
    assert found["energy_drift"] < 1e-11


@pytest.mark.parametrize("accuracy", [1e-3, 1e-10])
def test_a_pulse_bears_its_own_error(accuracy):
    assert calibration.measured("short pulse", accuracy)["ratio"] < 1


def test_cells_follow_an_accuracy():
    """The error in space is the same for both, so short steps of a high order give the error in time."""
    grid, times = ["grid.x.cells=40", "output={}"], ("accuracy=1e-3", "step=0.01, order=6")
    asked, fine = (load("wall", [*grid, f"time={{end=2, {time}}}"]).simulation() for time in times)
    asked.run(2), fine.run(2)
    assert 1e-3 / 100 < distance(asked, fine) < 3e-3


def test_an_accuracy_costs_little_more_than_good_settings():
    """These are what the search of scripts/check-accuracy finds."""
    asked, best = cost.with_accuracy("superfluid", 1e-5), cost.by_hand("superfluid", 10, 8, 5e-5)
    assert np.linalg.norm(asked.fields - best.fields) < 2e-5 * np.linalg.norm(best.fields)
    assert asked.transforms < 1.5 * best.transforms


def test_early_stops_stay_stable_in_a_trap():
    coarse = [f"grid.{axis}.points=96" for axis in "xy"]
    parts = stability.followed("trap", 5.0, "accuracy=1e-3", *coarse)
    control = stability.followed("trap", 5.0, "method='split', order=4, step=0.01", *coarse)[-1]["fields"]
    assert np.linalg.norm(parts[-1]["fields"] - control) < 3e-3 * np.linalg.norm(control)
    assert max(each["sweeps a step"] for each in parts) < 10
    assert max(parts[-1]["energy_drift"], parts[-1]["charge_drift"]) < 1e-13


@pytest.mark.parametrize("drive", ["1/(1 - t)", "sqrt(1 - t)"])
def test_a_singular_drive_ends_the_run_with_its_cause(drive):
    grid, equation = parlep.Grid(x=(-10, 10, 32)), parlep.NLS(potential=f"cos(x)*{drive}")
    sim = parlep.Simulation(grid, equation, initial="exp(-x^2/2)", accuracy=1e-3)
    with pytest.raises(parlep.SolveError, match="cannot be reached beyond t = "):
        sim.run(2)
    assert sim.time == pytest.approx(1, abs=1e-3)
    assert sim.step_count < 500
    assert np.isfinite(sim.gather()).all()


SWINGING = gaussian("x^2/2 - 500", lambda t: (1, 0), [0, 0.2], centre=2, offset=-500, x=(-10, 10, 64))
PULSE = gaussian(
    "where(0.103 < t < 0.104, 250*x^2, 0)", lambda t: (500 * (0.103 < t < 0.104), 0), [0, 0.103, 0.104, 0.12]
)


def test_a_step_that_misses_the_solutions_frequency_warns_at_once_and_names_one_that_does():
    sim = SWINGING.simulation(step=0.02)
    (warning,) = sim.run(0.2)["warnings"]
    assert SWINGING.error(sim) > 1
    assert all(words in warning for words in ("at t = 0 ", "near 5e+02", "time.accuracy", '"density"'))
    sim = SWINGING.simulation(step=advised_step(warning))
    assert sim.run(0.2)["warnings"] == []
    assert SWINGING.error(sim) < 0.02


@pytest.mark.parametrize("method", [None, parlep.Split(2)], ids=repr)
def test_a_step_warns_of_a_large_error_and_of_no_small_one(method):
    problem, warned = gaussian("x^2/2", lambda t: (1, 0), [0, 12], centre=3, x=(-10, 10, 64)), set()
    for steps in (64, 128, 384):
        sim = problem.simulation(method, step=12 / steps)
        warns = any("too long" in each for each in sim.run(12)["warnings"])
        assert problem.error(sim) > 0.01 if warns else problem.error(sim) < 0.2
        warned.add(warns)
    assert warned == {False, True}


@pytest.mark.parametrize("step", [0.02, 0.001])
def test_the_error_of_a_pulse_is_counted_wherever_the_steps_lie(step):
    sim = PULSE.simulation(step=step)
    summary = sim.run(PULSE.end)
    assert 1e-4 < PULSE.error(sim) < summary["error_estimate"] < 20 * PULSE.error(sim)


def test_the_step_that_is_named_for_a_pulse_resolves_it():
    (warning,) = PULSE.simulation(step=0.02).run(PULSE.end)["warnings"]
    sim = PULSE.simulation(step=advised_step(warning))
    assert sim.run(PULSE.end)["warnings"] == []
    assert PULSE.error(sim) < 1e-4


@pytest.mark.parametrize("pace", [{"step": 1e-5}, {"accuracy": 1e-3}], ids=str)
def test_joules_without_hbar_are_reported(pace):
    hbar, mass = 1.0545718e-34, 1.443e-25
    terms = {"dispersion": hbar**2 / (2 * mass), "potential": f"{mass * (100 * math.pi) ** 2}*x^2/2"}

    def warnings(**more):
        grid, equation = parlep.Grid(x=(-60e-6, 60e-6, 256)), parlep.NLS(**terms, **more)
        return parlep.Simulation(grid, equation, initial="exp(-x^2/(5e-6)^2)", **pace).run(2e-4)["warnings"]

    (warning,) = warnings()
    assert "nothing moves" in warning and "equation.hbar" in warning
    assert warnings(hbar=hbar) == []
