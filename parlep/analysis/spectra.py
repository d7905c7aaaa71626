"""The kinetic energy by wavenumber, in its incompressible, compressible and quantum pressure parts.

With ψ = √n exp(iθ), exp(-iθ) ∇ψ = q + i w, where q = ∇√n and w = √n ∇θ. So |∇ψ|² = |q|² + |w|² at every point.
The quantum pressure is q's part. In Fourier space w splits into its part along k, which is compressible, and the rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ducc0.fft import c2c

from parlep.analysis.box import Box
from parlep.analysis.series import Series, records
from parlep.base.team import Team
from parlep.formats.failures import DamagedError
from parlep.space.grid import Grid
from parlep.storage.states import SavedState
from parlep.transforms.bases import Cosine, Sine

SPECTRUM = "spectrum.csv"
PARTS = ("incompressible", "compressible", "quantum_pressure")
# A point at which |ψ| is below this part of its change over a cell is a zero: its phase is round-off.
_ZERO = 1e-9

Waves = tuple[str, ...]  # "exp", "sin" or "cos", for each axis
_WAVES = {"periodic": "exp", "dirichlet": "sin", "neumann": "cos"}
_DERIVATIVE = {"exp": ("exp", 1j), "sin": ("cos", 1), "cos": ("sin", -1)}


def spectrum(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    fields: Sequence[str] = (),
    time: float | None = None,
    progress: str = "auto",
    comm: Any = None,
) -> np.ndarray:
    """Compute the spectra of a run's snapshots, write them to `output` (spectrum.csv in the folder), and return them.

    The result is a structured array with the columns time, k, incompressible, compressible, quantum_pressure and
    occupation. A row is one shell's share of that part of the kinetic energy, or of the charge, summed over `fields`
    (by default all). `time` picks the nearest snapshot alone. Collective; every rank gets the whole table.
    """
    return spectra(Series(folder, fields, time, Team(comm)), output, progress)[0]


def spectra(series: Series, output: str | Path | None, progress: str) -> tuple[np.ndarray, Path]:
    """The table of spectra, and the path that it was written to."""
    path = series.destination(output, SPECTRUM)
    dispersion, nyquist = _kinetic_term(series)
    shells = _Shells(series.box, nyquist, series.team)

    def analyse(state: SavedState) -> np.ndarray:
        return np.sum([shells.split(state, name, dispersion[name]) for name in series.fields], axis=0)

    tables = [
        records({"time": state.time, "k": shells.k, **dict(zip((*PARTS, "occupation"), sums, strict=True))})
        for state, sums in series.each(analyse, progress)
    ]
    rows = np.concatenate(tables)
    series.write(path, rows)
    return rows, path


def summed_over_k(rows: np.ndarray) -> np.ndarray:
    """A row for each time, with the whole of each part and the charge."""
    times, snapshot = np.unique(rows["time"], return_inverse=True)
    return records({"time": times, **{name: np.bincount(snapshot, rows[name]) for name in (*PARTS, "occupation")}})


def _kinetic_term(series: Series) -> tuple[dict[str, float], str]:
    """Each field's factor of |∇ψ|² in the energy, and the grid's `nyquist`."""
    case = series.case()
    if case is None or "kinetic" in case.table.get("equation", {}):
        why = "does not say which equation it solves" if case is None else "has `kinetic` in place of `dispersion`"
        series.team.warn(f"{series.path} {why}, so the spectrum splits ∫|∇ψ|²/2")
        return dict.fromkeys(series.fields, 0.5), "keep"
    return dict(case.equation().dispersion), case.grid().nyquist


class _Shells:
    """Sums over shells of |k|. Modes are divided among the ranks as the points are.

    The shells are as wide as the widest spacing of the wavenumbers, so none is empty. Along a walled axis index m holds
    the sine or cosine with m half waves, but index 0 holds the last sine.
    """

    def __init__(self, box: Box, nyquist: str, team: Team) -> None:
        sides = [(0.0, length, count) for length, count in zip(box.lengths, box.shape, strict=True)]
        self._grid = Grid(*sides, nyquist=nyquist, comm=team.comm)
        self._box, self._team = box, team
        self._waves = tuple(_WAVES[boundary] for boundary in box.boundaries)
        self._width = (np.where(box.periodic, 2, 1) * np.pi / box.lengths).max()
        self.k = self._width * np.arange(math.ceil(np.linalg.norm(np.pi / box.spacing) / self._width - 0.499) + 1)
        self._shell_of: dict[Waves, np.ndarray] = {}

    def split(self, state: SavedState, name: str, dispersion: float) -> np.ndarray:
        """The three parts of a saved field's kinetic energy and its charge, by shell. Collective."""
        with self._team.together():
            psi = state.read(name, *self._grid.local_slice)
            if not np.isfinite(psi.view(float)).all():
                raise DamagedError(f"{state.path}: {name} is not finite")
        axes = range(psi.ndim)
        modes = self._transform(psi.copy(), self._waves, forward=True)
        occupation = self._power(modes, self._waves)
        gradient = [self._derivative(modes if axis == axes[-1] else modes.copy(), axis) for axis in axes]
        unresolved = self._remove_phase(psi, gradient)
        # A component of q or w is odd in the walls that it points at, and even in the others.
        scalar = tuple("exp" if wave == "exp" else "cos" for wave in self._waves)
        flow, total = np.zeros((2, len(self.k)))
        divergence = gradient[0]  # its memory is free once the first axis is done
        for axis, both in enumerate(gradient):
            waves = (*scalar[:axis], _DERIVATIVE[scalar[axis]][0], *scalar[axis + 1 :])
            psi[...] = both.imag
            both = self._transform(both, waves, forward=True)
            w = self._transform(psi, waves, forward=True)
            flow += self._power(w, waves)
            total += self._power(both, waves)  # q and w are real, so their cross terms cancel within a shell
            factor = _DERIVATIVE[waves[axis]][1] * self._k(scalar, axis)
            if axis == 0:
                np.multiply(w, factor, out=divergence)
            else:
                divergence += np.multiply(w, factor, out=w)
        for slab in self._grid.slabs:
            size = self._size_of_k(scalar, slab)
            divergence[slab] *= np.divide(1, size, out=size, where=size > 0)
        compressible = self._power(divergence, scalar)
        sums = np.array([flow - compressible, compressible, total - flow, occupation])
        sums[[0, 2], -1] += unresolved
        sums = np.maximum(self._team.sum(sums), 0) * self._box.spacing.prod()
        sums[:3] *= dispersion
        return sums

    def _remove_phase(self, psi: np.ndarray, gradient: list[np.ndarray]) -> np.ndarray:
        """Turn ∇ψ into q + i w, and return the sums of |w|² and |q|² at the zeros of ψ, where neither has a direction.

        Averaged round a zero, |w|² is |∇Re ψ × ∇Im ψ|. That energy is finer than the grid, and goes to the last shell.
        """
        unresolved = np.zeros(2)
        for slab in self._grid.slabs:
            size, squared = abs(psi[slab]), sum(_squared(part[slab]) for part in gradient)
            is_zero = size * size <= (_ZERO * self._box.spacing.min()) ** 2 * squared
            if is_zero.any():
                total = np.asarray(squared)[is_zero]
                flat = abs(sum(part[slab][is_zero] ** 2 for part in gradient))
                flow = (np.sqrt(np.maximum(total - flat, 0)) * np.sqrt(total + flat)).sum() / 2
                unresolved += flow, total.sum() - flow
                size[is_zero] = np.inf
            turn = psi[slab].conj() * (1 / size)
            for part in gradient:
                part[slab] *= turn
        return unresolved

    def _derivative(self, modes: np.ndarray, axis: int) -> np.ndarray:
        """On the grid; it overwrites the modes."""
        wave, factor = _DERIVATIVE[self._waves[axis]]
        k = self._k(("cos",) * modes.ndim, axis) if wave != "exp" else self._grid_k(axis)
        waves = (*self._waves[:axis], wave, *self._waves[axis + 1 :])
        modes *= factor * k
        return self._transform(modes, waves, forward=False)

    def _grid_k(self, axis: int) -> np.ndarray:
        """The k of the run's own derivative, which may leave out the highest mode."""
        return self._mine(self._grid.wavenumbers(axis), axis, slice(None))

    def _k(self, waves: Waves, axis: int, slab: slice = slice(None)) -> np.ndarray:
        count, length = self._box.shape[axis], self._box.lengths[axis]
        halves = np.arange(count)
        if waves[axis] == "exp":
            halves = 2 * ((halves + count // 2) % count - count // 2)
        elif waves[axis] == "sin":
            halves[0] = count
        return self._mine(halves * (np.pi / length), axis, slab)

    def _mine(self, values: np.ndarray, axis: int, slab: slice) -> np.ndarray:
        mine = values[self._grid.local_slice[axis]][slab if axis == 0 else slice(None)]
        return mine.reshape(-1, *[1] * (len(self._box.axes) - 1 - axis))

    def _size_of_k(self, waves: Waves, slab: slice) -> np.ndarray:
        return np.sqrt(sum(self._k(waves, axis, slab) ** 2 for axis in range(len(waves))))

    def _power(self, modes: np.ndarray, waves: Waves) -> np.ndarray:
        """This rank's share of Σ|modes|² in each shell."""
        if waves not in self._shell_of:
            self._shell_of[waves] = np.empty(modes.shape, np.min_scalar_type(len(self.k)))
            for slab in self._grid.slabs:
                # Just under a half, so that round-off does not choose the shell of a mode that lies between two.
                self._shell_of[waves][slab] = self._size_of_k(waves, slab) / self._width + 0.4999
        sums = np.zeros(len(self.k))
        for slab in self._grid.slabs:
            sums += np.bincount(self._shell_of[waves][slab].ravel(), _squared(modes[slab]).ravel(), len(self.k))
        return sums

    def _transform(self, block: np.ndarray, waves: Waves, forward: bool) -> np.ndarray:
        """The orthonormal transform, which may overwrite the block."""

        def along(data: np.ndarray, axis: int) -> np.ndarray:
            if waves[axis] == "exp":
                return c2c(data, (axis,), forward, 1, data)
            if waves[axis] == "cos":
                return Cosine.orthonormal(data, data, axis, forward)
            if forward:
                return np.roll(Sine.orthonormal(data, data, axis, True), 1, axis)
            return Sine.orthonormal(np.roll(data, -1, axis), data, axis, False)

        if self._grid.pencils:
            return self._grid.pencils.along_each_axis(block, along)
        for axis in range(block.ndim):
            block = along(block, axis)
        return block


def _squared(values: np.ndarray) -> np.ndarray:
    squares = np.square(values[..., None].view(float))
    return squares[..., 0] + squares[..., 1]
