"""The pointwise half of the Schrödinger family, which is the same on any grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from parlep.equations.base import Model
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import evaluator, symbol
from parlep.integrators.crk.kernels import Force
from parlep.models.coefficients import Coefficients
from parlep.space.base import Mesh

# Added to each density under a logarithm or a fractional power, so that n^2*log(n) and its slopes are finite at n = 0.
DENSITY_FLOOR = 1e-100


def density(psi: np.ndarray) -> np.ndarray:
    return psi.real**2 + psi.imag**2


class NLSModel(Model):
    def __init__(self, equation: NLS, grid: Mesh) -> None:
        self.equation, self.grid = equation, grid
        variables = tuple(map(symbol, equation.densities.values()))
        self.coefficients = Coefficients(grid, equation.energy_formulas(), variables, equation.potential_data)
        formulas = list(self.coefficients.formulas.values())
        smooth = equation.interaction.is_polynomial(*variables)
        floor = {} if smooth else {n: n + DENSITY_FLOOR for n in variables}
        terms = tuple(sympy.Add(*formulas).diff(n).xreplace(floor) for n in variables)
        self.force = Force(True, variables, terms, self.coefficients.fixed_symbols, tuple(self.coefficients.driven))
        self._potentials = evaluator(sum(formulas[:-1]))
        self._interaction = evaluator(formulas[-1].xreplace(floor))

    def values(self, state: np.ndarray, slab: slice, time: float) -> dict[str, Any]:
        """The densities and coefficients on one slab, by name."""
        values = self.coefficients.values(slab, time)
        values.update(zip(self.equation.densities.values(), density(state[:, slab]), strict=True))
        return values

    def pointwise_integrals(self, state: np.ndarray, time: float) -> np.ndarray:
        """This rank's share of the potential energy, the interaction energy and each field's charge."""
        sums = []
        for slab in self.grid.slabs:
            values = self.values(state, slab, time)
            parts = [
                self._potentials(values),
                self._interaction(values),
                *map(values.get, self.equation.densities.values()),
            ]
            sums.append([self.grid.partial_integral(part, slab) for part in parts])
        return np.ascontiguousarray(np.transpose(sums)).sum(axis=1)

    def pointwise_density(self, state: np.ndarray, time: float) -> np.ndarray:
        """Σ potential·n + interaction."""
        values = self.values(state, slice(None), time)
        return np.zeros(self.grid.local_shape) + self._potentials(values) + self._interaction(values)

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        for name in self.equation.fields:
            if name not in given:
                raise InputError(f'initial.{name}: is missing; give it a formula or a file, or "0" to start it empty')

    def stored_arrays(self) -> dict[str, np.ndarray]:
        return {f"inputs/{name}": self.coefficients.block(name) for name in self.equation.potential_data}
