"""What a case means, apart from how it is spelled, so that a resumed run can tell whether its physics has changed."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import sympy

from parlep.base.checks import positive
from parlep.case.keys import is_file
from parlep.case.text import Table
from parlep.equations.base import COORDINATES, Equation
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import number, parse
from parlep.expressions.limits import Refusal, bounded_work
from parlep.models.probes import Probes
from parlep.space.fill import by_field

if TYPE_CHECKING:
    from parlep.case.case import Case

MAX_OBSERVABLES = 100


def formulas(case: Case) -> Table:
    """The checked contents of [initial], [exact] and [observables], by dotted key. Needs neither MPI nor memory."""
    grid, equation = case.grid(), case.equation()
    initial, observables = dict(case.table.get("initial", {})), case.table.get("observables", {})
    if len(observables) > MAX_OBSERVABLES:
        raise InputError(f"observables: there are {len(observables)} and the limit is {MAX_OBSERVABLES}; use fewer")
    found: Table = {"initial.normalize": _charges(initial.pop("normalize", {}), equation)}
    for name, source in by_field(initial, (*equation.fields, "normalize"), "initial").items():
        key, names = f"initial.{name}", (*grid.axes, "t")
        if is_file(source):
            found[key] = _file(source["file"], source.get("dataset"))
        else:
            found[key] = parse(source, key, names, equation.parameters, noise=True)
    probes = Probes(grid, equation, case.table.get("exact"), observables)
    found |= {f"exact.{name}": formula for name, formula in probes.exact.items()}
    return found | {f"observables.{name}": formula for name, formula in probes.observables.items()}


def _charges(normalize: Any, equation: Equation) -> dict[str, float]:
    key = "initial.normalize"
    sources = by_field(normalize, equation.fields, key)
    if sources and not equation.densities:
        raise InputError(f"{key}: a general system has no charge to scale to; remove the key")
    return {name: positive(number(source, key, equation.parameters), key) for name, source in sources.items()}


def _file(path: str | Path, dataset: str | None) -> tuple[str, str | None]:
    """A file is known by its name alone: a run keeps its own copy of the array, and folders move."""
    return Path(path).name, dataset


def changes(a: Case, b: Case) -> list[str]:
    """The dotted keys whose meaning differs, after any parameters that may be the cause."""
    first, second = _meanings(a), _meanings(b)
    keys = [key for key in first | second if not _same(first.get(key), second.get(key))]
    causes = [f"parameters.{name}" for name, value in a.parameters.items() if b.parameters.get(name, value) != value]
    return causes + keys if keys else []


def _meanings(case: Case) -> Table:
    grid: Table = {}
    for name, value in case.grid().table().items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        grid |= {f"grid.{name}.{part}".rstrip("."): each for part, each in parts}
    return grid | {f"equation.{key}": value for key, value in _terms(case.equation()).items()} | case.formulas


def _terms(equation: Equation) -> Table:
    if isinstance(equation, NLS):
        terms = {key: getattr(equation, key) for key in ("fields", "dispersion", "interaction", "rotation")}
        files = {name: _file(array.path, array.dataset) for array, name, _ in equation.potential_data.values()}
        drifts = {name: drift for name, drift in equation.drift.items() if any(drift)}
        return terms | {"potential": equation.potential | files, "drift": drifts}
    terms, names = equation.table(), (*COORDINATES, "t", *equation.fields)
    terms["S"] = parse(terms["S"], "equation.S", names, equation.parameters)
    for key in terms.keys() & set("MKL"):
        matrix = [[number(entry, key, equation.parameters) for entry in row] for row in terms[key]]
        terms[key] = matrix if any(map(any, matrix)) else None
    return terms


def _same(a: Any, b: Any) -> bool:
    """Formulas are the same if they agree to 14 digits once multiplied out. What takes too long to tell is a change."""
    if isinstance(a, dict) and isinstance(b, dict):
        return all(_same(a.get(key), b.get(key)) for key in a | b)
    if a == b or not (isinstance(a, sympy.Expr) and isinstance(b, sympy.Expr)):
        return bool(a == b)
    try:
        with bounded_work():
            return _written_out(a) == _written_out(b)
    except (Refusal, TypeError, ValueError):
        return False


def _written_out(formula: sympy.Expr) -> str:
    """Powers of sums stay: SymPy lists their terms in a loop that no count of calls can stop."""
    return str(sympy.nfloat(formula.expand(multinomial=False, power_exp=False, power_base=False, log=False), 14))
