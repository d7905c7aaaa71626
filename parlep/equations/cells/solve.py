"""The linear part of a step on cells, and the values at the edges that move along with the fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parlep.equations.base import LinearPart
from parlep.equations.cells.scheme import Factors, Scheme
from parlep.equations.matrices import StageBasis
from parlep.space.workers import aligned


class NodeCarrier:
    """All nodes are one block, and nothing is transformed."""

    seconds = transpose_seconds = 0.0

    def __init__(self, rows: int, points: int, dtype: np.dtype) -> None:
        self.values = aligned((rows, points), dtype)

    def physical(self, visit: Callable[..., Any], count: int, load: bool = True, store: bool = True) -> list[Any]:
        return [visit(self.values[:count], slice(0, self.values.shape[1]))]


class Unknowns:
    """The scheme's whole vector y, which starts with the fields, and what the local law needs of the last step.

    The flux through an edge is Re(eᴴ `flux_form` e_t). `extend` finds a y for fields that were set from outside.
    """

    def __init__(self, scheme: Scheme, flux_form: np.ndarray, extend: Callable[[np.ndarray], np.ndarray]) -> None:
        self.scheme, self._extend = scheme, extend
        self._form = scheme.range.T @ flux_form @ scheme.range
        self.now, self.before = np.zeros((2, scheme.size), scheme.B.dtype)
        self.flux = np.zeros(scheme.grid.cells + 1)

    def at(self, state: np.ndarray) -> np.ndarray:
        """The y of a state."""
        fields = self.now[: state.size]
        if abs(fields - state.ravel()).max() > 1e-14 * abs(fields).max():
            self.now[:] = self._extend(state)
        fields[:] = state.ravel()
        return self.now

    def move(self, c: np.ndarray, X: np.ndarray, h: float) -> None:
        """Follow a step with the stages c, of shape (stages, size)."""
        edges = self.scheme.split(c)[1]
        means = np.tensordot(X, edges, 1)
        means[0] += self.scheme.split(self.now)[1]
        self.flux[:] = (means.conj() * (self._form @ edges)).real.sum(axis=(0, 1)) / h
        self.before[:] = self.now
        self.now += c[0]


class CellSolve(LinearPart):
    """Solves (G ⊗ E/h + X ⊗ B) c = N - B y₀ e₀, with one sparse factorisation for each stage.

    Continuity and the walls get X e₀ in place of e₀. They then hold at the end of the step whether or not they did at
    its start, so round-off cannot gather in them.
    """

    def __init__(self, unknowns: Unknowns, carrier: NodeCarrier, X: np.ndarray, G: np.ndarray | None, h: float) -> None:
        self._unknowns, self._X, self._h, self._basis = unknowns, X, h, StageBasis.of(X, G, h)
        scheme = self._scheme = unknowns.scheme
        self._factors = [Factors(rate * scheme.E + scheme.B, scheme.pinned) for rate in self._basis.T.diagonal()]
        self._stages = carrier.values.reshape(-1, len(X), carrier.values.shape[1]).swapaxes(0, 1)
        self._fields = self._stages[0].size
        self._start, self._y = np.zeros((2, len(X), scheme.size), complex)
        self._c = np.zeros((len(X), scheme.size), scheme.B.dtype)

    def begin(self, state: np.ndarray) -> None:
        F, nodal = self._basis.F, self._scheme.nodal
        right = -self._scheme.apply(self._unknowns.at(state))
        self._start[:, :nodal] = np.outer(F[:, 0], right[:nodal])
        self._start[:, nodal:] = np.outer(F @ self._X[:, 0], right[nodal:])

    def solve(self, homogeneous: bool) -> None:
        (F, T, Q), y = self._basis, self._y
        y[:] = 0 if homogeneous else self._start
        y[:, : self._fields] += F @ self._stages.reshape(len(y), -1)
        for j in reversed(range(len(y))):
            if j + 1 < len(y):
                y[j] -= self._scheme.E @ (T[j, j + 1 :] @ y[j + 1 :])
            y[j] = self._factors[j].solve(y[j])
        c = Q @ y if np.iscomplexobj(self._c) else (Q @ y).real
        self._stages[...] = c[:, : self._fields].reshape(self._stages.shape)
        if not homogeneous:
            self._c = c

    def accept(self, c: np.ndarray) -> None:
        self._c[:, : self._fields] = c.reshape(-1, len(self._c), c.shape[1]).swapaxes(0, 1).reshape(len(self._c), -1)
        self._unknowns.move(self._c, self._X, self._h)
