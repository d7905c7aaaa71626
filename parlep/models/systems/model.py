"""The pointwise half of a general system, which is the same on any grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from parlep.codegen.passes import Compiler
from parlep.equations.multisymplectic import MultiSymplectic
from parlep.expressions import evaluator
from parlep.expressions.algebra import constant, derivative
from parlep.models.base import Model
from parlep.models.coefficients import TIME, Coefficients
from parlep.models.force import Force
from parlep.models.systems.pencil import Pencil
from parlep.space.base import Mesh


class SystemModel(Model):
    """Splits ∇S = A z + N. The constant A joins the linear part, which is solved exactly, so constraints do too."""

    POINTWISE_TERMS = ("S above zero", "S below zero")
    equation: MultiSymplectic

    def __init__(self, equation: MultiSymplectic, grid: Mesh) -> None:
        self.equation, self.grid, self.compiler = equation, grid, Compiler()
        z = equation.variables
        self.coefficients = Coefficients(grid, {"equation.S": equation.S}, z)
        (S,) = self.coefficients.formulas.values()
        gradient = [S.diff(each) for each in z]
        hessian = [[term.diff(each) for each in z] for term in gradient]
        A = np.array(
            [[self._typical(entry) if g >= f else 0.0 for g, entry in enumerate(row)] for f, row in enumerate(hessian)]
        )
        A += np.triu(A, 1).T
        terms = tuple(
            term - sum(constant(a) * each for a, each in zip(row, z, strict=True))
            for term, row in zip(gradient, A, strict=True)
        )
        self.force = Force(False, z, terms, self.coefficients.fixed_symbols, tuple(self.coefficients.driven))
        pinnable = sorted((f for f in range(len(z)) if hessian[f][f].is_number), key=lambda f: S.has(z[f]))
        self.pencil = Pencil(equation.fields, equation.M, np.array(equation.derivatives[: len(grid.axes)]), A, pinnable)
        self._S = evaluator(S)
        slopes = {(f, g): term.diff(each) for f, term in enumerate(terms) for g, each in enumerate(z)}
        self._slopes = {pair: evaluator(slope) for pair, slope in slopes.items() if slope != 0}

    def _typical(self, entry: sympy.Expr) -> float:
        """An entry of the Hessian at z = 0, or at 1 if it is singular at 0: the middle of its range over the grid."""
        if entry.is_number:
            return float(entry)
        evaluate, grid = evaluator(entry), self.grid
        for z in (0.0, 1.0):
            point = dict.fromkeys(self.equation.fields, np.float64(z))
            parts = (evaluate(self.coefficients.values(slab, 0.0) | point) for slab in grid.slabs)
            high, low = grid.team.max(np.max([(np.max(part), -np.min(part)) for part in parts], axis=0))
            if np.isfinite([high, low]).all():
                return float(high - low) / 2
        return 0.0

    def values(self, state: np.ndarray, slab: slice, time: float) -> dict[str, Any]:
        """The fields and coefficients on one slab, by name."""
        return self.coefficients.values(slab, time) | dict(zip(self.equation.fields, state[:, slab], strict=True))

    def pointwise_terms(self, state: np.ndarray, time: float) -> list[float]:
        """This rank's share of ∫ S, in its positive and its negative part: they cancel where S is odd."""
        grid, sums = self.grid, np.zeros(2)
        for slab in grid.slabs:
            S = self._S(self.values(state, slab, time))
            sums += [grid.partial_integral(part(S, 0.0), slab) for part in (np.maximum, np.minimum)]
        return sums.tolist()

    def pointwise_density(self, state: np.ndarray, time: float) -> np.ndarray:
        return np.zeros(self.grid.local_shape) + self._S(self.values(state, slice(None), time))

    def forcing(self, state: np.ndarray, time: float, rates: np.ndarray | None = None) -> np.ndarray:
        """N; or, given the fields' rates of change, its own."""
        terms: Sequence[sympy.Expr] = self.force.terms
        steps = [sympy.Symbol(f"@rate{f}") for f in range(len(terms))]
        if rates is not None:
            changes = dict(zip(self.force.variables, steps, strict=True))
            changes |= {name: derivative(part, TIME) for name, part in self.coefficients.driven.items()}
            terms = [sum(term.diff(name) * change for name, change in changes.items()) for term in terms]
        result, evaluators = np.empty_like(state), [evaluator(term) for term in terms]
        for slab in self.grid.slabs:
            values = self.values(state, slab, time)
            values.update(zip(map(str, steps), () if rates is None else rates[:, slab], strict=False))
            for row, evaluate in zip(result, evaluators, strict=True):
                row[slab] = evaluate(values)
        return result

    def sensitivity(self, state: np.ndarray, time: float, changes: np.ndarray) -> np.ndarray:
        """Σ_g |∂N_f/∂z_g · changes_g| for each f, where that is finite."""
        result = np.zeros_like(state)
        for slab in self.grid.slabs:
            values = self.values(state, slab, time)
            for (f, g), evaluate in self._slopes.items():
                result[f, slab] += np.nan_to_num(abs(evaluate(values) * changes[g, slab]), posinf=0.0)
        return result

    def given_mask(self, given: Sequence[str]) -> np.ndarray:
        """Which fields a start gives; refuses if the others do not follow from them."""
        mask = np.array([name in given for name in self.equation.fields])
        self.pencil.check_given(mask)
        return mask
