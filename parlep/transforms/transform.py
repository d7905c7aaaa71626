"""A stack of fields on its way between the grid and Fourier space."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from ducc0 import fft

from parlep.base.workers import Workers, aligned

if TYPE_CHECKING:
    from parlep.space.grid import Grid

Visit = Callable[[np.ndarray, slice], Any]


class Transform(ABC):
    """Holds up to `depth` fields, and lends them to a visitor block by block, on the grid or in Fourier space.

    A pass with `load` first brings in what the last pass of the other kind stored; one with `store` sends the blocks
    on. Forward sums are plain, and backward ones are divided by the number of points. All passes are collective.

    This rank's modes form `spectral_shape` = (lines, modes in a line). `modes[axis]` gives their indices along an axis,
    with shape (1, n) for `line_axis`, which the lines run along, and (lines, 1) for the others.
    """

    spectral_shape: tuple[int, int]
    modes: list[np.ndarray]
    line_axis = 0

    def __init__(self, grid: Grid, real: bool, depth: int, workers: Workers) -> None:
        self.grid, self.real, self.depth, self.workers = grid, real, depth, workers
        self.dtype = np.dtype(float if real else complex)
        self.points = math.prod(grid.local_shape)
        self.transpose_seconds = 0.0
        self._fft_seconds = [0.0] * workers.count

    @abstractmethod
    def physical(self, visit: Visit, count: int, load: bool = True, store: bool = True) -> list[Any]:
        """The results of visit(block, points), where block is (count, n) and points a range of the flattened grid."""

    @abstractmethod
    def spectral(self, visit: Visit, count: int, load: bool = True, store: bool = True) -> list[Any]:
        """The results of visit(block, lines), where block is (count, lines, modes in a line)."""

    @property
    def seconds(self) -> float:
        """Time spent in FFTs, as a mean over threads, and in transposes."""
        return sum(self._fft_seconds) / self.workers.count + self.transpose_seconds

    def wavenumbers(self) -> list[np.ndarray]:
        """The k of D = ik for this rank's modes, shaped like `modes`."""
        return [self.grid.wavenumbers(axis, self.real)[modes] for axis, modes in enumerate(self.modes)]

    def new_spectrum(self, count: int) -> np.ndarray:
        return aligned((count, *self.spectral_shape), complex)

    def forward(self, fields: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The spectra of a stack of at most `depth` blocks."""
        self._take(fields)
        self.spectral(lambda block, lines: np.copyto(out[:, lines], block), len(fields), store=False)
        return out

    def backward(self, spectra: np.ndarray) -> np.ndarray:
        """The stack of blocks with these spectra."""
        self.spectral(lambda block, lines: np.copyto(block, spectra[:, lines]), len(spectra), load=False)
        return self._give(len(spectra), None)

    def multiply(self, fields: np.ndarray, symbol: Callable[[slice], Any], out: np.ndarray | None = None) -> np.ndarray:
        """Multiply the modes of a stack of blocks by symbol(lines)."""
        self._take(fields)
        self.spectral(lambda block, lines: np.multiply(block, symbol(lines), out=block), len(fields))
        return self._give(len(fields), out)

    def derivative(self, fields: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
        """D along one axis of a stack of blocks."""
        if axis == len(self.grid.shape) - 1 and not self.real:  # that axis is whole on every rank
            out = self._fft(0, fields, np.empty_like(fields) if out is None else out, (-1,), True)
            out *= 1j * self.grid.wavenumbers(axis)
            return self._fft(0, out, out, (-1,), False)
        symbol = np.broadcast_to(1j * self.wavenumbers()[axis], self.spectral_shape)
        return self.multiply(fields, symbol.__getitem__, out)

    def _take(self, fields: np.ndarray) -> None:
        flat = fields.reshape(len(fields), -1)
        self.physical(lambda block, points: np.copyto(block, flat[:, points]), len(fields), load=False)

    def _give(self, count: int, out: np.ndarray | None) -> np.ndarray:
        out = np.empty((count, *self.grid.local_shape), self.dtype) if out is None else out
        flat = out.reshape(count, -1)
        self.physical(lambda block, points: np.copyto(flat[:, points], block), count, store=False)
        return out

    def _fft(
        self, thread: int, source: np.ndarray, out: np.ndarray, axes: tuple[int, ...], forward: bool
    ) -> np.ndarray:
        began = perf_counter()
        if source.dtype == out.dtype:
            fft.c2c(source, axes, forward, 0 if forward else 2, out)
        elif forward:
            fft.r2c(source, axes, True, 0, out)
        else:
            fft.c2r(source, axes, out.shape[-1], False, 2, out, allow_overwriting_input=True)
        self._fft_seconds[thread] += perf_counter() - began
        return out
