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


class LineTransform(Transform):
    """One axis: all points are one block, and all modes one line."""

    name = "ducc0"

    def __init__(self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers) -> None:
        super().__init__(layout, dtype, depth, workers)
        self._set_modes()
        self._values = aligned((depth, self.points), self.dtype)
        self._spectra = self.new_spectrum(depth)

    def _set_modes(self) -> None:
        self._across: list[np.ndarray] = []
        self._along = np.arange(self.points // 2 + 1 if self.real else self.points)[None]
        self.spectral_shape = (1, self._along.size)

    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        return [*(modes[lines] for modes in self._across), self._along]

    def _convert(self, count: int, forward: bool) -> None:
        pair = self._values[:count], self._spectra[:count, 0]
        self._fft(0, pair[not forward], pair[forward], (1,), forward)

    def physical(
        self,
        visits: Sequence[Visit],
        count: int,
        load: bool = True,
        store: bool = True,
        rows: tuple[int, int] | None = None,
    ) -> list[Any]:
        return visit_block(visits, self._values[:count], slice(0, self.points))

    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        if load:
            self._convert(count, True)
        block = self._spectra[:count].reshape(count, -1)
        results = visit_block(visits, block, slice(0, block.shape[1]))
        if store:
            self._convert(count, False)
        return results


class PfftTransform(LineTransform):
    """The same single block on more axes, through mpi4py-fft's `PFFT` and so through FFTW."""

    name = "mpi4py-fft"

    def _set_modes(self) -> None:
        from parlep.transforms.pencils import Pencils

        layout = self.layout
        self._pencils = layout.pencils or Pencils(layout.team.comm, layout.shape, layout.cuts)
        self._pfft = self._pencils.pfft(self.dtype)
        *across, along = (np.arange(part.start, part.stop) for part in self._pfft.local_slice(True))
        self._across, self._along = [k.reshape(-1, 1) for k in np.meshgrid(*across, indexing="ij")], along[None]
        self.spectral_shape = (math.prod(map(len, across)), len(along))

    def _convert(self, count: int, forward: bool) -> None:
        began = perf_counter()
        for values, spectrum in zip(self._values[:count], self._spectra, strict=False):
            values, spectrum = values.reshape(self._pfft.shape(False)), spectrum.reshape(self._pfft.shape(True))
            if forward:
                self._pfft.forward(values, spectrum, normalize=False)
            else:
                self._pfft.backward(spectrum, values, normalize=True)
        self._fft_seconds[0] += (perf_counter() - began) * self.workers.count
