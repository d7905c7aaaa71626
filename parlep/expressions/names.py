"""The names that users choose, and the values of their parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import sympy

from parlep.errors import InputError
from parlep.expressions.parser import parse, refusing
from parlep.expressions.tokens import KEYWORDS, NAME, tokenize

MAX_PARAMETERS = 1000
_MEANINGS = {
    **dict.fromkeys("xyz", "a coordinate"),
    **dict.fromkeys(("pi", "π"), "the number pi"),
    **dict.fromkeys(KEYWORDS, "an operator"),
    **{"t": "time", "i": "the imaginary unit"},
}


def check_name(name: Any, key: str, taken: Iterable[str] = ()) -> str:
    """A name for a field, parameter or observable: one that an expression can hold and that hides no other."""
    if not (isinstance(name, str) and len(name) <= 64 and re.fullmatch(NAME, name)):
        raise InputError(
            f"{key}: {name!r:.70} is not a name; use up to 64 letters, digits and underscores, starting with a letter"
        )
    if name in _MEANINGS or name in taken:
        meaning = _MEANINGS.get(name, "the density" if name == "n" else "something else")
        raise InputError(f"{key}: '{name}' already stands for {meaning}; choose another name, such as '{name}0'")
    return name


def resolve_parameters(table: Mapping[str, Any] | None, reserved: Iterable[str] = ()) -> dict[str, sympy.Expr]:
    """The number that each parameter stands for. Parameters may use one another, in any order."""
    table, reserved = table or {}, set(reserved)
    if len(table) > MAX_PARAMETERS:
        raise InputError(f"parameters: there are {len(table)} and the limit is {MAX_PARAMETERS}; use fewer")
    uses = {}
    for name, source in table.items():
        check_name(name, f"parameters.{name!s:.64}", reserved)
        with refusing(source, f"parameters.{name}"):
            tokens = tokenize(source if isinstance(source, str) else "")
        uses[name] = [token.text for token, after in pairwise(tokens) if token.text in table and after.text != "("]
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"parameters.{circle[0]}: defined in a circle, {' -> '.join(circle):.200}; give one of them a number"
        ) from None
    values = dict.fromkeys(table, sympy.nan)
    for name in order:
        values[name] = parse(table[name], f"parameters.{name}", parameters=values)
    return values
