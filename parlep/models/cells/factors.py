"""Sparse LU factors of the cells' matrices, whose size and cost grow linearly with the cells."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from parlep.base.matrices import Lines, equilibrate
from parlep.errors import InputError

SINGULAR = (
    "grid.x: the equations of these cells have no unique solution; try other walls, another time.step, odd numbers "
    "of cells and nodes, or a Fourier grid"
)


def scales(matrix: sparse.sparray) -> Lines:
    """Powers of two for the rows and for the columns that bring the largest entry of each near 1."""
    sizes = abs(sparse.coo_array(matrix))
    sizes.eliminate_zeros()

    def largest(rows: np.ndarray, columns: np.ndarray) -> Lines:
        entries, found = sizes.data * rows[sizes.row] * columns[sizes.col], (0 * rows, 0 * columns)
        for out, lines in zip(found, sizes.coords, strict=True):
            np.maximum.at(out, lines, entries)
        return found

    return equilibrate(_geometric_scales(sizes), largest)


def _geometric_scales(sizes: sparse.coo_array) -> Lines:
    """Powers of two that bring the geometric mean of each line to 1, by turns for the rows and the columns."""
    logs, pattern = sparse.csr_array((np.log2(sizes.data), sizes.coords), sizes.shape), (sizes != 0).astype(float)
    totals, counts = [logs.sum(axis=axis) for axis in (1, 0)], [pattern.sum(axis=axis).clip(1) for axis in (1, 0)]
    columns, transposed = np.zeros(sizes.shape[1]), pattern.T
    for _ in range(200):
        rows = -(totals[0] + pattern @ columns) / counts[0]
        columns = -(totals[1] + transposed @ rows) / counts[1]
    return np.exp2(rows.round()), np.exp2(columns.round())


class BandLU:
    """Eliminates along a band, into which a ring is folded.

    An order that only keeps the fill small may go once around the ring. The entries that close it then grow
    exponentially with the cells, in spite of partial pivoting.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        columns = sparse.csc_array(matrix)
        pattern = columns != 0
        self._order = reverse_cuthill_mckee(pattern.T @ pattern, symmetric_mode=True)
        self._lu = splu(columns[:, self._order], permc_spec="NATURAL", diag_pivot_thresh=1.0)

    def solve(self, right: np.ndarray) -> np.ndarray:
        ordered = self._lu.solve(right)
        result = np.empty_like(ordered)
        result[self._order] = ordered
        return result


class Factors:
    """The factors of a balanced matrix, without the rows and columns that are `pinned`."""

    def __init__(self, matrix: sparse.sparray, pinned: np.ndarray) -> None:
        kept = np.ones(matrix.shape[0])
        kept[pinned] = 0
        self._rows, self._columns = (kept * each for each in scales(matrix))
        diagonal = sparse.diags_array
        try:
            self._lu = BandLU(diagonal(self._rows) @ matrix @ diagonal(self._columns) + diagonal(1 - kept))
            growth = abs(self._lu.solve(np.random.default_rng(0).normal(size=len(kept)))).max()
        except RuntimeError:
            growth = np.inf
        if not growth < 1e14:
            raise InputError(SINGULAR)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._columns * self._lu.solve(self._rows * right)
