"""Sorting the power of a step's Legendre coefficients into bands: by the density at a point, and by wavenumber."""

import math

import numpy as np
from scipy.fft import dct

from parlep.base.workers import aligned
from parlep.codegen.memory import bin_of
from parlep.codegen.passes import Kernel
from parlep.models.base import Model
from parlep.models.spectral.model import SpectralModel
from parlep.transforms.transform import Transform, Visit

LEVELS, _LEVEL_OCTAVES = 32, 4  # factors of 16 in the density; they repeat after 2^128, so they need no scale
SHELLS, _SHELL_OCTAVES = 64, 0.25  # of k², which is scaled to run from the start of bin 0 to the end of the last bin
_BOTTOM, _TOP = 2.0, 1.99 * 2.0**16


class Histograms:
    """All sums are this rank's own, with a row for each field. It keeps four bytes for each mode. Made collectively."""

    def __init__(self, model: Model, state: np.ndarray) -> None:
        self._carrier, self._fields = model.carrier, len(state)
        self._transform = self._carrier if isinstance(self._carrier, Transform) else None
        self._weights, self._rows = np.zeros(3), np.zeros((self._fields, 2), np.int64)
        flat, keys = state.reshape(self._fields, -1), _keys(model)
        bind, grain = model.compiler.bind, self._carrier.grain
        kernel = _by_level(self._fields, state.dtype.kind == "c")
        self._by_level = bind(kernel, state.dtype, grain, {"state": flat, "c": flat}, w=self._weights, at=self._rows)
        dtype = self._transform.spectral_dtype if self._transform else state.dtype
        self._by_shell = bind(_by_shell(self._fields), dtype, grain, {"key": keys.reshape(1, -1)})
        self.free_frequencies = np.zeros((self._fields, SHELLS))
        """The mean frequency of free waves in each shell, from that of the longest; zero where it is not known."""
        if isinstance(model, SpectralModel):
            self.free_frequencies = _free_frequencies(model, keys)
        self.fine_shells = np.arange(SHELLS) >= bin_of(_TOP / 4 / len(model.grid.axes), SHELLS, _SHELL_OCTAVES)
        """Those beyond about half of the wavenumbers that an axis holds."""

    def by_level(self, c: np.ndarray, state: float, *terms: tuple[int, float], send: bool = True) -> np.ndarray:
        """The power of `state`·z + Σ weight·c_stage, for up to two (stage, weight). A last column holds Σ |z|².

        With `send`, `by_shell` can then sort the same fields.
        """
        stages, weights = zip(*terms, *[(0, 0.0)] * (2 - len(terms)), strict=True)
        self._weights[:] = state, *weights
        self._rows[:] = c.shape[1] * np.arange(self._fields)[:, None] + stages
        self._by_level.point_at("c", c.reshape(self._fields * c.shape[1], -1))
        visits: list[Visit] = [self._by_level] if self._transform or not send else [self._by_level, self._keep]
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


def _keys(model: Model) -> np.ndarray:
    """The scaled k² of each mode."""
    transform = model.carrier
    if isinstance(transform, Transform):
        longest = math.hypot(*(abs(basis.wavenumbers(transform.real)).max() for basis in transform.layout.bases))
        squares = aligned(transform.spectral_shape, np.float32)
        for lines in transform.pieces:
            squares[lines] = sum((k / (longest or 1.0)) ** 2 for k in transform.wavenumbers(lines))
    else:
        squares = np.linspace(0.0, 1.0, model.grid.shape[0], dtype=np.float32) ** 2
    squares *= _TOP
    return np.maximum(squares, _BOTTOM, out=squares)


def _free_frequencies(model: SpectralModel, keys: np.ndarray) -> np.ndarray:
    fields = len(model.equation.fields)
    sums = np.zeros((1 + fields, SHELLS))
    for lines in model.transform.pieces:
        shells, symbols = bin_of(keys[lines], SHELLS, _SHELL_OCTAVES).ravel(), model.modes.symbol(lines)
        sums += [np.bincount(shells, each, SHELLS) for each in (None, *symbols.reshape(fields, -1))]
    sums = model.grid.team.sum(sums)
    held, frequencies = sums[0] > 0, np.zeros((fields, SHELLS))
    means = sums[1:, held] / sums[0, held] / model.hbar
    frequencies[:, held] = abs(means - means[:, :1])
    return frequencies


def _by_shell(fields: int) -> Kernel:
    tally = "tally({0} * {1}, {1}, {2}, key[0], dot(block[{0}], block[{0}]))"
    body = [tally.format(f, SHELLS, _SHELL_OCTAVES) for f in range(fields)]
    return Kernel("by_shell", "sums ← the block's power in each shell.", body, fields * SHELLS)


def _by_level(fields: int, is_complex: bool) -> Kernel:
    """A real field passes through zero, so real fields are sorted by the sum of their squares."""
    body = [f"n{f} = dot(state[{f}], state[{f}])" for f in range(fields)]
    for f in range(fields):
        density, first = f"n{f}" if is_complex else " + ".join(f"n{g}" for g in range(fields)), f * (LEVELS + 1)
        body += [f"u = w[0] * state[{f}] + w[1] * c[at[{f}, 0]] + w[2] * c[at[{f}, 1]]", f"block[{f}] = u"]
        body += [f"tally({first}, {LEVELS}, {_LEVEL_OCTAVES}, {density}, dot(u, u))", f"sums[{first + LEVELS}] += n{f}"]
    summary = "block ← a weighted sum of the state and two stages; sums ← its power at each level of density."
    return Kernel("by_level", summary, body, fields * (LEVELS + 1))
