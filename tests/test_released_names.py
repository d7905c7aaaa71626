"""Every public name of a release is still there, and takes its old arguments. `data/names.py` listed them."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest

import parlep

NAMES = json.loads((Path(__file__).parent / "data" / "653b6cc" / "names.json").read_text())


def assert_takes(function, arguments):
    """All by name, the required ones alone, and those before the * in their old places."""
    signature = inspect.signature(function)
    words = arguments.replace("*", "").split()
    signature.bind(**{word.rstrip("="): None for word in words})
    signature.bind(**{word: None for word in words if not word.endswith("=")})
    in_place = arguments.partition("*")[0].replace("=", "").split()
    assert signature.bind_partial(*in_place).arguments == {name: name for name in in_place}


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_takes_its_old_arguments(name):
    if name == "parlep:Simulation.time":  # an attribute of each object
        assert parlep.Simulation(parlep.Grid(x=(0, 1, 8)), parlep.NLS(), step=0.1, initial="1").time == 0
        return
    value = pkgutil.resolve_name(name)
    if NAMES[name] and value is not parlep.GroundState:  # only a search builds that one
        assert_takes(value.__init__ if inspect.isclass(value) else value, NAMES[name])


@pytest.mark.parametrize("changed", [lambda b, a=0: 0, lambda a, b: 0, lambda a, c=0: 0, lambda a, *, b=0: 0])
def test_a_changed_signature_is_noticed(changed):
    assert_takes(lambda a, b=0, c=0: 0, "a b=")
    with pytest.raises((TypeError, AssertionError)):
        assert_takes(changed, "a b=")


def test_old_homes_hold_the_same_objects():
    for name in NAMES:
        if (short := name.partition(":")[2]) in parlep.__all__:
            assert pkgutil.resolve_name(name) is getattr(parlep, short)


def test_the_keys_of_the_terms_are_arguments_and_attributes():
    """`NLS` takes any name, and looks it up among the terms, so its signature alone proves nothing."""
    equation = parlep.NLS(potential=1, interaction="g", dispersion=3, drift=[4, 5], rotation=6, parameters={"g": 2})
    assert (float(equation.potential["psi"]), float(equation.interaction), equation.rotation) == (1, 2, 6)
    assert (equation.dispersion, equation.drift) == ({"psi": 3}, {"psi": (4, 5)})
