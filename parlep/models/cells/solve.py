"""The linear part of a step on cells, and the values at the edges that move along with the fields."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parlep.base.matrices import StageBasis
from parlep.base.workers import aligned
from parlep.models.base import LinearPart
from parlep.models.cells.factors import Factors
from parlep.models.cells.scheme import Scheme
from parlep.transforms.transform import Visit, visit_block

MENDING = 1 / 8
_MOST_WITHOUT_THREADS = 2**15  # multiplications in a product of OpenBLAS


def _mix(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """matrix @ rows. For a large product BLAS would start threads, which cost many times as much on a busy machine."""
    if len(matrix) * rows.size <= _MOST_WITHOUT_THREADS:
        return (matrix @ rows.reshape(len(rows), -1)).reshape(len(matrix), *rows.shape[1:])
    return np.einsum("jl,l...->j...", matrix, rows)


class NodeCarrier:
    """All nodes are one block, and nothing is transformed."""

    name, grain = "none", 1
    seconds = transpose_seconds = 0.0

    def __init__(self, rows: int, points: int, dtype: np.dtype) -> None:
        self.dtype, self.values = dtype, aligned((rows, points), dtype)

    def physical(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        return visit_block(visits, self.values[:count], slice(0, self.values.shape[1]))


class Unknowns:
    """The scheme's whole vector y, which starts with the fields, and what the local law needs of the last step.

    The flux through an edge is Re(eᴴ `flux_form` e_t). `extend` finds a y for fields and a mask of those
    that were set from outside.
    """

    def __init__(self, scheme: Scheme, flux_form: np.ndarray, extend: Callable[..., np.ndarray]) -> None:
        self.scheme, self._extend = scheme, extend
        self._form = scheme.range.T @ flux_form @ scheme.range
        self.now, self.increment = np.zeros((2, scheme.size), scheme.B.dtype)
        self.flux = np.zeros(scheme.grid.cells + 1)

    def at(self, state: np.ndarray) -> np.ndarray:
        """The y of a state. A state that was set from outside is first moved onto the algebraic rows, in place."""
        fields = self.now[: state.size].reshape(state.shape)
        if (changed := (fields != state).any(axis=1)).any():
            self.now[:] = self._extend(state, changed)
            state[...] = fields
        return self.now

    def move(self, c: np.ndarray, X: np.ndarray, h: float) -> None:
        """Follow a step with the stages c, of shape (stages, size)."""
        edges = self.scheme.split(c)[1]
        means = _mix(X, edges)
        means[0] += self.scheme.split(self.now)[1]
        self.flux[:] = (means.conj() * np.einsum("fg,jgn->jfn", self._form, edges)).real.sum(axis=(0, 1)) / h
        self.increment[:] = c[0]
        self.now += c[0]


class CellSolve(LinearPart):
    """Solves (G ⊗ E/h + X ⊗ B) c = N - B y₀ e₀, with one sparse factorisation for each stage.

    Continuity and the walls get MENDING·X e₀ in place of e₀. A step then closes that share of their gaps, so round-off
    cannot gather in them. Closing all of it at once would put round-off over h Δx into the local law.
    """

    def __init__(self, unknowns: Unknowns, carrier: NodeCarrier, X: np.ndarray, G: np.ndarray | None) -> None:
        self.carrier, self._unknowns, self._X, self._G = carrier, unknowns, X, G
        scheme = self._scheme = unknowns.scheme
        self._stages = carrier.values.reshape(-1, len(X), carrier.values.shape[1]).swapaxes(0, 1)
        self._fields = self._stages[0].size
        self._free, self._forced = np.zeros((2, len(X), scheme.size), scheme.B.dtype)  # the c without N, and N's share

    def resize(self, h: float) -> None:
        scheme, self._h, self._basis = self._scheme, h, StageBasis.of(self._X, self._G, h)
        self._factors = [Factors(rate * scheme.E + scheme.B, scheme.pinned) for rate in self._basis.T.diagonal()]

    def begin(self, state: np.ndarray) -> None:
        """The start's share is solved for once: it is large for rough fields, and its round-off would stall sweeps."""
        F, nodal = self._basis.F, self._scheme.nodal
        right = -self._scheme.apply(self._unknowns.at(state))
        rows = np.outer(F[:, 0], right[:nodal]), np.outer(MENDING * F @ self._X[:, 0], right[nodal:])
        self._free = self._substitute(np.hstack(rows))

    def solve(self, homogeneous: bool) -> None:
        y = np.zeros(self._free.shape, complex)
        y[:, : self._fields] = _mix(self._basis.F, self._stages).reshape(len(y), -1)
        forced = self._substitute(y)
        self._stages[...] = forced[:, : self._fields].reshape(self._stages.shape)
        if not homogeneous:
            self._stages += self._free[:, : self._fields].reshape(self._stages.shape)
            self._forced = forced

    def _substitute(self, y: np.ndarray) -> np.ndarray:
        """The c for a right side y in the Schur basis, which is overwritten."""
        _, T, Q = self._basis
        for j in reversed(range(len(y))):
            if j + 1 < len(y):
                y[j] -= self._scheme.E @ _mix(T[j : j + 1, j + 1 :], y[j + 1 :])[0]
            y[j] = self._factors[j].solve(y[j])
        return _mix(Q, y) if np.iscomplexobj(self._free) else _mix(Q, y).real

    def accept(self, c: np.ndarray) -> None:
        whole = self._free + self._forced
        whole[:, : self._fields] = c.reshape(-1, len(whole), c.shape[1]).swapaxes(0, 1).reshape(len(whole), -1)
        self._unknowns.move(whole, self._X, self._h)
