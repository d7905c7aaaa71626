"""The linear part of a step of a general system on a Fourier grid."""

from functools import cache

import numpy as np

from parlep.base.matrices import StageBasis
from parlep.base.workers import aligned
from parlep.codegen.passes import Compiler
from parlep.models.base import LinearPart
from parlep.models.systems.kernels import SYSTEM_SOLVE
from parlep.models.systems.modes import SystemModes


class SystemSolve(LinearPart):
    """Solves (G ⊗ M/h + X ⊗ B) c = N - B z₀ e₀ for each mode, with one stored inverse for each stage.

    A pinned mode drops an equation, which a solution that stays periodic satisfies by itself. To tell whether it does,
    both sides of the last solve are kept on those modes.
    """

    def __init__(self, modes: SystemModes, X: np.ndarray, G: np.ndarray | None, compiler: Compiler) -> None:
        self._modes, self._X, self._G, self._h = modes, X, G, 1.0
        self.carrier = self._transform = modes.transform
        n, s, M = len(modes.spectrum), len(X), modes.pencil.M
        self._inverses = aligned((s * n * n, *self._transform.spectral_shape), complex)
        self._basis, self._weight = StageBasis(*np.zeros((3, s, s), complex)), np.ones(())
        rows = {"start": modes.spectrum.reshape(n, -1), "inverses": self._inverses.reshape(s * n * n, -1)}
        tables = {"M": np.array(M), "coupled": (M != 0).astype(np.int64), "weight": self._weight}
        self._solve = compiler.bind(SYSTEM_SOLVE, complex, self.carrier.grain, rows, **self._basis._asdict(), **tables)
        self._pinned = np.flatnonzero(modes.pins.any(axis=-1))
        self._right, self._solution = np.zeros((2, n * s, len(self._pinned)), complex)
        self._pins_within = cache(self._find_pins)
        self._start = np.zeros((n, len(self._pinned)), complex)

    def resize(self, h: float) -> None:
        self._h, modes = h, self._modes
        for table, values in zip(self._basis, StageBasis.of(self._X, self._G, h), strict=True):
            table[...] = values
        by_stage = self._inverses.reshape(len(self._X), -1, *self._transform.spectral_shape)
        with self._transform.layout.team.together():
            for lines, k, pins in modes:
                for out, rate in zip(by_stage, self._basis.T.diagonal(), strict=True):
                    inverses = modes.pencil.inverses(k, rate, pins)
                    out[:, lines] = inverses.reshape(len(k), -1).T.reshape(out[:, lines].shape)

    def begin(self, state: np.ndarray) -> None:
        """Leave -B z₀ in the spectrum."""
        modes, pencil = self._modes, self._modes.pencil
        self._transform.forward(state, modes.spectrum)
        for lines in modes.pieces:
            z = modes.spectrum[:, lines].reshape(len(state), -1)
            products = np.concatenate([pencil.A, *pencil.derivatives]) @ z.view(float)
            parts = products.view(complex).reshape(-1, *z.shape)
            for part, k in zip(parts[1:], modes.k, strict=True):
                parts[0] -= 1j * k[lines].ravel() * part
            modes.spectrum[:, lines] = parts[0].reshape(len(z), -1, modes.spectrum.shape[2])
        self._start[...] = modes.spectrum.reshape(len(state), -1)[:, self._pinned]

    def solve(self, homogeneous: bool) -> None:
        self._weight[...] = not homogeneous
        self._transform.spectral([self._solve if homogeneous else self._solve_and_keep], self._transform.depth)

    def _solve_and_keep(self, block: np.ndarray, where: slice) -> None:
        pinned, right, solution = self._pins_within(where.start, where.stop)
        block.take(pinned, 1, right)
        self._solve(block, where)
        block.take(pinned, 1, solution)

    def _find_pins(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places of a block's pinned modes in it, and its parts of the two sides that are kept."""
        at = slice(*self._pinned.searchsorted([start, stop]))
        return self._pinned[at] - start, self._right[:, at], self._solution[:, at]

    def dropped_residual(self) -> np.ndarray:
        """The spectrum of M z_t + B z - N as a mean over the last step: round-off, but for a dropped equation."""
        modes, s = self._modes, len(self._X)
        result, at = np.zeros_like(modes.spectrum), np.unravel_index(self._pinned, modes.pins.shape[:2])
        c = self._solution.reshape(len(result), s, len(self._pinned))
        rate = (np.eye(s) if self._G is None else self._G)[0] / self._h
        B = modes.pencil.matrices(np.stack([k[at] for k in modes.k], axis=1))
        left = modes.pencil.M @ (rate @ c) + np.einsum("mab,bm->am", B, self._X[0] @ c)
        result[:, at[0], at[1]] = left - self._start - self._right[::s]
        return result
