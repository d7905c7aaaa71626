"""The mean fields Φ = strength·K ∗ ρ of the long-range terms, by the model's own transform."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Compiler, Kernel, Pass
from parlep.terms.long_range import Pairing
from parlep.terms.long_range_spectra import offsets, spectra
from parlep.transforms.transform import Transform, Visit


class MeanFields:
    """Keeps each pairing's Φ in its row of `potentials`, where the force reads it like any other coefficient.

    All methods are collective, and destroy what the transform holds. Arrays of rows have this rank's points in a row.
    """

    def __init__(
        self, pairings: Sequence[Pairing], potentials: np.ndarray, transform: Transform, compiler: Compiler
    ) -> None:
        self.pairings, self.potentials, self._transform, self._compiler = pairings, potentials, transform, compiler
        self.weights = np.array([pairing.weights for pairing in pairings])
        """weights[m, f] is the share of field f's density in the ρ of pairing m."""
        self._spectra = [spectra(pairing, transform) for pairing in pairings]
        self._spare = aligned((1, transform.points), float)
        self._pairing, self._offset = np.zeros((), np.int64), np.zeros((), np.int64)
        self._passes: dict[Any, Pass] = {}

    def look_at(self, state: np.ndarray) -> None:
        """Make the `potentials` those of a state."""
        for m in range(len(self.pairings)):
            self.convolve(m, self._overlap(m, state, state), self._spare, self.potentials[m : m + 1])

    def add_response(self, state: np.ndarray, change: np.ndarray, out: np.ndarray) -> None:
        """out += the state times the derivative of its mean fields along `change`."""
        half = np.empty_like(self._spare)
        for m, weights in enumerate(self.weights):
            self.convolve(m, self._overlap(m, state, change), self._spare, half)
            for f in np.flatnonzero(weights):
                out[f] += 2 * weights[f] * half.reshape(state.shape[1:]) * state[f]

    def convolve(self, m: int, fill: Visit, densities: np.ndarray, out: np.ndarray) -> None:
        """out ← the Φ of pairing m for each row of `densities`, which the visit `fill` sets on the way."""
        transform, count, spectra = self._transform, len(densities), self._spectra[m]
        if self.pairings[m].periodic:
            rows = (count + 1) // 2
            transform.physical([fill, self._pass(_pack, count, rho=densities)], rows, load=False)
            transform.spectral([self._multiply(rows, spectra[0])], rows)
            transform.physical([self._pass(_unpack, count, out=out)], rows, store=False)
            return
        twist = self._pass(_twist, count, rho=densities, twists=self._twists)
        untwist = self._pass(_untwist, count, out=out, twists=self._twists)
        self._offset[...] = 0
        transform.physical([fill, twist], count, load=False)
        for index, spectrum in enumerate(spectra, 1):
            transform.spectral([self._multiply(count, spectrum)], count)
            self._offset[...], goes_on = index, index < len(spectra)
            transform.physical([untwist, twist] if goes_on else [untwist], count, store=goes_on)

    @cached_property
    def _twists(self) -> np.ndarray:
        """For each offset, the phase that moves the modes by it; scaled so that the results add up to their mean."""
        layout = self._transform.layout
        turns = np.ix_(*(np.arange(n)[part] / n for n, part in zip(layout.shape, layout.local_slice, strict=True)))
        moves = offsets(len(turns))
        twists = aligned((len(moves), *layout.local_shape), complex)
        for row, offset in zip(twists, moves, strict=True):
            row[...] = len(moves) ** -0.5
            for by, along in zip(offset, turns, strict=True):
                row *= np.exp(-2j * np.pi * by * along)
        return twists.reshape(len(moves), -1)

    def _overlap(self, m: int, a: np.ndarray, b: np.ndarray) -> Pass:
        self._pairing[...] = m
        a, b = (np.ascontiguousarray(each).reshape(len(each), -1) for each in (a, b))
        return self._pass(_overlap, len(a), a=a, b=b, rho=self._spare)

    def _multiply(self, count: int, spectrum: np.ndarray) -> Pass:
        return self._pass(_multiply, count, spectrum=spectrum.reshape(1, -1))

    def _pass(self, write: Any, count: int, **rows: np.ndarray) -> Pass:
        """The pass of the kernel write(count), pointed at these rows."""
        if (write, count) not in self._passes:
            tables = {"weights": self.weights, "m": self._pairing, "offset": self._offset}
            self._passes[write, count] = self._compiler.bind(
                write(count), complex, self._transform.grain, rows, **tables
            )
        for name, array in rows.items():
            self._passes[write, count].point_at(name, array)
        return self._passes[write, count]


def _overlap(fields: int) -> Kernel:
    parts = " + ".join(f"weights[m, {f}] * dot(a[{f}], b[{f}])" for f in range(fields))
    return Kernel("overlap", "rho ← Σ weights Re(conj(a) b).", [f"rho[0] = {parts}"])


def _multiply(count: int) -> Kernel:
    body = ["K = spectrum[0]", *(f"block[{r}] *= K" for r in range(count))]
    return Kernel("convolve", "block ← K̂ block.", body)


def _pack(count: int) -> Kernel:
    parts = [*(f"rho[{r}]" for r in range(count)), "spread(0.0)"]
    body = [f"block[{r // 2}] = join({parts[r]}, {parts[r + 1]})" for r in range(0, count, 2)]
    return Kernel("pack", "Two real rows share a complex one: a real kernel keeps them apart.", body)


def _unpack(count: int) -> Kernel:
    body = [f"out[{r}] = block[{r // 2}].{'imag' if r % 2 else 'real'}" for r in range(count)]
    return Kernel("unpack", "out ← the real and imaginary parts of the block.", body)


def _twist(count: int) -> Kernel:
    body = ["phase = twists[offset]", *(f"block[{r}] = rho[{r}] * phase" for r in range(count))]
    return Kernel("twist", "block ← rho, with its modes moved by an offset.", body)


def _untwist(count: int) -> Kernel:
    body = ["phase = twists[offset - 1]", "if offset - 1:"]
    body += [*(f"    out[{r}] += dot(phase, block[{r}])" for r in range(count)), "else:"]
    body += [f"    out[{r}] = dot(phase, block[{r}])" for r in range(count)]
    return Kernel("untwist", "out ← the sum so far of the blocks, with their modes moved back.", body)
