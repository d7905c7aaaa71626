"""What a case means, apart from how it is spelled, so that a resumed run can tell whether its physics has changed."""

from __future__ import annotations

from typing import Any

import sympy

from parlep.base.checks import positive
from parlep.equations.base import Equation
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import number, parse
from parlep.expressions.limits import Refusal, bounded_work
from parlep.models import pick
from parlep.models.probes import Probes
from parlep.models.start import Total, scaling
from parlep.running.statements import Table, equation_of, grid_of, is_file, source
from parlep.space.fill import by_field
from parlep.space.sources import FileArray

MAX_OBSERVABLES = 100
# Sections that only add columns. Their keys may come and go, but a column must not change its meaning half way.
_COLUMNS = ("exact.", "observables.")


class Physics:
    """The checked contents of a case, but for how it is stepped and what it writes. Needs neither MPI nor memory."""

    def __init__(self, case: Table) -> None:
        self.grid, self.equation = grid_of(case), equation_of(case)
        pick.check(self.equation, self.grid)
        self.formulas = self._formulas(case)
        self.start = number(case.get("time", {}).get("start", 0), "time.start", self.equation.parameters)

    def _formulas(self, case: Table) -> Table:
        """The contents of [initial], [exact] and [observables], by dotted key."""
        grid, equation = self.grid, self.equation
        initial, observables = dict(case.get("initial", {})), case.get("observables", {})
        if len(observables) > MAX_OBSERVABLES:
            raise InputError(f"observables: there are {len(observables)} and the limit is {MAX_OBSERVABLES}; use fewer")
        found = _charges(scaling(initial.pop("normalize", None), initial.pop("normalize_total", None)), equation)
        for name, given in by_field(initial, (*equation.fields, "normalize", "normalize_total"), "initial").items():
            key, names = f"initial.{name}", (*grid.axes, "t")
            if is_file(given):
                found[key] = _file(source(given))
                if "times" in given:
                    found[f"{key}.times"] = parse(
                        given["times"], f"{key}.times", names, equation.parameters, noise=True
                    )
            else:
                found[key] = parse(given, key, names, equation.parameters, noise=True)
        probes = Probes(grid, equation, case.get("exact"), observables)
        found |= {f"exact.{name}": formula for name, formula in probes.exact.items()}
        return found | {f"observables.{name}": formula for name, formula in probes.observables.items()}

    def changes(self, other: Physics) -> list[str]:
        """The dotted keys whose meaning differs, after any parameters that may be the cause."""
        first, second = self._meanings(), other._meanings()
        compared = [key for key in first | second if not key.startswith(_COLUMNS) or (key in first and key in second)]
        keys = [key for key in compared if not _same(first.get(key), second.get(key))]
        ours, theirs = self.equation.parameters, other.equation.parameters
        causes = [name for name in ours if name in theirs and not _same(ours[name], theirs[name])]
        return [f"parameters.{name}" for name in causes] + keys if keys else []

    def _meanings(self) -> Table:
        found: Table = {"time.start": self.start}
        for name, value in self.grid.table().items():
            parts = value.items() if isinstance(value, dict) else [("", value)]
            found |= {f"grid.{name}.{part}".rstrip("."): each for part, each in parts}
        return found | {f"equation.{key}": value for key, value in _terms(self.equation).items()} | self.formulas


def with_start_of(case: Table, stored: Table) -> Table:
    """A case that starts as a stored one did: a resumed run came from that start, whatever its own case says."""
    time = {key: value for key, value in case.get("time", {}).items() if key != "start"}
    time |= {key: value for key, value in stored.get("time", {}).items() if key == "start"}
    parameters = stored.get("parameters", {}) | case.get("parameters", {})
    merged = case | {"parameters": parameters, "initial": stored.get("initial", {}), "time": time}
    return {section: table for section, table in merged.items() if table}


def _charges(normalize: Any, equation: Equation) -> Table:
    if isinstance(normalize, Total):
        return {"initial.normalize_total": normalize.value(equation)}
    key = "initial.normalize"
    sources = by_field({} if normalize is None else normalize, equation.fields, key)
    if sources and not equation.densities:
        raise InputError(f"{key}: a general system has no charge to scale to; remove the key")
    return {key: {name: positive(number(source, key, equation.parameters), key) for name, source in sources.items()}}


def _file(array: FileArray) -> tuple[Any, ...]:
    """A file is known by its name alone: a run keeps its own copy of the array, and folders move."""
    return array.path.name, array.dataset, array.real, array.imag, array.axes


def _terms(equation: Equation) -> Table:
    terms = equation.meaning()
    for array, field, key in equation.potential_data.values() if isinstance(equation, NLS) else ():
        setting = key.split(".")[1]
        terms[setting] = {**terms[setting], field: _file(array)}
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
