"""The choice of a transform, and the two that take whole fields at once."""

from __future__ import annotations

import math
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from parlep.base.workers import Workers, aligned
from parlep.transforms.fused import FusedTransform
from parlep.transforms.transform import Transform, Visit

if TYPE_CHECKING:
    from parlep.space.grid import Grid


def plan(grid: Grid, real: bool, depth: int, workers: Workers | None = None, fft: str = "auto") -> Transform:
    """A transform for up to `depth` real or complex fields on a grid."""
    grid.rank_grid(grid.team.size, real)
    kind = LineTransform if len(grid.shape) == 1 else PfftTransform if fft == "fftw" else FusedTransform
    return kind(grid, real, depth, workers or Workers())


class LineTransform(Transform):
    """One axis: all points are one block, and all modes one line."""

    def __init__(self, grid: Grid, real: bool, depth: int, workers: Workers) -> None:
        super().__init__(grid, real, depth, workers)
        self._set_modes()
        self._values = aligned((depth, self.points), self.dtype)
        self._spectra = self.new_spectrum(depth)

    def _set_modes(self) -> None:
        self.modes = [np.arange(self.points // 2 + 1 if self.real else self.points)[None]]
        self.spectral_shape = (1, self.modes[0].size)

    def _convert(self, count: int, forward: bool) -> None:
        pair = self._values[:count], self._spectra[:count, 0]
        self._fft(0, pair[not forward], pair[forward], (1,), forward)

    def physical(self, visit: Visit, count: int, load: bool = True, store: bool = True) -> list[Any]:
        return [visit(self._values[:count], slice(0, self.points))]

    def spectral(self, visit: Visit, count: int, load: bool = True, store: bool = True) -> list[Any]:
        if load:
            self._convert(count, True)
        result = visit(self._spectra[:count], slice(0, self.spectral_shape[0]))
        if store:
            self._convert(count, False)
        return [result]


class PfftTransform(LineTransform):
    """The same single block on more axes, through mpi4py-fft's `PFFT` and so through FFTW."""

    def _set_modes(self) -> None:
        from parlep.transforms.pencils import Pencils

        grid = self.grid
        self._pencils = grid.pencils or Pencils(grid.team.comm, grid.shape, (1,) * len(grid.shape))
        self._pfft = self._pencils.pfft(self.real)
        *across, along = (np.arange(part.start, part.stop) for part in self._pfft.local_slice(True))
        self.modes = [k.reshape(-1, 1) for k in np.meshgrid(*across, indexing="ij")] + [along[None]]
        self.spectral_shape = (math.prod(map(len, across)), len(along))
        self.line_axis = len(across)

    def _convert(self, count: int, forward: bool) -> None:
        began = perf_counter()
        for values, spectrum in zip(self._values[:count], self._spectra, strict=False):
            values, spectrum = values.reshape(self._pfft.shape(False)), spectrum.reshape(self._pfft.shape(True))
            if forward:
                self._pfft.forward(values, spectrum, normalize=False)
            else:
                self._pfft.backward(spectrum, values, normalize=True)
        self._fft_seconds[0] += (perf_counter() - began) * self.workers.count
