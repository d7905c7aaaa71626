"""The equations that pinned modes drop. A solution that stays periodic satisfies them by itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from parlep.models.systems.fourier import FourierSystem


class Dropped:
    """Keeps both sides of the last linear solve on this rank's pinned modes."""

    def __init__(self, model: FourierSystem, X: np.ndarray, G: np.ndarray | None, h: float) -> None:
        self._model, self._stages = model, len(X)
        self._mean, self._rate = X[0], (np.eye(len(X)) if G is None else G)[0] / h
        self._lines, self._modes = np.nonzero(model.pins.any(axis=-1))
        n = len(model.spectrum)
        self.right, self.solution = np.zeros((2, n * len(X), len(self._lines)), complex)
        self._start = np.zeros((n, len(self._lines)), complex)

    def begin(self) -> None:
        self._start[...] = self._model.spectrum[:, self._lines, self._modes]

    def keep(self, side: np.ndarray, block: np.ndarray, lines: slice) -> None:
        """Copy the pinned modes of a block into `right` or `solution`."""
        if self._lines.size:
            at = slice(*self._lines.searchsorted([lines.start, lines.stop]))
            side[:, at] = block[:, self._lines[at] - lines.start, self._modes[at]]

    def residual(self) -> np.ndarray:
        """The spectrum of M z_t + B z - N as a mean over the last step: round-off, but for a dropped equation."""
        model, result = self._model, np.zeros_like(self._model.spectrum)
        c = self.solution.reshape(len(result), self._stages, len(self._lines))
        B = model.pencil.matrices(np.stack([k[self._lines, self._modes] for k in model.k], axis=1))
        left = model.pencil.M @ (self._rate @ c) + np.einsum("mab,bm->am", B, self._mean @ c)
        result[:, self._lines, self._modes] = left - self._start - self.right[:: self._stages]
        return result
