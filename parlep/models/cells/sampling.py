"""From samples of a smooth function at the nodes to the values that the scheme itself would hold there.

Those are the Gauss method's stage values, Σ_m Δx^m (a^m 1) f⁽ᵐ⁾(x_n). They differ from the samples at order r + 1, and
a start from the samples would lose the order 2r at the edges. The derivatives come from a fit to a few cells.
"""

from math import factorial

import numpy as np
from numpy.polynomial import legendre

from parlep.space.cells import Cells

WINDOW = 3  # the fewest cells in a fit
LAYER = 4  # cells over which a value at a wall is taken out


class Sampling:
    """Needs at least WINDOW cells."""

    def __init__(self, grid: Cells) -> None:
        self._grid, r, c = grid, grid.nodes, grid.places
        window = min(5, grid.cells) if r == 2 else WINDOW  # slopes at the edges need a degree of 2r + 1
        degree = min(window * r - 2, r + 5)
        lefts, unit = np.arange(window) * 2 / window - 1, 2 / window
        nodes, a = lefts[:, None] + unit * c, np.linalg.inv(grid.differences)
        samples = legendre.legvander(nodes, degree)

        def derivative(m: int, x: np.ndarray) -> np.ndarray:
            return np.moveaxis(legendre.legval(x, legendre.legder(np.eye(degree + 1), m, unit)), 0, -1)

        # Stage values less samples, by cell, node and Legendre polynomial. The sum is nested, as the powers of a are
        # far smaller than their own round-off; derivatives of degree r or less have their samples as stage values.
        self._shifts = np.zeros_like(samples)
        for m in reversed(range(degree - r)):
            stages = derivative(m, lefts)[:, None] + a @ (derivative(m + 1, nodes) + self._shifts)
            self._shifts = stages - derivative(m, nodes)
        # Gauss's own error over a cell. Without it the edges would drift from the nodes, and their slopes lose order.
        error = (-1) ** r * factorial(r) ** 2 / (factorial(2 * r) * factorial(2 * r + 1))
        self._shifts += error * c[:, None] * derivative(2 * r + 1, nodes)
        self._bases = [each.reshape(window * r, -1) for each in (samples, samples + self._shifts)]
        self._window = np.arange(window)
        self._first = np.clip(np.arange(grid.cells) - window // 2, 0, grid.cells - window)

    def _fit(self, values: np.ndarray, stages: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """For the window around each cell, the Legendre coefficients and the 2-norm of the misfit."""
        basis = self._bases[stages]
        windows = self._grid.by_cell(values)[self._first[:, None] + self._window].reshape(len(self._first), -1)
        coefficients = windows @ np.linalg.pinv(basis).T
        return coefficients, np.linalg.norm(windows - coefficients @ basis.T, axis=1)

    def to_stages(self, values: np.ndarray) -> None:
        """In place. Values that fit much better as stage values, as those of a snapshot do, stay as they are."""
        coefficients, misfit = self._fit(values)
        if misfit.sum() < 2 * self._fit(values, stages=True)[1].sum():
            shifts = self._shifts[np.arange(len(self._first)) - self._first]
            values += np.einsum("njd,nd->nj", shifts, coefficients).ravel()

    def clear_wall(self, values: np.ndarray, side: str) -> float:
        """Take out the value at a wall in a thin layer, and return its size; nothing if the fit cannot tell it from 0.

        Left in, it would spread over all cells as a sawtooth.
        """
        grid, end = self._grid, -(side == "right")
        coefficients, misfit = (each[end] for each in self._fit(values))
        terms = coefficients * (1 if end else -1) ** np.arange(len(coefficients))
        value = terms.sum()
        if abs(value) <= 10 * misfit + 2 * abs(terms[max(1, len(terms) - 2) :]).sum():
            return 0.0
        distance = abs(grid.points["x"] - grid.edges[end])
        values -= value * np.exp(-((distance / (min(LAYER, grid.cells / 8) * grid.width)) ** 2))
        return float(abs(value))
