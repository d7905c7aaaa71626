"""What is wrong or ambiguous is refused with the file, the key, the cause and a remedy."""

import random
import re

import numpy as np
import pytest
from cases import CASE, WAVE, case_with, edited

from parlep import InputError, examples
from parlep.case import load, loads
from parlep.storage.checkpoints import Checkpoint

PSI = '"exp(-(x - 0.5)^2/2) / pi^0.25"'


def assert_refused(action, key, *words):
    with pytest.raises(InputError) as refusal:
        action()
    message = str(refusal.value)
    assert message.startswith(f"case.toml: {key}"), message
    assert all(word in message for word in words), message
    assert "\n" not in message and len(message) < 600


@pytest.mark.parametrize(
    ("old", "new", "key", "cause", "remedy"),
    [
        ("potential", "potental", "equation.potental", "unknown key", "did you mean 'potential'?"),
        ("points", "pionts", "grid.x.pionts", "unknown key", "did you mean 'points'?"),
        ("step =", "dt =", "time.dt", "unknown key", "did you mean 'step'?"),
        ("[solver]", "[solvers]", "solvers", "unknown section", "did you mean 'solver'?"),
        ("local_energy = false", "end = 1", "output.end", "unknown key", "belongs under [time]"),
        ("psi =", "phi =", "initial.phi", "no such field", "did you mean 'psi'?"),
        ('"crk"', '"gaus"', "time.method", "not a choice", "did you mean 'gauss'?"),
        ("order = 4", "order = 4\norder = 6", "time.order", "line 20", "given twice"),
        ("order = 4", "order = 4\nOrder = 6", "time.order", "given twice", "keep one"),
        ("order = 4", "steps = 5", "time.steps", "both step and steps", "keep one"),
        ("0.01", "0,01", "time.step", "comma", "decimals with a point"),
        ("x^2/2", "min(x^2, 0,5)", "equation.potential", "ambiguous", "decimals with a point"),
        ('x^2/2"', "x^2/2", "equation.potential", "line 10", "close the quote"),
        ('"x^2/2"', "x^2/2\n  + 1", "equation", "line 11", 'between """'),
        ("64 }", "64", "grid.x", "line 6", "close the {"),
        ("64 }\nnyquist =", "64\n}\nnyquist", "grid", "line 8", "key = value"),
        ("[parameters]\n", "", "g", "in no section", "[parameters]"),
        ("interaction", "nonlinearity", "equation.nonlinearity", "did you mean 'interaction'?", "energy density"),
        ("tolerance", "tol", "solver.tol", "unknown key", "did you mean 'tolerance'?"),
        ("x^2/2", "abs(psi)^2", "equation.potential", "cannot depend on the field", "write interaction ="),
        (PSI, f"{PSI}\nnormalise = 1", "initial.normalise", "no such field", "did you mean 'normalize'?"),
        (PSI, f"{PSI}\nnormalize = true", "initial.normalize", "no charge", "normalize = 1"),
        ("local_energy = false", "checkpoints = 2h", "output.checkpoints", "simulation time", "checkpoint_walltime"),
        ("0.01", '"0,01"', "time.step", "comma", "decimals with a point"),
        ("max = 8", "max = 8,5", "grid.x", "line 6", "decimals with a point"),
        ("0.5)", "0,5)", "initial.psi", "comma", "decimals with a point"),
        ("x^2/2", "2x", "equation.potential", "operator is missing", "write 2*x"),
        ("g/2", "gg/2", "equation.interaction", "'gg' is unknown", "did you mean 'g'?"),
        ("x^2/2", "y^2/2", "equation.potential", "uses y", "add that axis"),
        ("x^2/2", "x^2/2 - 0.1*i", "equation.potential", "complex", "remove the imaginary part"),
        ("g = 5", "g = 5\nx = 1", "parameters.x", "a coordinate", "another name"),
        ("g = 5", "g = 5\nn = 1", "parameters.n", "the density", "another name"),
        ("g = 5", 'g = "2*h"\nh = "g + 1"', "parameters.g", "g -> h -> g", "give one of them a number"),
        ("g = 5", "g = nan", "parameters.g", "not finite", "look for"),
        ("64", "64.5", "grid.x.points", "64.5", "whole number"),
        (", points = 64", "", "grid.x.points", "missing", "points = 128"),
        ("max = 8", "max = -9", "grid.x", "-9", "max must lie above min"),
        ("end = 0.05\n", "", "time.end", "missing", "end = 10"),
        ("0.01", "-0.01", "time.step", "-0.01", "positive"),
        ("0.05", "2026-01-01", "time.end", "a date", "quotes"),
        ("order = 4", "order = 5", "time.order", "even", "4 or 6"),
        ("order = 4", "nodes = [0.5, 0.5]", "time.nodes", "[0.5, 0.5]", "distinct"),
        ('"crk"', '"gauss"\nnodes = [0, 1]', "time.nodes", "has its own", "remove the key"),
        ('"crk"', '"gauss"\nquadrature = 5', "time.quadrature", "always takes 2", "remove the key"),
        ('"round-off"', '"tight"', "solver.tolerance", "not a choice", "round-off"),
        ("false", "maybe", "output.local_energy", "maybe", "true or false"),
        ('potential = "x^2/2"', 'S = "x"', "equation.S", '"nls"', 'kind = "multisymplectic"'),
        (f"psi = {PSI}", "", "initial.psi", "missing", "under [initial]"),
        (PSI, f"{PSI}\nnormalize = 0", "initial.normalize", "0", "positive"),
        (PSI, '{ dataset = "psi" }', "initial.psi.file", "missing", "start.h5"),
        ("[output]", '[exact]\npsi = "noise(1)"\n[output]', "exact.psi", "initial data only", "file"),
        ("[output]", '[observables]\nenergy = "n"\n[output]', "observables.energy", "already", "another name"),
        ("[output]", '[observables]\nmean = "psi"\n[output]', "observables.mean", "complex", "real(...)"),
        ("[output]", '[observables]\n"=1+1" = "n"\n[output]', "observables.=1+1", "not a name", "letters"),
        ("g = 5", "g = 5\n\udce9 = 1", "parameters", "UTF-8", "save the file"),
    ],
)
def test_wrong_cases(old, new, key, cause, remedy):
    assert_refused(lambda: loads(edited(old, new)), key, cause, remedy)


