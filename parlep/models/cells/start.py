"""The state of the cells that is nearest to given values at the nodes, and satisfies all algebraic rows."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from parlep.base.matrices import spaces
from parlep.errors import InputError
from parlep.models import consistency
from parlep.models.cells.factors import SINGULAR, BandLU, scales
from parlep.models.cells.sampling import WINDOW, Sampling
from parlep.models.cells.scheme import Scheme

NOTICE, LIMIT = 1e-3, 0.1  # relative violations that are mended with a warning, and that are refused

Forcing = Callable[[np.ndarray, np.ndarray | None], np.ndarray]
"""N at the nodes; or, given the rates too, its rate."""


def prepare(scheme: Scheme, state: np.ndarray, fields: Sequence[str], given: np.ndarray) -> None:
    """Make the given fields vanish on the walls that hold them, and turn their samples into the scheme's values."""
    grid = scheme.grid
    if grid.cells < WINDOW:
        return
    sampling = Sampling(grid)
    for f in np.flatnonzero(given).tolist():
        peak = abs(state[f]).max()
        for side, rows in scheme.walls.items():
            if rows[np.count_nonzero(rows, axis=1) == 1, f].any():
                value = sampling.clear_wall(state[f], side)
                found = f"initial.{fields[f]}: is {value:.2g} in size at the {side} wall, where it must vanish"
                if value > LIMIT * peak:
                    raise InputError(f"{found}; multiply it by a function that does, or change grid.x.boundary")
                if value > NOTICE * peak:
                    grid.team.warn(f"{found}; that was taken out near the wall")
        sampling.to_stages(state[f])


def nearest(
    scheme: Scheme, z: np.ndarray, given: np.ndarray, forcing: Forcing | None = None, hidden: bool = False
) -> np.ndarray:
    """The y that changes the `given` rows of z least, subject to E y_t + B y = N and to Pᵀ(B y_t - N_t) = 0.

    P picks continuity and the walls, and the constraints too if they have `hidden` ones. First all else is fitted to
    the given rows; then these too may move, to close the gap.
    """
    search = _Search(scheme, z, forcing, hidden)
    held = np.zeros(len(search.unknowns))
    scheme.split(held[: scheme.size])[0][given] = np.tile(scheme.grid.shares, scheme.grid.cells)
    search.improve(held == 0, _penalties(scheme), slack=1.0, most=30)
    search.improve(held >= 0, held + _penalties(scheme), slack=1e-13)  # not zero, as rows may repeat others
    if not search.misfit() <= consistency.SOLVED:
        raise InputError(consistency.UNSOLVED)
    return search.values()[0]


class _Search:
    """The unknowns are y and y_t, in units that balance the matrix J of the conditions."""

    def __init__(self, scheme: Scheme, z: np.ndarray, forcing: Forcing | None, hidden: bool) -> None:
        self._scheme, self._forcing = scheme, forcing
        kernel = sparse.kron(
            sparse.csr_array(spaces(scheme.M)[1].T * hidden), sparse.eye_array(z.shape[1]), format="csr"
        )
        self._algebraic = sparse.block_diag([kernel, sparse.eye_array(scheme.size - scheme.nodal)], "csr")
        J = sparse.block_array([[scheme.B, scheme.E], [None, self._algebraic @ scheme.B]], format="csr")
        self._rows, self._units = scales(J)
        for block in scheme.split(self._units.reshape(2, -1)):
            block[...] = np.sort(block)[..., [block.shape[-1] // 2]]
        self._J = sparse.diags_array(self._rows) @ J @ sparse.diags_array(self._units)
        self.unknowns = np.concatenate([z.ravel(), np.zeros(2 * scheme.size - z.size)]) / self._units

    def values(self) -> np.ndarray:
        return (self._units * self.unknowns).reshape(2, -1)

    def _residual(self) -> np.ndarray:
        scheme, (y, rate) = self._scheme, self.values()
        first, second = scheme.E @ rate + scheme.apply(y), scheme.apply(rate)
        if self._forcing:
            first[: scheme.nodal] -= self._forcing(scheme.split(y)[0], None).ravel()
            second[: scheme.nodal] -= self._forcing(scheme.split(y)[0], scheme.split(rate)[0]).ravel()
        return self._rows * np.concatenate([first, self._algebraic @ second])

    def misfit(self) -> float:
        return float(np.linalg.norm(self._residual()) / (np.linalg.norm(self.unknowns) + 1e-300))

    def improve(self, movable: np.ndarray, weights: np.ndarray, slack: float, most: int = 200) -> None:
        """Take steps δ that minimise Σ weights·|δ|² + |J δ + residual|² / slack, with N held fixed in each."""
        movable[self._scheme.size + self._scheme.pinned] = False
        J, none = self._J @ sparse.diags_array(1.0 * movable), np.zeros(len(weights))
        blocks = [[sparse.diags_array(weights), J.conj().T], [J, -slack * sparse.eye_array(J.shape[0])]]
        try:
            factors = BandLU(sparse.block_array(blocks))
        except RuntimeError:
            raise InputError(SINGULAR) from None

        def correction() -> np.ndarray:
            return movable * factors.solve(np.concatenate([none, -self._residual()]))[: len(none)]

        consistency.relax(self._scheme.grid.team, self.unknowns, correction, self._scheme.nodal, most)
        self.unknowns += correction()  # the edges and the rates follow the last change of N


def _penalties(scheme: Scheme) -> np.ndarray:
    """Tiny weights that settle what the equations leave open.

    That is a sawtooth in the edge values, which the nodes do not see. The right one makes the rates smallest.
    """
    penalties = np.full((2, scheme.size), 1e-16)
    scheme.split(penalties[1])[0][scheme.M.any(axis=0)] = 1e-12 * np.tile(scheme.grid.shares, scheme.grid.cells)
    return penalties.ravel()
