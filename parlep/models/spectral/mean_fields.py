"""The mean fields Φ = strength·K ∗ ρ of the long-range terms, by the model's own transform."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Compiler, Kernel, Pass, nest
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
        self.pairings, self.potentials = pairings, potentials[: len(pairings)]
        self._transform, self._compiler = transform, compiler
        self.weights = np.array([pairing.weights for pairing in pairings])
        """weights[m, f] is the share of field f's density in the ρ of pairing m."""
        self._spectra = [spectra(pairing, transform) for pairing in pairings]
        self._spare = aligned((1, transform.points), float)
        self._offset = np.zeros((), np.int64)
        self.tables = {"weights": self.weights, "m": np.zeros((), np.int64), "periodic": np.zeros((), np.int64)}
        """For the kernels that make densities: `m` is the pairing that is being sent."""
        self._passes: dict[Any, Pass] = {}

    def look_at(self, state: np.ndarray) -> None:
        """Make the `potentials` those of a state."""
        for m in range(len(self.pairings)):
            self.send(m, [self._overlap(state, state)], self._spare)
            self.receive(m, self._spare, self.potentials[m : m + 1])

    def look_at_transformed(self, out: np.ndarray) -> None:
        """The same for the fields that a spectral pass has stored, which are first put in `out`."""
        fields, rows = len(out), out.reshape(len(out), -1)
        for m in range(len(self.pairings)):
            first = [] if m else [self._pass(_keep, fields, out=rows)]
            overlap = self._pass(_overlap, fields, a=rows, b=rows, rho=self._spare)
            self.send(m, [*first, overlap], self._spare, fields if first else 0)
            self.receive(m, self._spare, self.potentials[m : m + 1])

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Put the `potentials` back afterwards."""
        self._copy[...] = self.potentials
        yield
        self.potentials[...] = self._copy

    def add_response(self, state: np.ndarray, change: np.ndarray, out: np.ndarray) -> None:
        """out += the state times the derivative of its mean fields along `change`."""
        half = np.empty_like(self._spare)
        for m, weights in enumerate(self.weights):
            self.send(m, [self._overlap(state, change)], self._spare)
            self.receive(m, self._spare, half)
            for f in np.flatnonzero(weights):
                out[f] += 2 * weights[f] * half.reshape(state.shape[1:]) * state[f]

    def send(self, m: int, visits: list[Visit], rho: np.ndarray, loaded: int = 0) -> list[Any]:
        """Begin to convolve rows of densities with kernel m, and return the sums of the visits.

        The last of the visits ends in the lines `hand_over`. Those before it may use so many `loaded` rows.
        """
        count, periodic = self._rows(m, rho), self.pairings[m].periodic
        self.tables["m"][...], self.tables["periodic"][...], self._offset[...] = m, periodic, 0
        if not periodic:
            visits = [*visits, self._pass(_twist, count, rho=rho, twists=self._twists)]
        return self._transform.physical(visits, max(count, loaded), load=loaded > 0, rows=(loaded, count))

    def receive(self, m: int, rho: np.ndarray, out: np.ndarray, then: Sequence[Visit] = (), stored: int = 0) -> None:
        """out ← Φ for each row that was sent. Visits that are made `then` may read it, and have rows `stored`."""
        transform, count = self._transform, self._rows(m, rho)
        if self.pairings[m].periodic:
            collect = self._pass(_unpack, len(rho), out=out)
        else:
            collect = self._pass(_untwist, count, out=out, twists=self._twists)
        for index, spectrum in enumerate(self._spectra[m], 1):
            transform.spectral([self._pass(_multiply, count, spectrum=spectrum.reshape(1, -1))], count)
            self._offset[...] = index
            if index < len(self._spectra[m]):
                transform.physical([collect, self._pass(_twist, count, rho=rho, twists=self._twists)], count)
        transform.physical([collect, *then], max(count, stored), store=stored > 0, rows=(count, stored))

    def _rows(self, m: int, rho: np.ndarray) -> int:
        """That go through the transform."""
        return (len(rho) + 1) // 2 if self.pairings[m].periodic else len(rho)

    @cached_property
    def _copy(self) -> np.ndarray:
        return np.empty_like(self.potentials)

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

    def _overlap(self, a: np.ndarray, b: np.ndarray) -> Pass:
        a, b = (np.ascontiguousarray(each).reshape(len(each), -1) for each in (a, b))
        return self._pass(_overlap, len(a), a=a, b=b, rho=self._spare)

    def _pass(self, write: Any, count: int, **rows: np.ndarray) -> Pass:
        """The pass of the kernel write(count), pointed at these rows."""
        if (write, count) not in self._passes:
            tables = self.tables | {"offset": self._offset}
            self._passes[write, count] = self._compiler.bind(
                write(count), complex, self._transform.grain, rows, **tables
            )
        for name, array in rows.items():
            self._passes[write, count].point_at(name, array)
        return self._passes[write, count]


def hand_over(densities: Sequence[str]) -> list[str]:
    """Lines that give densities to `send`. With a periodic kernel, which is real in space, two share a complex row."""
    parts = [*densities, "spread(0.0)"]
    packed = [f"block[{r // 2}] = join({parts[r]}, {parts[r + 1]})" for r in range(0, len(densities), 2)]
    return nest("if periodic:", packed) + nest("else:", [f"rho[{r}] = {part}" for r, part in enumerate(densities)])


def _overlap(fields: int) -> Kernel:
    parts = " + ".join(f"weights[m, {f}] * dot(a[{f}], b[{f}])" for f in range(fields))
    return Kernel("overlap", "rho ← Σ weights Re(conj(a) b).", [f"total = {parts}", *hand_over(["total"])])


def _keep(fields: int) -> Kernel:
    return Kernel("keep_fields", "out ← block.", [f"out[{f}] = block[{f}]" for f in range(fields)])


def _multiply(count: int) -> Kernel:
    body = ["K = spectrum[0]", *(f"block[{r}] *= K" for r in range(count))]
    return Kernel("convolve", "block ← K̂ block.", body)


def _unpack(count: int) -> Kernel:
    body = [f"out[{r}] = block[{r // 2}].{'imag' if r % 2 else 'real'}" for r in range(count)]
    return Kernel("unpack", "out ← the real and imaginary parts of the block.", body)


def _twist(count: int) -> Kernel:
    body = ["phase = twists[offset]", *(f"block[{r}] = rho[{r}] * phase" for r in range(count))]
    return Kernel("twist", "block ← rho, with its modes moved by an offset.", body)


def _untwist(count: int) -> Kernel:
    first, later = ([f"out[{r}] {sign} dot(phase, block[{r}])" for r in range(count)] for sign in ("=", "+="))
    body = ["phase = twists[offset - 1]", *nest("if offset - 1:", later), *nest("else:", first)]
    return Kernel("untwist", "out ← the sum so far of the blocks, with their modes moved back.", body)
