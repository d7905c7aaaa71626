"""An operator whose strength depends on time: the energy a(t) ℓ, with ℓ = ∫ ψ* Aψ.

ℓ gets a polynomial of its own, with ℓ' = 2 Re ⟨ψ', Aψ⟩ at the s Gauss nodes, and a is projected on the degrees below s.
The stage equations are then Gauss's, so the term keeps the charge, and the energy changes by exactly ∫ a' ℓ dt.
"""

import numpy as np

from parlep.expressions import evaluator, symbol
from parlep.expressions.algebra import derivative
from parlep.integrators.legendre import basis, gauss_rule
from parlep.models.base import LinearPart, Model, Step
from parlep.models.spectral.hamiltonian import Hamiltonian
from parlep.models.spectral.model import SpectralModel
from parlep.models.spectral.solve import ModeSolve
from parlep.terms.base import Operator

_POINTS = 40  # for integrals of a(t) alone, which cost nothing: round-off for any drive that the step resolves


class Strengths:
    """Of all such operators in a model, which mostly has none."""

    def __init__(self, model: Model, linear: LinearPart, s: int) -> None:
        self._each: dict[Operator, _Strength] = {}
        if isinstance(model, SpectralModel) and isinstance(linear, ModeSolve):
            driven = (each for each in model.hamiltonian.operators.values() if each.drive != 1)
            self._each = {operator: _Strength(operator, model.hamiltonian, s) for operator in driven}
            self._matrices = linear.strengths

    def survey(self, time: float, size: float) -> None:
        """Tell the linear part of the step from this time."""
        for operator, strength in self._each.items():
            self._matrices[operator] = strength.matrix(time, size)

    def work(self, step: Step) -> float:
        return sum(strength.work(step) for strength in self._each.values())


class _Strength:
    def __init__(self, operator: Operator, hamiltonian: Hamiltonian, s: int) -> None:
        self._operator, self._hamiltonian = operator, hamiltonian
        self._value, self._slope = evaluator(operator.drive), evaluator(derivative(operator.drive, symbol("t")))
        (nodes, weights), (self._tau, self._weights) = ([a.astype(float) for a in gauss_rule(n)] for n in (s, _POINTS))
        self._at_nodes = basis(s, nodes)[0].astype(float)
        self._from_nodes = self._at_nodes.T * weights
        self._P, self._I = (each.astype(float) for each in basis(s, self._tau))

    def matrix(self, time: float, size: float) -> np.ndarray:
        """It multiplies by a, acting on Legendre coefficients."""
        a = self._at_nodes @ (self._P.T @ (self._weights * self._value({"t": time + size * self._tau})))
        return self._from_nodes @ (a[:, None] * self._at_nodes)

    def work(self, step: Step) -> float:
        """Of a step that has not been taken yet. Collective."""
        dot, apply = self._hamiltonian.dot, self._operator.apply
        start = dot(step.state, apply(step.state.copy())).sum()
        slopes = []
        for row in self._at_nodes:
            u = step.state + np.einsum("j,fj...->f...", row @ step.X, step.c)
            slopes.append(2 * dot(np.einsum("j,fj...->f...", row, step.c), apply(u)).sum())
        along = start + self._I @ (self._from_nodes @ slopes)
        return step.size * float((self._weights * self._slope({"t": step.start + step.size * self._tau})) @ along)
