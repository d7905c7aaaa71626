"""The modes of a general system on a Fourier grid."""

import math
from collections.abc import Iterator

import numpy as np

from parlep.models.systems.pencil import Pencil
from parlep.transforms.transform import Transform

MODES_AT_ONCE = 2**12  # each has a few small matrices, which should stay in cache together


class SystemModes:
    """This rank's wave vectors, the fields that are pinned on each, and scratch for the fields' `spectrum`."""

    def __init__(self, transform: Transform, pencil: Pencil, cell_volume: float) -> None:
        self.transform, self.pencil = transform, pencil
        n, layout = len(pencil.fields), transform.layout
        self.spectrum = transform.new_spectrum(n)
        lines, modes = shape = transform.spectral_shape
        self.k = [np.broadcast_to(k, shape) for k in transform.wavenumbers()]
        each = max(1, MODES_AT_ONCE // modes)
        self.pieces = [slice(start, start + each) for start in range(0, lines, each)]
        # Real transforms keep half the modes of the last axis; each stands for its mirror image too, if it has one.
        mirrored = np.where(2 * transform.mode_indices()[-1] % layout.shape[-1], 2.0, 1.0)
        self.weights = np.broadcast_to(mirrored * cell_volume / math.prod(layout.shape), shape)
        self.pins = np.zeros((*shape, n), bool)
        with layout.team.together():
            for _, k, pins in self:
                pins[...] = pencil.pins(k)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few lines at a time, with the wave vector and the pins of each of their modes."""
        for lines in self.pieces:
            vectors = np.stack([k[lines].ravel() for k in self.k], axis=1)
            yield lines, vectors, self.pins[lines].reshape(-1, self.pins.shape[-1])
