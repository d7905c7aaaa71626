"""Sorting the power of a step's Legendre coefficients into bands: by the density at a point, and by wavenumber."""

import math
from functools import cached_property

import numpy as np
from scipy.fft import dct

from parlep.base.workers import aligned
from parlep.codegen.memory import bin_of
from parlep.codegen.passes import Kernel, Pass
from parlep.models.base import Model
from parlep.models.spectral.model import SpectralModel
from parlep.transforms.transform import Transform

LEVELS, _LEVEL_OCTAVES = 32, 4  # factors of 16 in the density; they repeat after 2^128, so they need no scale
SHELLS, _SHELL_OCTAVES = 64, 0.25  # of k², which is scaled to run from the start of bin 0 to the end of the last bin
_BOTTOM, _TOP = 2.0, 1.99 * 2.0**16


class Bands:
    """All sums are this rank's own, with a row for each field. It keeps four bytes for each mode."""

    def __init__(self, model: Model, state: np.ndarray) -> None:
        self._model, self._carrier, self._fields = model, model.carrier, len(state)
        self._transform = self._carrier if isinstance(self._carrier, Transform) else None
        self._weights, self._rows = np.zeros(3), np.zeros((self._fields, 2), np.int64)
        flat = state.reshape(self._fields, -1)
        kernel, tables = _by_level(self._fields, state.dtype.kind == "c"), {"w": self._weights, "at": self._rows}
        self._by_level = model.compiler.bind(
            kernel, state.dtype, self._carrier.grain, {"state": flat, "c": flat}, **tables
        )

    def by_level(self, c: np.ndarray, state: float, *terms: tuple[int, float], send: bool = True) -> np.ndarray:
        """The power of `state`·z + Σ weight·c_stage, for up to two (stage, weight). A last column holds Σ |z|².

        With `send`, `by_shell` can then sort the same fields.
        """
        stages, weights = zip(*terms, *[(0, 0.0)] * (2 - len(terms)), strict=True)
        self._weights[:] = state, *weights
        self._rows[:] = c.shape[1] * np.arange(self._fields)[:, None] + stages
        self._by_level.point_at("c", c.reshape(self._fields * c.shape[1], -1))
        visits = [self._by_level] if self._transform or not send else [self._by_level, self._keep]
        return self._carrier.physical(visits, self._fields, load=False, store=send)[0].reshape(self._fields, -1)

    def _keep(self, block: np.ndarray, where: slice) -> None:
        """Cells have no modes, but they lie on one rank and in one block."""
        self._cosines = dct(block)

    def by_shell(self) -> np.ndarray:
        if self._transform:
            (sums,) = self._transform.spectral([self._by_shell], self._fields, store=False)
        else:
            sums = self._by_shell(self._cosines, slice(0, self._cosines.shape[1]))
        return sums.reshape(self._fields, SHELLS)

    @cached_property
    def fine_shells(self) -> np.ndarray:
        """Those beyond about half of the wavenumbers that an axis holds."""
        return np.arange(SHELLS) >= bin_of(_TOP / 4 / len(self._model.grid.axes), SHELLS, _SHELL_OCTAVES)

    @cached_property
    def free_frequencies(self) -> np.ndarray:
        """The mean frequency of free waves in each shell, above the lowest; zero where it is not known. Collective."""
        model, sums = self._model, np.zeros((self._fields + 1, SHELLS))
        if not isinstance(model, SpectralModel):
            return sums[1:]
        keys = self._keys.reshape(model.transform.spectral_shape)
        for lines in model.transform.pieces:
            shells, symbols = bin_of(keys[lines], SHELLS, _SHELL_OCTAVES).ravel(), model.modes.symbol(lines)
            sums += [np.bincount(shells, each, SHELLS) for each in (None, *symbols.reshape(self._fields, -1))]
        sums = model.grid.team.sum(sums)
        means = sums[1:, sums[0] > 0] / sums[0, sums[0] > 0] / model.hbar
        sums[1:, sums[0] > 0] = abs(means - np.take_along_axis(means, abs(means).argmin(axis=1)[:, None], 1))
        return sums[1:]

    @cached_property
    def _keys(self) -> np.ndarray:
        """The scaled k² of each mode."""
        transform = self._transform
        if transform is None:
            squares = np.linspace(0.0, 1.0, self._model.grid.shape[0], dtype=np.float32)[None] ** 2
        else:
            longest = math.hypot(*(abs(basis.wavenumbers(transform.real)).max() for basis in transform.layout.bases))
            squares = aligned(transform.spectral_shape, np.float32)
            for lines in transform.pieces:
                squares[lines] = sum((k / (longest or 1.0)) ** 2 for k in transform.wavenumbers(lines))
        return np.maximum(_TOP * squares, _BOTTOM, out=squares).reshape(1, -1)

    @cached_property
    def _by_shell(self) -> Pass:
        tally = "tally({0} * {1}, {1}, {2}, key[0], dot(block[{0}], block[{0}]))"
        body = [tally.format(f, SHELLS, _SHELL_OCTAVES) for f in range(self._fields)]
        kernel = Kernel("by_shell", "sums ← the block's power in each shell.", body, self._fields * SHELLS)
        dtype = self._transform.spectral_dtype if self._transform else self._carrier.dtype
        return self._model.compiler.bind(kernel, dtype, self._carrier.grain, {"key": self._keys})


def _by_level(fields: int, is_complex: bool) -> Kernel:
    """A real field passes through zero, so real fields are sorted by the sum of their squares."""
    body = [f"n{f} = dot(state[{f}], state[{f}])" for f in range(fields)]
    for f in range(fields):
        density, first = f"n{f}" if is_complex else " + ".join(f"n{g}" for g in range(fields)), f * (LEVELS + 1)
        body += [f"u = w[0] * state[{f}] + w[1] * c[at[{f}, 0]] + w[2] * c[at[{f}, 1]]", f"block[{f}] = u"]
        body += [f"tally({first}, {LEVELS}, {_LEVEL_OCTAVES}, {density}, dot(u, u))", f"sums[{first + LEVELS}] += n{f}"]
    summary = "block ← a weighted sum of the state and two stages; sums ← its power at each level of density."
    return Kernel("by_level", summary, body, fields * (LEVELS + 1))