@pytest.mark.parametrize(
    ("override", "key", "words"),
    [
        ("time.step", "", "SECTION.KEY=VALUE"),
        ("time.stpe=1", "time.stpe", "did you mean 'step'?"),
        ("step=1", "step", "belongs under [time]"),
        ("g=1", "g", "write parameters.g=1"),
        ("parameters.G=1", "parameters.G", "it has g"),
        ("time.step=0,01", "time.step", "decimals with a point"),
        ("time.step=", "time.step", "empty"),
        ("time.step=1,time.end=2", "time.step", "its own --set"),
        ("grid.nx=128", "grid.nx", "grid.x.points"),
        ("equation.mu=1", "equation.mu", "did you mean 'chemical_potential'?"),
        ("grid.y.points=8", "grid.y.min", "y = { min"),
        ("time=1", "time", "must be a section"),
        ("time.step.x=1", "time.step", "give a number"),
        ("equation.fields=normalize", "equation.fields", "another name"),
    ],
)
def test_wrong_overrides(override, key, words):
    assert_refused(lambda: case_with(override), key, words)


@pytest.mark.parametrize(
    ("start", "words"), [("1/x", "not finite at x = 0"), ("sqrt(4 - x^2)", "not finite at x = -8"), ("1e200", "energy")]
)
def test_initial_data_that_is_not_finite(start, words):
    assert_refused(case_with(f"initial.psi={start}").simulation, "initial", words)


def test_files_that_are_no_case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cloud.toml").write_bytes(b"\x89HDF\r\n\x1a\n\0\0\0\1")
    (tmp_path / "empty.toml").touch()
    for name, words in {
        "cloud.toml": "not text",
        "clod.toml": "did you mean 'cloud.toml'?",
        "atractive": "did you mean 'attractive'?",
        "empty.toml": "is empty",
        ".": "is a folder",
    }.items():
        with pytest.raises(InputError, match=f"^{name}: .*{re.escape(words)}"):
            load(name)


def test_an_array_in_another_format_is_refused_as_a_file_and_not_as_a_formula(tmp_path):
    (tmp_path / "v.csv").write_text("no numbers")
    assert_refused(
        case_with(f"equation.potential={tmp_path / 'v.csv'}").simulation,
        "equation.potential",
        "not a format that parlep reads",
    )


