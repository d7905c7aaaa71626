"""The transforms that take whole fields at once."""

import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from parlep.base.workers import Workers, aligned
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform, Visit, visit_block


class WholeTransform(Transform):
    """One axis, or a small grid on one rank. All points are one block, and lines of modes lie along the last axis."""

    name = "ducc0"

    def __init__(self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers) -> None:
        super().__init__(layout, dtype, depth, workers)
        self._set_modes()
        self._values = aligned((depth, self.points), self.dtype)
        self._spectra = self.new_spectrum(depth)
        modes = math.prod(self.spectral_shape)
        self.grain = math.gcd(self.points, modes)
        self._all_points, self._all_modes = slice(0, self.points), slice(0, modes)
        # The first rows of each, by their number. On a small grid, making views anew would be a tenth of a pass.
        self._value_rows = [self._values[:count] for count in range(depth + 1)]
        self._mode_rows = [self._spectra.reshape(depth, modes)[:count] for count in range(depth + 1)]
        shaped = self._values.reshape(depth, *layout.local_shape), self._spectra.reshape(depth, *self._mode_shape)
        self._shaped = [(shaped[0][:count], shaped[1][:count]) for count in range(depth + 1)]
        self._axes = tuple(range(1, len(layout.shape) + 1))

    def _set_modes(self) -> None:
        *first, last = self.layout.shape
        self._lay_out([*map(np.arange, first), np.arange(last // 2 + 1 if self.real else last)])

    def _lay_out(self, modes: list[np.ndarray]) -> None:
        """Given this rank's modes along each axis."""
        *across, along = modes
        self._across, self._along = [k.reshape(-1, 1) for k in np.meshgrid(*across, indexing="ij")], along[None]
        self._mode_shape = tuple(map(len, modes))
        self.spectral_shape = (math.prod(map(len, across)), len(along))

    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        return [*(modes[lines] for modes in self._across), self._along]

    def _convert(self, count: int, forward: bool) -> None:
        pair = self._shaped[count]
        self._fft(0, pair[not forward], pair[forward], self._axes, forward)

    def physical(
        self,
        visits: Sequence[Visit],
        count: int,
        load: bool = True,
        store: bool = True,
        rows: tuple[int, int] | None = None,
    ) -> list[Any]:
        return visit_block(visits, self._value_rows[count], self._all_points)

    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        if load:
            self._convert(count, True)
        results = visit_block(visits, self._mode_rows[count], self._all_modes)
        if store:
            self._convert(count, False)
        return results


class PfftTransform(WholeTransform):
    """The same single block on any grid and ranks, through mpi4py-fft's `PFFT` and so through FFTW."""

    name = "mpi4py-fft"

    def _set_modes(self) -> None:
        from parlep.transforms.pencils import Pencils

        layout = self.layout
        self._pencils = layout.pencils or Pencils(layout.team.comm, layout.shape, layout.cuts)
        self._pfft = self._pencils.pfft(self.dtype)
        self._lay_out([np.arange(part.start, part.stop) for part in self._pfft.local_slice(True)])

    def _convert(self, count: int, forward: bool) -> None:
        began = perf_counter()
        for values, spectrum in zip(*self._shaped[count], strict=True):
            if forward:
                self._pfft.forward(values, spectrum, normalize=False)
            else:
                self._pfft.backward(spectrum, values, normalize=True)
        self._fft_seconds[0] += (perf_counter() - began) * self.workers.count
