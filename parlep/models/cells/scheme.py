"""The cells' equations in space, as one sparse system E y_t + B y = (N, 0).

For M z_t + K z_x = A z + N, the vector y holds each component at all nodes, and then the part e of z in the range of K
at all edges. In the cell n, with the Gauss tableau (a, b),

    z_x = a⁻¹ (z - e_n) / Δx,        e_{n+1} = e_n + Δx bᵀz_x.

The rows are the equation at each node, that continuity for each cell, and the walls or the ring's closure. No matrix
for the derivative alone is formed: on a ring there is one only if cells and nodes are both odd.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from parlep.base.matrices import spaces
from parlep.models.cells.walls import Conditions
from parlep.space.cells import Cells


class Scheme:
    """The matrices may be complex, with M and K skew-Hermitian. `pinned` components stand still at the first node."""

    def __init__(
        self, grid: Cells, M: np.ndarray, K: np.ndarray, A: np.ndarray, walls: Conditions, pinned: Sequence[int] = ()
    ) -> None:
        self.grid, self.M, self.K, self.A, self.walls = grid, M, K, A, walls
        self.range = R = spaces(K)[0]
        self.nodal = len(M) * grid.shape[0]
        self.size = self.nodal + R.shape[1] * (grid.cells + 1)
        self.pinned = np.array(pinned, int) * grid.shape[0]
        one = np.eye(R.shape[1])
        if walls:
            left, right = walls["left"] @ R, walls["right"] @ R
            self._ends = np.vstack([left, 0 * right]), np.vstack([0 * left, right])
        else:
            self._ends = one, -one
        self.E = sparse.block_diag([_kron(M, sparse.eye_array(grid.shape[0])), _zeros(self.size - self.nodal)], "csr")
        self.B = self._assemble(one)

    def _assemble(self, one: np.ndarray) -> sparse.csr_array:
        grid, R, N = self.grid, self.range, self.grid.cells
        cells, left, right = sparse.eye_array(N), sparse.eye_array(N, N + 1), sparse.eye_array(N, N + 1, k=1)
        slopes = grid.differences / grid.width
        first, last = (sparse.eye_array(1, N + 1, k=edge) for edge in (0, N))
        equations = [
            _kron(self.K, _kron(cells, slopes)) - _kron(self.A, sparse.eye_array(grid.shape[0])),
            _kron(self.K @ R, _kron(left, -slopes.sum(axis=1, keepdims=True))),
        ]
        continuity = [_kron(R.T, _kron(cells, grid.reach[None])), _kron(one, (-1) ** grid.nodes * left - right)]
        closure = [None, _kron(self._ends[0], first) + _kron(self._ends[1], last)]
        return sparse.block_array([equations, continuity, closure], format="csr")

    def split(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of z and e, with a row for each component."""
        lead = y.shape[:-1]
        return y[..., : self.nodal].reshape(*lead, len(self.M), -1), y[..., self.nodal :].reshape(
            *lead, -1, self.grid.cells + 1
        )

    def _rises(self, y: np.ndarray) -> np.ndarray:
        """z - e_n. Differences come first, so that round-off in the tableau cannot give a constant a slope."""
        z, e = self.split(y)
        return self.grid.by_cell(self.range.T @ z) - e[:, :-1, None]

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """The part of z_x in the range of K."""
        slopes = self._rises(y) @ self.grid.differences.T / self.grid.width
        return self.range @ slopes.reshape(len(slopes), -1)

    def apply(self, y: np.ndarray) -> np.ndarray:
        """B y."""
        z, e = self.split(y)
        gaps = self._rises(y) @ self.grid.reach - np.diff(e)
        closure = self._ends[0] @ e[:, 0] + self._ends[1] @ e[:, -1]
        return np.concatenate([(self.K @ self.slopes(y) - self.A @ z).ravel(), gaps.ravel(), closure])


def _kron(a: np.ndarray | sparse.sparray, b: np.ndarray | sparse.sparray) -> sparse.csr_array:
    return sparse.kron(sparse.csr_array(a), sparse.csr_array(b), format="csr")


def _zeros(n: int) -> sparse.csr_array:
    return sparse.csr_array((n, n))
