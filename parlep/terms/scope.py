"""The names that the formulas of an equation may use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from parlep.errors import InputError
from parlep.expressions import is_real, parse, symbol
from parlep.space.fill import by_field

COORDINATES = ("x", "y", "z")
WAVENUMBERS = tuple(symbol(f"k{axis}") for axis in COORDINATES)
"""The symbols of a term's `symbol`. Along an axis that the grid lacks, the wavenumber is zero."""


@dataclass(frozen=True)
class Scope:
    fields: tuple[str, ...]
    densities: Mapping[str, str]  # the name of each field's density
    parameters: Mapping[str, sympy.Expr]
    hbar: float = 1.0
    given: frozenset[str] = frozenset()  # the keys that the equation sets

    def density(self, field: str) -> sympy.Symbol:
        return symbol(self.densities[field])

    def each(self, given: Any, setting: str, default: Any) -> dict[str, tuple[Any, str]]:
        """Each field's value of a setting, and its key, from one value for all or from a table by field."""
        key = f"equation.{setting}"
        table, is_table = by_field(given, self.fields, key), isinstance(given, Mapping)
        return {name: (table.get(name, default), f"{key}.{name}" if is_table else key) for name in self.fields}

    def as_setting(self, values: Mapping[str, Any]) -> Any:
        """The reverse of `each`: a table by field, or a lone field's value."""
        return dict(values) if len(self.fields) > 1 else values[self.fields[0]]


def real_formula(
    source: Any, key: str, variables: Sequence[str], parameters: Mapping[str, sympy.Expr], remedy: str = ""
) -> sympy.Expr:
    formula = parse(source, key, variables, parameters)
    if not is_real(formula):
        if remedy:
            raise InputError(f"{key}: is complex; {remedy}")
        raise InputError(
            f"{key}: is complex, so there would be no energy to conserve; remove the imaginary part, and to absorb "
            "give equation.loss"
        )
    return formula


def check_coordinates(formula: sympy.Expr, key: str, axes: Sequence[str]) -> None:
    for name in sorted(map(str, formula.free_symbols)):
        if name in COORDINATES and name not in axes:
            raise InputError(f"{key}: uses {name}, but the grid has only {', '.join(axes)}; add that axis or drop it")


def printed(formula: sympy.Expr) -> str:
    """A formula as a user would type it."""
    return str(sympy.sstr(formula.xreplace({sympy.I: sympy.Symbol("i")}), full_prec=False)).replace("**", "^")