def test_a_pickle_in_an_array_is_not_run(tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.save(tmp_path / "start.npy", np.array([Payload()] * 64))
    assert_refused(case_with(f"initial.psi={tmp_path / 'start.npy'}").simulation, "initial.psi", "start.npy")
    assert not (tmp_path / "ran").exists()


def test_code_in_the_case_of_a_checkpoint_is_not_run(tmp_path):
    sim = case_with().simulation()
    sim.evolution.case["equation"]["potential"] = f"open({str(tmp_path / 'ran')!r}, 'w')"
    sim.run(until=0.01, output=tmp_path / "run")
    (path,) = (tmp_path / "run").glob("checkpoints/*1.h5")
    assert_refused(lambda: loads(Checkpoint.open(path, sim.grid.team).case), "equation.potential", "no meaning")
    assert not (tmp_path / "ran").exists()


def many(section, count):
    return f"[{section}]\n" + "".join(f"a{n} = 1\n" for n in range(count))


PAST_LIMITS = {
    "file size": (CASE + "#" * 200_000, "200000 bytes"),
    "values": (edited('"x^2/2"', "0\ndrift = [" + "0," * 90_000 + "]"), "3000 values"),
    "nested lists": (edited("0.01", "[" * 90_000 + "]" * 90_000), "limit of 8"),
    "dotted key": (CASE + "a." * 90_000 + "a = 1", "limit of 8"),
    "digits": (edited("0.01", "9" * 100_000), "time.step"),
    "parameters": (edited("[parameters]\n", many("parameters", 1000)), "limit is 1000"),
    "observables": (CASE + many("observables", 101), "limit is 100"),
    "expression length": (edited("x^2/2", "x+" * 5000 + "x"), "limit is 10000"),
    "expression nesting": (edited("x^2/2", "(" * 4000 + "x" + ")" * 4000), "more than 40 deep"),
    "tower of constants": (edited("x^2/2", "9^9^9^9"), "not finite"),
    "exponent": (edited("n^2", "n^9^9"), "limit of 1000"),
    "order": (edited("order = 4", "order = 1e9"), "from 2 to 24"),
    "quadrature": (edited("order = 4", "quadrature = 1e9"), "from 2 to 200"),
    "points on an axis": (edited("64", "1e12"), "from 2 to 16777216"),
    "points in all": (edited('nyquist = "keep"', "y = [0, 1, 1e7]\nz = [0, 1, 1e7]"), "2^42"),
    "steps": (edited("0.01", "1e-300"), "limit is 999999999"),
    "fields": (edited('potential = "x^2/2"', f"fields = {[f'u{n}' for n in range(17)]}"), "1 to 16"),
}


@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_limits(limit):
    text, words = PAST_LIMITS[limit]
    assert_refused(lambda: loads(text), "", words)


def test_a_grid_that_is_too_large_for_the_memory_is_refused_before_it_is_allocated():
    assert_refused(case_with("grid.x.points=2e6", "grid.y=[0, 1, 2e6]").simulation, "", "too little memory")


PIECES = [*"[]{}\"'=,.#\n\\-0 ^()“−\0é", '"""', "1e999", "nan", "true", "[[", "[0, 1]", "{ file = 1 }", "x", "fields"]
VALUES = ["[]", "{}", "[[]]", "[1, [2]]", "[{}]", "{ u = [] }", "{ psi = {} }", "{ file = 'a' }", "true", "''", "-1"]
VALUES += ["0", "1e300", "i", "x", "u", "['u', 'v']", "[[0, 1], [-1, 0]]", "12:00:00", "neumann", "{ left = 1 }"]
KEYS = ["grid.x", "grid.y", "grid.x.cells", "grid.x.boundary", "grid.x.nodes", "parameters.g", "initial.normalize"]
KEYS += [f"equation.{key}" for key in ("kind", "fields", "drift", "dispersion", "potential", "M", "K", "L", "S")]
KEYS += ["initial.psi", "initial.u", "exact.u", "observables.a", "time.nodes", "time.steps", "output.snapshots"]


def mutant(rng, texts):
    """A case with a few random cuts, insertions and overrides."""
    text = rng.choice(texts)
    for _ in range(rng.choice([0, 0, 1, 1, 3])):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice([*PIECES, "", text[rng.randrange(at + 1) :][:30]]) + text[at + rng.randrange(4) :]
    return text, [f"{rng.choice(KEYS)}={rng.choice(VALUES)}" for _ in range(rng.randrange(3))]


def test_damaged_cases_are_read_or_refused():
    rng, texts, accepted = random.Random(1), [CASE, WAVE, examples.text("one-soliton")], 0
    for _ in range(1500):
        try:
            case = loads(*mutant(rng, texts))
        except InputError as error:
            assert str(error).startswith("case.toml: ")
        else:
            accepted += 1
            assert loads(case.text).table == case.table
    assert 100 < accepted < 1000
