"""The reference pages have every name, argument, default and key that the code has."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import parlep
from parlep.case.keys import KEYS, NAMED
from parlep.running import run
from parlep.terms.registry import TERMS

DOCS = Path(__file__).parents[1] / "docs"
PYTHON, CASE_FILES = (DOCS / "python.md").read_text(), (DOCS / "case-files.md").read_text()
EMPTY = inspect.Parameter.empty
CALLED = [name for name in parlep.__all__ if not name.endswith("Error") and name not in ("GroundState", "Modes")]


def section(page, heading):
    return page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def rows(text):
    """The cells of each row of the tables that starts with code."""
    return [[cell.strip() for cell in line.strip("|").split(" |")] for line in text.splitlines() if line[:3] == "| `"]


def value(code):
    return eval(code, {name: getattr(parlep, name) for name in ("Output", "Solver")})


def shown(call):
    """The signature that a text such as `f(a, b=1, *, c)` stands for."""
    return inspect.signature(value(f"lambda {call.partition('(')[2][:-1]}: 0"))


def bare(function):
    """Its signature without annotations and `self`."""
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=EMPTY) for each in parameters if each.name != "self"])


def defaults(function):
    return {name: each.default for name, each in bare(function).parameters.items()}


def tabled_defaults(text):
    found = {}
    for names, default, _ in (row for row in rows(text) if len(row) == 3):
        found |= dict.fromkeys(re.findall(r"\w+", names), value(default.strip("`")) if default else EMPTY)
    return found


@pytest.mark.parametrize("name", sorted(set(CALLED) - {"Simulation"}))
def test_a_name_is_shown_with_its_signature(name):
    (call,) = re.findall(rf"^\| `({name}\(.*?\))`", section(PYTHON, "Names"), re.MULTILINE)
    assert str(shown(call)) == str(bare(getattr(parlep, name)))


def test_the_arguments_of_a_simulation_and_of_run_have_their_defaults():
    assert tabled_defaults(section(PYTHON, "A simulation")) == defaults(parlep.Simulation)
    assert tabled_defaults(section(PYTHON, "Running")) | {"sim": EMPTY} == defaults(run)


@pytest.mark.parametrize(("kind", "heading"), [(parlep.Simulation, "A simulation"), (parlep.Grid, "A grid")])
def test_members_are_shown_with_their_signatures(kind, heading):
    calls = [
        call
        for row in rows(section(PYTHON, heading))
        if len(row) == 2
        for call in re.findall(r"`(\w+\(.*?\))`", row[0])
    ]
    assert calls
    for call in calls:
        if "..." not in call:
            assert str(shown(call)) == str(bare(getattr(kind, call.partition("(")[0]))), call


def test_every_member_of_a_simulation_is_shown():
    members = {*vars(parlep.Simulation), *parlep.Simulation.__annotations__}
    text = section(PYTHON, "A simulation")
    assert [name for name in sorted(members) if name[0] != "_" and not re.search(rf"`{name}\b", text)] == []


def keys_in(tree):
    for key, inner in (tree or {}).items():
        if key != NAMED:
            yield key
        yield from keys_in(inner)


@pytest.mark.parametrize("name", KEYS)
def test_every_key_of_a_case_has_a_row(name):
    text = section(CASE_FILES, f"`[{name}]`") + section(CASE_FILES, "Arrays from files")
    listed = {key for row in rows(text) for key in re.findall(r"`(\w+)`", row[0])}
    assert f"`[{name}]`" in CASE_FILES
    assert sorted(set(keys_in(KEYS[name])) - listed) == []


TERM_DEFAULTS = {key: default for term in TERMS for key, default in term.keys.items() if default not in (None, ())}


@pytest.mark.parametrize(("name", "actual"), [("solver", defaults(parlep.Solver)), ("equation", TERM_DEFAULTS)])
def test_the_defaults_of_a_case_are_those_of_the_code(name, actual):
    listed = {row[0].strip("`"): row[1].strip("`") for row in rows(section(CASE_FILES, f"`[{name}]`"))}
    assert {key: ast.literal_eval(listed[key]) for key in actual} == actual
