"""What a case means, apart from how it is spelled, so that a resumed run can tell whether its physics has changed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from parlep.case.keys import is_file
from parlep.case.text import Table
from parlep.equations.base import COORDINATES, Equation
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import number, parse
from parlep.probes import Probes
from parlep.space.fill import by_field

if TYPE_CHECKING:
    from parlep.case.case import Case

_FILE = "a file"
"""The meaning of any array in a file: a run has its own copy, so the file may move."""


def formulas(case: Case) -> Table:
    """The checked contents of [initial], [exact] and [observables], by dotted key. Needs neither MPI nor memory."""
    grid, equation = case.grid(), case.equation()
    initial = dict(case.table.get("initial", {}))
    normalize = initial.pop("normalize", None)
    found: Table = {}
    for name, source in by_field(initial, equation.fields, "initial").items():
        key = f"initial.{name}"
        names = (*grid.axes, "t")
        found[key] = _FILE if is_file(source) else parse(source, key, names, equation.parameters, noise=True)
    for name in equation.fields:
        if name not in initial and (equation.densities or not initial):
            raise InputError(f'initial.{name}: is missing; write, for example, {name} = "exp(-x^2)" under [initial]')
    if normalize is not None:
        found["initial.normalize"] = normalize
    probes = Probes(grid, equation, case.table.get("exact"), case.table.get("observables"))
    found |= {f"exact.{name}": formula for name, formula in probes.exact.items()}
    return found | {f"observables.{name}": formula for name, formula in probes.observables.items()}


def changes(a: Case, b: Case) -> list[str]:
    """The dotted keys whose meaning differs, after any parameters that may be the cause."""
    first, second = _meanings(a), _meanings(b)
    keys = [key for key in first | second if not _same(first.get(key), second.get(key))]
    causes = [f"parameters.{name}" for name, value in a.parameters.items() if b.parameters.get(name, value) != value]
    return keys and causes + keys


def _meanings(case: Case) -> Table:
    grid: Table = {}
    for name, value in case.grid().table().items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        grid |= {f"grid.{name}.{part}".rstrip("."): each for part, each in parts}
    return grid | {f"equation.{key}": value for key, value in _terms(case.equation()).items()} | case.formulas


def _terms(equation: Equation) -> Table:
    if isinstance(equation, NLS):
        terms = {key: getattr(equation, key) for key in ("fields", "dispersion", "potential", "interaction", "rotation")}
        return terms | {"drift": {name: drift for name, drift in equation.drift.items() if any(drift)}}
    terms, names = equation.table(), (*COORDINATES, "t", *equation.fields)
    terms["S"] = parse(terms["S"], "equation.S", names, equation.parameters)
    for key in terms.keys() & set("MKL"):
        matrix = np.array([[number(entry, key, equation.parameters) for entry in row] for row in terms[key]])
        terms[key] = matrix.tolist() if matrix.any() else None
    return terms


def _same(a: Any, b: Any) -> bool:
    return bool(a == b)
