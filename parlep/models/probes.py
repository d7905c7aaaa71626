"""The columns that users add to the diagnostics: errors against an exact solution, and observables."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.expressions import check_name, evaluator, is_real, parse
from parlep.space.base import Mesh
from parlep.space.fill import by_field


def column(stem: str, name: str, equation: Equation) -> str:
    """With several fields, a column about one of them ends in its name."""
    return f"{stem}_{name}" if len(equation.fields) > 1 else stem


def standard_columns(grid: Mesh, equation: Equation) -> list[str]:
    stems = ["charge", "error_max", "error_rms"]
    if {"loss", "damping"} & equation.meaning().keys():  # older cases may use the name
        stems.append("charge_lost")
    names = ["step", "time", "energy", "iterations", "work", "angular_momentum", "local_energy_residual", *stems]
    names += [f"{stem}_{name}" for stem in stems for name in equation.fields]
    return names + [f"momentum_{axis}" for axis in grid.axes]


class Probes:
    """Parses at once, and needs neither MPI nor memory until it measures."""

    def __init__(self, grid: Mesh, equation: Equation, exact: Any, observables: Mapping[str, Any] | None) -> None:
        self._grid, self._equation = grid, equation
        names, parameters = (*grid.axes, "t"), equation.parameters
        self.exact = {
            name: parse(source, f"exact.{name}", names, parameters)
            for name, source in by_field({} if exact is None else exact, equation.fields, "exact").items()
        }
        self.observables = {}
        real, complex_ = ((), equation.fields) if equation.densities else (equation.fields, ())
        for name, source in (observables or {}).items():
            key = f"observables.{name!s:.64}"
            check_name(name, key, standard_columns(grid, equation))
            variables = (*names, *real, *equation.densities.values())
            self.observables[name] = parse(source, key, variables, parameters, complex_variables=complex_)
            if not is_real(self.observables[name]):
                raise InputError(f"{key}: is complex; take real(...), imag(...) or abs(...) of it")
        self._exact = {name: evaluator(formula) for name, formula in self.exact.items()}
        self._observables = {name: evaluator(formula) for name, formula in self.observables.items()}

    def measure(self, state: Mapping[str, np.ndarray], time: float) -> dict[str, float]:
        """The columns, by name. Collective."""
        grid, equation = self._grid, self._equation
        if not (self._exact or self._observables):
            return {}
        largest, sums = np.zeros(len(self._exact)), np.zeros(len(self._exact) + len(self._observables))
        for slab in grid.slabs:
            values = grid.variables(slab, time) | {name: block[slab] for name, block in state.items()}
            errors = [abs(values[name] - exact(values)) for name, exact in self._exact.items()]
            largest = np.maximum(largest, [error.max() for error in errors])
            if self._observables:
                values |= {n: abs(values[name]) ** 2 for name, n in equation.densities.items()}
            integrals = [grid.partial_integral(evaluate(values), slab) for evaluate in self._observables.values()]
            sums += [np.vdot(error, error) for error in errors] + integrals
        largest, sums = grid.team.max(largest), grid.team.sum(sums)
        row = {}
        for name, worst, squares in zip(self._exact, largest, sums, strict=False):
            row[column("error_max", name, equation)] = float(worst)
            row[column("error_rms", name, equation)] = math.sqrt(squares / math.prod(grid.shape))
        return row | dict(zip(self._observables, sums[len(self._exact) :].tolist(), strict=True))
