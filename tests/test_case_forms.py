"""A case as people really save and type it gives the same run as a clean one."""

import codecs
import tomllib

import numpy as np
import pytest
import tomli_w
from cases import CASE, advanced, case_with, edited, settings
from hypothesis import assume, given
from hypothesis import strategies as st

from parlep.case import load, loads
from parlep.case.text import entries, read_table

ACCENTED = edited("# A cloud", "# Schrödinger's cloud, à 20 °C,")
SAVED = {
    "byte-order mark": ACCENTED.encode("utf-8-sig"),
    "UTF-16": ACCENTED.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
    "UTF-16, unmarked": ACCENTED.encode("utf-16-le"),
    "UTF-32": ACCENTED.encode("utf-32"),
    "Windows line ends": CASE.replace("\n", "\r\n").encode(),
    "old Mac line ends": CASE.replace("\n", "\r").encode(),
    "Latin-1 comment": ACCENTED.encode("latin-1"),
    "Shift JIS comment": edited("A cloud", "凝縮体の表示").encode("shift-jis"),
    "DOS end of file": CASE.encode() + b"\x1a",
    "code fence": f"```toml\n{CASE}```\n".encode(),
    "tabs and indents": CASE.replace(" = ", "\t=\t").replace("\n", " \n  ").encode(),
}
TYPED = [
    ("[time]", "[TIME]"),
    ("step =", "Step ="),
    ("min = -8, max", "Min = -8, MAX"),
    ("x = {", "X = {"),
    ("local_energy", "Local-Energy"),
    ('"keep"', '"Keep"'),
    ('"crk"', '"CRK"'),
    ('"crk"', "crk"),
    ('"crk"', "“crk”"),
    ('"fixed-point"', '"Fixed Point"'),
    ('"round-off"', '"RoundOff"'),
    ('"round-off"', '"round off"'),
    ("false", "False"),
    ("false", '"no"'),
    ("0.01", '"0.01"'),
    ("0.01", ".01"),
    ("0.01", "1E−2"),
    ("0.01", "1/100"),
    ("step = 0.01", "steps = 5"),
    ("g = 5", "g\u00a0=\u00a05."),
    ("64", "64.0"),
    ("64", '"64"'),
    ("64", "2^6"),
    ("order = 4", 'order = "4.0"'),
    ("-8", "−8"),
    ("-8", '"−8"'),
    ("{ min = -8, max = 8, points = 64 }", "[-8, 8, 64]"),
    ("{ min = -8, max = 8, points = 64 }", "[-2^3, 2*4, 64,]"),
    ("{ min = -8, max = 8, points = 64 }", "{\n  min = -8, # left\n  max = 8,\n  points = 64,\n}"),
    ("64 }", "64, }"),
    ('"x^2/2"', "where(1 >= 0, x^2/2, 0)  # no quotes"),
    ("x^2/2", "x.^2./2"),
    ("local_energy = false", 'diagnostics = "every step"\nsnapshots = "None"'),
    ('0.25"', '0.25"\nnormalize = false'),
    ("pi", "π"),
    ("pi", "np.pi"),
    ("exp(-", "np.exp(−"),
    ("exp", "Exp"),
    ("x^2/2", "x**2/2"),
    ("x^2/2", "x²/2"),
    ('"g/2 * n^2"', "g/2 × n^2"),
]


@pytest.fixture(scope="module")
def clean():
    return loads(CASE), advanced(loads(CASE)).gather()


def assert_same_run(case, clean):
    assert case.physics_changes(clean[0]) == []
    assert settings(case) == settings(clean[0])
    assert advanced(case).gather().tobytes() == clean[1].tobytes()


@pytest.mark.parametrize("form", SAVED)
def test_ways_to_save_a_file(form, clean, tmp_path):
    (tmp_path / "case.toml").write_bytes(SAVED[form])
    assert_same_run(load(tmp_path / "case.toml"), clean)


@pytest.mark.parametrize(("old", "new"), TYPED)
def test_ways_to_type_a_value(old, new, clean):
    assert_same_run(loads(edited(old, new)), clean)


