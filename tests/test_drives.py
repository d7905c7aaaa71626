"""Jumps and pulses in drives: where they are found, and what a run with a fixed step makes of them."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import parlep
from parlep.expressions import evaluator, parse
from parlep.integrators.bounds import bounds
from parlep.integrators.drives import Jumps, jump_at_start
from parlep.integrators.pulses import Pulses

LINE = {"x": (-20, 20, 256)}


def driven_by(text):
    return SimpleNamespace(grid=parlep.Grid(**LINE), drives=[parse(text, "potential", ("x", "t"), {})])


def cloud(potential, method=None, *, step=0.02, interaction=0, x=LINE["x"]):
    equation, start = (
        parlep.NLS(potential=potential, interaction=interaction),
        {"initial": "exp(-x^2/2)", "normalize": 1},
    )
    return parlep.Simulation(parlep.Grid(x=x), equation, method, step=step, observables={"x2": "x^2*n"}, **start)


@pytest.mark.parametrize(
    "text",
    [
        "sin(3*t)*cos(t - x)",
        "exp(-(t - 1)^2)/(1 + t^2) - sech(t)^2",
        "where(sin(t) > 0.3 and t < 2, t^3, -abs(t))",
        "min(t, 1)*max(x, t) + mod(t, 0.7) + tan(t/3)",
        "erfc(t)*2^t + hypot(t, x) + 1/(t - 0.4) + heaviside(t)",
    ],
)
def test_bounds_hold_every_value_and_close_in_on_it(text):
    formula, random = driven_by(text).drives[0], np.random.default_rng(1)
    start, points = random.uniform(-3, 3, 200), {"x": random.uniform(-1, 1, 200)}
    end = start + random.uniform(0, 1, 200)
    low, high = bounds(formula)(points, start, end)
    values = evaluator(formula)(points | {"t": np.linspace(start, end, 50)})
    assert (low - 1e-12 <= values).all() and (values <= high + 1e-12).all()
    low, high = bounds(formula)(points, start, start + 1e-12)
    assert (high - low).max() < 1e-6


@pytest.mark.parametrize(
    "text, times",
    [
        ("where(1.003 < t < 1.004, x^2, 0)", [1.003, 1.004]),
        ("where(abs(t - 2) < 1e-9, x, 0)", [2 - 1e-9, 2, 2 + 1e-9]),
        ("heaviside(t - 0.3)*x", [0.3]),
        ("sign(sin(2*t))*x", [0, math.pi / 2]),
        ("where(mod(t, 2) < 0.5, x, 0)", [0, 0.5, 2, 2.5]),
        ("floor(t^2/4)*x + min(t, 1.5)", [1.5, 2, 8**0.5]),
        ("sin(t)*x + where(x < 0, t, 0)", []),
    ],
)
def test_jumps_and_corners_are_found(text, times):
    assert [jump.time for jump in Jumps(driven_by(text)).within(0.0, 3.0, 0.02)] == pytest.approx(times, abs=1e-13)


def test_a_jump_is_found_at_the_same_bits_from_any_start():
    model = driven_by("where(sin(t)*exp(t/3) + t^2/7 > 1.3, x, 0)")
    assert len({Jumps(model).following(start, 2 + start, 0.02) for start in np.linspace(0, 0.8, 9)}) == 1


@pytest.mark.parametrize("pulse", ["exp(-U^2)", "1/cosh(U)^2", "1/(1 + U^2)", "tanh(U)", "exp(-U^2 - x^2)"])
def test_no_smooth_pulse_hides_between_the_nodes(pulse):
    pulses = Pulses(driven_by("1000*t*x + " + pulse.replace("U", "((t - 1.2345)/1e-7)")))
    pulses.survey(0.0, 3.0)
    early, across, fine = pulses.misfits([0.5, 1.22, 1.2345], [0.52, 1.24, 1.2345 + 1e-8], 2)
    assert across > 0.5 and max(early, fine) < 1e-4


@pytest.mark.parametrize(
    "potential, warns",
    [
        ("(1 + 3*heaviside(t))*x^2", True),
        ("where(t < 0, 1, 4)*x^2", True),
        ("where(t > 0, 4, 1)*x^2", False),
        ("where(t < 1, 1, 4)*x^2", False),
        ("where(t < 0, 1, 1 + t)*x^2", False),
    ],
)
def test_a_ground_state_is_warned_of_a_jump_that_has_begun(potential, warns):
    assert ("heaviside(0)" in (jump_at_start(driven_by(potential)) or "")) == warns


@pytest.mark.parametrize("method", [None, parlep.DensityCRK(4), parlep.Split(4)], ids=repr)
@pytest.mark.parametrize(
    "switch, time", [("where(t < T, 1, 0)", 1), ("heaviside(T - t)", 1), ("where(t <= T, 1, 0)", 1.013)]
)
def test_a_release_is_work_and_no_drift(method, switch, time):
    """The ground state holds 1/4 as potential energy, and then spreads as x² = (1 + t²)/2."""
    sim = cloud(switch.replace("T", str(time)) + "*x^2/2", method)
    summary = sim.run(3)
    assert sim.work == pytest.approx(-0.25, abs=1e-7)
    assert sim.diagnostics()["x2"] == pytest.approx((1 + (3 - time) ** 2) / 2, abs=1e-6)
    assert summary["warnings"] == [] and summary["energy_drift"] < (1e-8 if isinstance(method, parlep.Split) else 1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        {"potential": "x^2/2", "interaction": "where(t < 0.507, 1, 5)*n^2/2"},
        {"potential": "x^2/2 + x*sign(sin(7*t))"},
        {"potential": "x^2/2 + x*min(t/0.313, 1)"},
        {"potential": "x^2/2 + where(abs(x - t) < 1, 0.01, 0)"},
    ],
)
def test_other_jumps_are_work_too(terms):
    sim = cloud(**terms, x=(-10, 10, 128))
    summary = sim.run(1.5)
    assert abs(sim.work) > 1e-3 and summary["energy_drift"] < 1e-11
    assert not [warning for warning in summary["warnings"] if "step" in warning]


@pytest.mark.parametrize(
    "potential",
    [
        "where(1.003 < t < 1.004, 250*x^2, 0)",
        "x^2*exp(-((t - 1.003)/1e-4)^2)",
        "x*sign(sin(5000*min(t, 0.05)))",
        "x*sin(900*t)",
    ],
)
def test_a_drive_that_is_too_fast_for_the_step_is_reported_once(potential):
    (warning,) = [each for each in cloud(potential).run(1.1)["warnings"] if "changes within one step" in each]
    assert "time.accuracy" in warning and float(warning.split("time.step = ")[1].split(",")[0]) < 0.005


def test_a_drive_that_the_step_follows_is_not():
    assert (
        cloud("x^2/2 + x*sin(20*t) + exp(-((t - 1)/0.1)^2 - x^2) + x/(1 + exp((t - 1)/0.05))").run(2)["warnings"] == []
    )
