"""Overrides, what counts as a change of physics, the cases that runs save, and the manual's list of keys."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from cases import CASE, WAVE, advanced, case_with, edited, settings

import parlep
from parlep import examples
from parlep.case import load, loads
from parlep.case.keys import KEYS, NAMED
from parlep.case.text import entries

PAIR = examples.text("one-soliton")


def test_overrides_need_no_quotes_and_the_last_wins():
    case = case_with("time.method=gauss", "TIME.Order=8", "time.end=2*pi", "time.order=6", "solver.kind=Anderson")
    assert (case.method().table(), case.end) == ({"method": "gauss", "order": 6}, 2 * np.pi)
    assert case.solver().kind == "anderson"
    assert case_with("solver.driver=Built-in").solver().driver == "builtin"


def test_lists_survive_a_shell_that_strips_their_quotes():
    assert case_with("equation.fields=[u,v,w]", text=WAVE).table == loads(WAVE).table
    assert case_with("grid.x=[-pi,pi,64]").grid().bounds[0] == (-np.pi, np.pi)
    walls = case_with("grid.x.cells=8", "grid.x.boundary={left=[u],right=[w]}", text=WAVE)
    assert walls.table["grid"]["x"]["boundary"] == {"left": ["u"], "right": ["w"]}


def test_an_override_can_empty_a_section():
    assert "exact" in loads(PAIR).table
    assert "exact" not in case_with("exact={}", text=PAIR).table


def test_an_override_drops_its_rival():
    assert case_with("time.steps=10").table["time"]["step"] == 0.005
    assert case_with("time.step=0.025", text=edited("step = 0.01", "steps = 10")).step == 0.025
    radau = case_with('time.nodes=["1/3", 1]', "time.order=6", 'time.nodes=["1/3", 1]')
    assert (radau.method().nodes.tolist(), radau.method().order) == ([1 / 3, 1], 4)
    assert case_with("time.order=6", text=radau.text).method().nodes is None


def test_an_override_for_one_field_leaves_the_others():
    case = case_with("equation.dispersion=2", "equation.dispersion.v=3", text=PAIR)
    assert case.equation().dispersion == {"u": 2, "v": 3}


def test_a_ground_state_needs_no_time():
    assert loads(CASE.partition("[time]")[0], timed=False).grid().shape == (64,)


@pytest.mark.parametrize(
    ("text", "overrides", "keys"),
    [
        (CASE, ["time.step=0.02", "time.order=8", "solver.kind=auto", "output.snapshots=1"], []),
        (CASE, ["equation.interaction=2.5*n*n", "parameters.g=6"], []),
        (CASE, ["equation.potential=(x - 1)*(x + 1)/2 + 0.5"], []),
        (CASE, ["equation.potential=(0.1 + 0.2)*x^2/0.6"], []),
        (CASE, ["equation.dispersion={psi = 0.5}", "equation.drift=[0]", "equation.kind=nls"], []),
        (CASE, ["parameters.T=3", "time.end=T"], []),
        (CASE, ["parameters.g=5.000000001"], ["parameters.g", "equation.interaction"]),
        (CASE, ["equation.potential=x^2/2 + 1e-20*exp(-(x - 3)^2)"], ["equation.potential"]),
        (CASE, ["equation.potential=(x + sin(x) + cos(x) + t + 1)^200"], ["equation.potential"]),
        (CASE, ["grid.x.points=128", "grid.nyquist=zero"], ["grid.x.points", "grid.nyquist"]),
        (CASE, ["equation.drift=1", "initial.normalize=1"], ["equation.drift", "initial.normalize"]),
        (CASE, ["initial.psi=1", "exact.psi=1", "observables.a=n"], ["initial.psi"]),
        (CASE + "[observables]\na = 'n'", ["observables.a=x*n", "observables.b=n"], ["observables.a"]),
        (PAIR, ["equation.dispersion.v=1"], ["equation.dispersion"]),
        (WAVE, ["equation.S=1 - cos(u) + v*v/2 - w*w/2", "equation.kind=Multi-Symplectic"], []),
        (WAVE, ["equation.M=[[0, '-2/2', 0], [1.0, 0, 0], [0, 0, 0]]"], []),
        (WAVE, ["equation.M=[[0, -2, 0], [2, 0, 0], [0, 0, 0]]"], ["equation.M"]),
        (WAVE, ["equation.S=(v^2 - w^2 + u^2)/2"], ["equation.S"]),
    ],
    ids=lambda value: "" if isinstance(value, str) else ",".join(value),
)
def test_physics_changes_with_meaning_and_not_with_spelling(text, overrides, keys):
    before, after = loads(text), loads(text, overrides)
    assert sorted(after.physics_changes(before)) == sorted(before.physics_changes(after)) == sorted(keys)


@pytest.mark.parametrize("key", ["initial.psi", "equation.potential"])
def test_a_file_may_move_but_not_be_exchanged(key):
    first, moved, other = (case_with(f"{key}={path}") for path in ("/a/one.npy", "/b/one.npy", "/a/two.npy"))
    assert (first.physics_changes(moved), first.physics_changes(other)) == ([], [key])


@pytest.mark.parametrize(
    ("potential", "initial"),
    [("x^2/2", "exp(-x^2 + k*x)"), (lambda x: x**2 / 2, lambda x: np.exp(-(x**2) + 1j * x))],
    ids=["formulas", "functions"],
)
def test_the_case_that_python_saves_repeats_the_run(potential, initial, tmp_path):
    equation = parlep.NLS(potential=potential, interaction="g/2*n^2", parameters={"g": np.float64(5), "k": 1j})
    method, solver = parlep.CRK(nodes=[1 / 3, 1]), parlep.Solver(tolerance=1e-13)
    options = {"step": 0.01, "initial": initial, "solver": solver, "observables": {"centre": "x*n"}}
    sim = parlep.Simulation(parlep.Grid(x=(-8, "2*pi", np.int64(64))), equation, method, **options)
    sim.run(until=0.03, output=tmp_path / "run")
    case = load(tmp_path / "run" / "case.toml")
    assert settings(case) == (0.01, 0.03, method.table(), solver, parlep.Output())
    assert advanced(case).diagnostics() == sim.diagnostics()


@pytest.mark.parametrize("name", examples.names())
def test_every_bundled_case_loads_and_survives_saving(name):
    case = load(name.upper(), timed="[time]" in examples.text(name))
    assert case.name == name
    assert examples.text(name).startswith("# ")
    assert loads(case.text, timed=False).physics_changes(case) == []


def chapter(title):
    page = (Path(__file__).parents[1] / "docs" / "case-files.md").read_text(encoding="utf-8")
    (text,) = re.findall(rf"^## {re.escape(title)}\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL)
    return text


def listed_keys(title):
    first_cells = re.findall(r"^\| (`.*?) \|", chapter(title), re.MULTILINE)
    return Counter(re.findall(r"`(\w+)`", " ".join(first_cells)))


@pytest.mark.parametrize("section", KEYS)
def test_the_manual_has_every_key_once_under_its_section_and_no_other(section):
    of_files = listed_keys("Arrays from files")
    assert of_files == Counter(KEYS["initial"][NAMED].keys())
    known = {name for _, _, name in entries(KEYS[section])} - {NAMED, *of_files}
    assert listed_keys(f"`[{section}]`") == Counter(known)


def test_the_defaults_in_the_manual_are_the_real_ones():
    bare = "[grid]\nx = [0, 1, 8]\n[initial]\npsi = 1\n[time]\nstep = 1\nend = 1"
    dipoles = ["grid.y=[0, 1, 8]", "grid.z=[0, 1, 8]", 'equation.long_range=[{kernel="dipolar"}]']
    nested = {
        "grid": (loads(bare, ["grid.x.cells=8"]).text, "grid.x"),
        "equation": (loads(bare, dipoles).text, "equation.long_range"),
    }
    checked = 0
    for section in ("grid", "equation", "time", "solver", "output"):
        for key, default in re.findall(r"^\| `(\w+)` \| `(.+?)` \|", chapter(f"`[{section}]`"), re.MULTILINE):
            text, path = (bare, section) if key in KEYS[section] else nested[section]
            implied, stated = loads(text), loads(text, [f"{path}.{key}={default}"])
            assert (stated.physics_changes(implied), settings(stated)) == ([], settings(implied)), key
            checked += 1
    assert checked > 20