@pytest.mark.parametrize("name", ["beta", "gamma", "lambda", "E", "N", "S", "I", "e", "ω", "step"])
def test_ordinary_parameter_names(name, clean):
    assert_same_run(loads(edited("g/2", f"{name}/2", edited("g = 5", f"{name} = 5"))), clean)


@pytest.mark.parametrize(
    "entry", ['{ file = "my start.npy" }', "{ File = '~/my cases/my start.npy' }", '"my start.npy"']
)
def test_paths_with_spaces_and_a_tilde(entry, clean, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (folder := tmp_path / "my cases").mkdir()
    np.save(folder / "my start.npy", clean[0].simulation().gather())
    (folder / "my case.toml").write_text(edited('"exp(-(x - 0.5)^2/2) / pi^0.25"', entry))
    assert advanced(load("~/my cases/my case.toml")).gather().tobytes() == clean[1].tobytes()


@pytest.mark.parametrize(
    ("interaction", "slope"), [("n^2.5", lambda n: 2.5 * n**1.5), ("n^2*log(n)", lambda n: n * (2 * np.log(n) + 1))]
)
def test_nonlinearities_that_only_look_singular_run_where_the_density_vanishes(interaction, slope):
    """Without dispersion each point turns at the rate of the interaction's slope, and an empty one stays empty."""
    overrides = f"equation.interaction={interaction}", "initial.psi=max(1 - x^2/16, 0)^4", "time.step=0.002"
    case = case_with(*overrides, "equation.dispersion=0", "equation.potential=0")
    start, end = case.simulation().gather(), advanced(case, 25).gather()
    filled = start != 0
    assert (~filled).sum() > 30
    assert abs(end[~filled]).max() < 1e-14
    assert abs(end[filled] - start[filled] * np.exp(-0.05j * slope(abs(start[filled]) ** 2))).max() < 1e-11
    spreading = case_with(*overrides, "equation.potential=0")
    assert advanced(spreading, 25).energy() == pytest.approx(spreading.simulation().energy(), abs=1e-13)
    assert not advanced(case_with(overrides[0], "equation.potential=0", "initial.psi=0")).gather().any()


@given(
    edits=st.lists(st.sampled_from(TYPED), max_size=6),
    comment=st.text(st.characters(exclude_categories=["Cc", "Cs"]), max_size=20),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_forms_combine(edits, comment, encoding, line_end, clean, tmp_path_factory):
    lines = CASE.splitlines()
    for old, new in edits:
        (number,) = (number for number, line in enumerate(CASE.splitlines()) if old in line)
        lines[number] = CASE.splitlines()[number].replace(old, new)
    path = tmp_path_factory.getbasetemp() / "combined.toml"
    path.write_bytes("".join(f"{line} # {comment}{line_end}" for line in lines).encode(encoding))
    case = load(path)
    assert case.physics_changes(clean[0]) == []
    assert settings(case) == settings(clean[0])


KEYS = st.text(max_size=5)
SCALARS = st.text(max_size=12) | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(allow_nan=False)


@given(st.dictionaries(KEYS, st.recursive(SCALARS, lambda v: st.lists(v) | st.dictionaries(KEYS, v), max_leaves=6)))
def test_mending_leaves_the_meaning_of_valid_toml(table):
    assume(all(key.count(".") < 6 for key, _, _ in entries(table)))
    for multiline in (False, True):
        text = tomli_w.dumps(table, multiline_strings=multiline)
        assert read_table(text) == tomllib.loads(text)


@given(step=st.floats(1e-6, 1e3), low=st.floats(-1e6, -1e-3), spell=st.sampled_from([repr, "{:.16E}".format]))
def test_numbers_keep_every_bit_in_files_overrides_and_saved_cases(step, low, spell):
    case = loads(edited("0.01", f'"{spell(step)}"'), [f"grid.x.min={spell(low)}"])
    for each in (case, loads(case.text)):
        assert (each.step, each.grid().bounds[0][0]) == (step, low)
