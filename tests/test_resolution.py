"""The warnings about a grid that is too coarse or a box that is too small."""

import numpy as np
import pytest

import parlep
from parlep.base.workers import Workers
from parlep.models.pick import model_for
from parlep.models.start import set_initial

CLOUD, WIDE = "exp(-(x^2 + y^2)/2)", "exp(-x^2/16 - y^2/2)"
TRAP = "(x^2 + y^2)/2"
WAVY = "1 + cos(pi*x/4)/2"


def concerns(initial, points=(96, 48), **equation):
    grid, equation = parlep.Grid(*[(-8, 8, n) for n in points]), parlep.NLS(**equation)
    model, state = model_for(equation, grid, 1, Workers()), np.zeros((len(equation.fields), *points), complex)
    set_initial(state, model, equation, initial, None)
    return model.concerns(state, 0.0)


@pytest.mark.parametrize(
    "potential",
    [
        TRAP,
        TRAP + " - 1000",
        "((x - 2)^2 + y^2)/2",
        "((x - sin(t))^2 + y^2)/2",
        "(x^2 - 9)^2 + y^2",
        TRAP + " + 20*cos(pi*x/2)^2",
        TRAP + " + 20*sin(pi*x/2)^2",
        TRAP + " + 200*exp(-x^2 - y^2)",
        "where(abs(x) > 7, 100, 0)",
        "50*(1 + tanh(4*(sqrt(x^2 + y^2) - 6)))",
        "-10*exp(-(x^2 + y^2)/30)",
    ],
)
def test_a_cloud_at_the_edge_of_a_trap(potential):
    assert "along x" in concerns(WIDE, potential=potential)["edge"]
    assert concerns(CLOUD, potential=potential) == {}


@pytest.mark.parametrize(
    "potential",
    [
        "0",
        "3",
        *(f"5*cos({periods}*pi*x/8 + {phase})" for periods in (1, 2, 3, 8) for phase in (0, 0.05, 1, 3.1, "pi")),
        "sin(pi*x/4)^2 * sin(pi*y/4)^2",
        "-cos(pi*x/8) + cos(pi*x/2)",
        "where(cos(pi*x/2) > 0, 50, 0)",
        "abs(sin(pi*x/4))",
        "10*exp(-x^2 - y^2)",
        "10*exp(-(x - 7.5)^2 - y^2)",
        "-2*exp(-x^2 - y^2)",
    ],
)
def test_lattices_obstacles_and_dimples_are_no_traps(potential):
    assert concerns(WAVY, potential=potential) == {}


def test_only_the_trapped_axis_and_the_trapped_field_count():
    assert concerns("exp(-y^2/2)", potential="y^2/2") == {}
    assert "along z" in concerns("exp(-z^2/30)", (4, 6, 32), potential="z^2/2")["edge"]
    two = {"fields": ["u", "v"], "potential": {"u": TRAP}}
    assert concerns({"u": CLOUD, "v": "1"}, **two) == {}
    assert "edge" in concerns({"u": f"1e-6*{WIDE}", "v": CLOUD}, **two)


def test_the_tail_names_its_axis_at_any_scale():
    for scale in ("1e-60", "1e60"):
        assert "grid.y.points" in concerns(f"{scale}*exp(-x^2 - 8*y^2)")["tail"]
        assert concerns(f"{scale}*exp(-8*x^2 - y^2)") == {}
    assert "grid.x.points" in concerns("exp(-8*x^2)", (33,))["tail"]
    assert "grid.z.points" in concerns("exp(-z^2)", (5, 4, 16))["tail"]
    assert "tail" in concerns({"u": CLOUD, "v": "1e-6*exp(-x^2 - 8*y^2)"}, fields=["u", "v"])
    assert concerns({"u": CLOUD, "v": "0"}, fields=["u", "v"], potential=TRAP) == {}


@pytest.mark.parametrize(("kick", "points", "word"), [(6, 96, "edge"), (0, 96, None), (3, 32, "resolve")])
def test_a_run_warns_once_of_what_comes_and_goes(caplog, kick, points, word):
    """A displaced or kicked cloud is well resolved at the start and half a period later, but not in between."""
    initial = f"exp(-x^2/2 + {kick}*i*x)" if word == "edge" else f"exp(-(x - {kick})^2/2)"
    equation = parlep.NLS(potential="x^2/2", interaction="n^2/100")
    sim = parlep.Simulation(parlep.Grid((-8, 8, points)), equation, parlep.CRK(6), step=np.pi / 100, initial=initial)
    sim.check_resolution()
    assert not caplog.messages
    sim.run(until=2 * np.pi, progress="none")
    assert [word in message for message in caplog.messages] == [True] * bool(word)
