"""A drift by a symbol λ(kx) + λ(ky, kz), whose phases are products of two small tables and so need no sine."""

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, register_points
from parlep.expressions import evaluator
from parlep.models.spectral.modes import Modes
from parlep.terms.scope import WAVENUMBERS

_SLOTS = 6  # the most times that a splitting drifts for
_FEWEST_LINES, _SHORTEST_LINE = 16, 64  # with these, the tables are a small part of a field


def serves(modes: Modes) -> bool:
    """Whether the symbols separate, and the transform's lines run along x with the other modes repeating in them."""
    lines, length = modes.transform.spectral_shape
    is_ragged = modes.transform.grain % register_points(np.dtype(complex))
    if modes.is_matrix or is_ragged or lines < _FEWEST_LINES or length < _SHORTEST_LINE:
        return False
    lies_along_x = len(modes.transform.mode_indices(slice(0, 2))[0]) == 1
    return lies_along_x and all(_parts(symbol)[0].free_symbols <= {WAVENUMBERS[0]} for symbol in modes.symbols)


def _parts(symbol: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The terms that have kx, and the others."""
    others, along_x = sympy.expand_mul(symbol).as_independent(WAVENUMBERS[0], as_Add=True)
    return along_x, others


class TabulatedDrift:
    """Keeps the tables of the last few times."""

    def __init__(self, modes: Modes) -> None:
        self._transform, self._fields = modes.transform, len(modes.rows)
        (lines, length), count = self._transform.spectral_shape, len(modes.symbols)
        width = register_points(np.dtype(complex))
        self._symbols = np.empty((count, length)), np.empty((count, lines, width))
        for row, symbol in enumerate(modes.symbols):
            along_x, others = map(evaluator, _parts(symbol))
            self._symbols[0][row] = along_x(modes.variables(slice(0, 1)))
            for piece in self._transform.pieces:
                whole = np.broadcast_to(others(modes.variables(piece)), modes.table[row, piece].shape)
                self._symbols[1][row, piece] = whole[:, :width]
        self._phases = [aligned((_SLOTS, *each.shape), complex) for each in self._symbols]
        self._slots: dict[float, int] = {}
        self._slot = np.zeros((), np.int64)
        body = [f"line = point // {length}", f"place = point - line * {length}"]
        for f, row in enumerate(modes.rows):
            body.append(f"block[{f}] *= run(along_x, slot, {row}, place) * run(others, slot, {row}, line, 0)")
        kernel = Kernel("drift", "Each mode turns by exp(-iλt), which is the product of two tables' entries.", body)
        self._drift = modes.bind(kernel, along_x=self._phases[0], others=self._phases[1], slot=self._slot)

    def __call__(self, time: float) -> None:
        """Drift for this time over hbar."""
        if time not in self._slots:
            if len(self._slots) == _SLOTS:
                self._slots.clear()
            slot = self._slots[time] = len(self._slots)
            for phases, symbol in zip(self._phases, self._symbols, strict=True):
                phases[slot] = np.exp(-1j * time * symbol)
        self._slot[...] = self._slots[time]
        self._transform.spectral([self._drift], self._fields)
