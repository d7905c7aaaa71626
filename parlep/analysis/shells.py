"""The kinetic energy in shells of |k|, in its incompressible, compressible and quantum pressure parts.

With ψ = √n exp(iθ), exp(-iθ) ∇ψ = q + i w, where q = ∇√n and w = √n ∇θ. So |∇ψ|² = |q|² + |w|² at every point.
The quantum pressure is q's part. In the modes, w splits into its part along k, which is compressible, and the rest.

All bases here are real, so one transform of q + i w gives the modes of both. A periodic axis has Hartley's
cas(kx) = cos(kx) + sin(kx), whose shells hold the same power as those of exp(ikx).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from ducc0 import fft

from parlep.analysis.box import Box
from parlep.base.team import Team
from parlep.formats.failures import DamagedError
from parlep.space.grid import Grid
from parlep.storage.states import SavedState
from parlep.transforms.bases import Cosine, Sine, Walled

# A point at which |ψ| is below this part of its change over a cell is a zero: its phase is round-off.
_ZERO = 1e-9
_POINTS_AT_ONCE = 2**16

Waves = tuple[str, ...]  # "cas", "sin" or "cos", for each axis; or "-cas", for cas(-kx)
_WAVES = {"periodic": "cas", "dirichlet": "sin", "neumann": "cos"}
# The wave whose derivative is ± k times the key, and that sign.
_PRIMITIVE = {"cas": ("-cas", -1), "cos": ("sin", 1)}


class Shells:
    """Sums over shells of |k|. Modes are divided among the ranks as the points are.

    The shells are as wide as the widest spacing of the wavenumbers, so none is empty. Along a walled axis index m holds
    the sine or cosine with m half waves, but index 0 holds the last sine.
    """

    def __init__(self, box: Box, nyquist: str, team: Team) -> None:
        sides = [(0.0, length, count) for length, count in zip(box.lengths, box.shape, strict=True)]
        boundary = dict(zip(box.axes, box.boundaries, strict=True))
        self._grid = Grid(*sides, boundary=boundary, nyquist=nyquist, comm=team.comm)
        self._box, self._team = box, team
        self._slabs = self._grid.slabs if len(sides) > 1 else [slice(None)]  # the last axis is whole in each
        self._width = (np.where(box.periodic, 2, 1) * np.pi / box.lengths).max()
        self.k = self._width * np.arange(math.ceil(np.linalg.norm(np.pi / box.spacing) / self._width - 0.499) + 1)
        self._ik = [1j * basis.wavenumbers() for basis in self._grid.bases]
        self._shell_of: dict[tuple[bool, ...], np.ndarray] = {}

    def split(self, state: SavedState, name: str, dispersion: float) -> np.ndarray:
        """The three parts of a saved field's kinetic energy and its charge, by shell. Collective."""
        with self._team.together():
            psi = state.read(name, *self._grid.local_slice)
            if not all(np.isfinite(psi[slab].view(float)).all() for slab in self._slabs):
                raise DamagedError(f"{state.path}: {name} is not finite")
        own = tuple(_WAVES[boundary] for boundary in self._box.boundaries)
        spare = self._modes(psi.copy(), own)
        occupation = self._power(own, lambda slab: _squared(spare[slab]))
        spare[...] = psi
        components = [self._slope(psi.copy() if axis else spare, axis) for axis in range(psi.ndim - 1)]
        unresolved = self._remove_phase(psi, components)
        sums = np.array([*self._parts([*components, psi]), occupation])
        sums[[0, 2], -1] += unresolved
        sums = np.maximum(self._team.sum(sums), 0) * self._box.spacing.prod()
        sums[:3] *= dispersion
        return sums

    def _parts(self, components: list[np.ndarray]) -> np.ndarray:
        """This rank's share of the three parts, from q + i w along each axis."""
        # A component is odd in the walls that it points at, and even in the others. The divergence is even in all.
        scalar = tuple("cas" if periodic else "cos" for periodic in self._box.periodic)
        flow, pressure = np.zeros((2, len(self.k)))
        w = []
        for axis, component in enumerate(components):
            waves = (*scalar[:axis], _PRIMITIVE[scalar[axis]][0], *scalar[axis + 1 :])
            modes = self._modes(component, waves)
            pressure += self._power_of(modes.real, waves)
            flow += self._power_of(modes.imag, waves)
            w.append(modes.imag)
        k = self._wavenumbers(scalar)

        def along_k(slab: slice) -> np.ndarray:
            here = _in_slab(k, slab)
            divergence = sum(_PRIMITIVE[wave][1] * here[axis] * w[axis][slab] for axis, wave in enumerate(scalar))
            return divergence**2 / np.maximum(sum(each**2 for each in here), np.finfo(float).tiny)

        compressible = self._power(scalar, along_k)
        return np.array([flow - compressible, compressible, pressure])

    def _remove_phase(self, psi: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
        """Turn the slopes along the earlier axes into q + i w, and ψ itself into that of the last axis.

        Returns the sums of |w|² and |q|² at the zeros of ψ, where neither has a direction. Averaged round a zero, |w|²
        is |∇Re ψ × ∇Im ψ|. That energy is finer than the grid, and goes to the last shell.
        """
        unresolved = np.zeros(2)
        for slab in self._slabs:
            gradient = [*(slope[slab] for slope in slopes), self._slope_of_lines(psi[slab].copy(), psi.ndim - 1)]
            density, squared = _squared(psi[slab]), sum(map(_squared, gradient))
            is_zero = density <= (_ZERO * self._box.spacing.min()) ** 2 * squared
            if is_zero.any():
                total = np.asarray(squared)[is_zero]
                flat = abs(sum(part[is_zero] ** 2 for part in gradient))
                flow = (np.sqrt(np.maximum(total - flat, 0)) * np.sqrt(total + flat)).sum() / 2
                unresolved += flow, total.sum() - flow
                density[is_zero] = np.inf
            turn = psi[slab].conj() * (1 / np.sqrt(density))
            for part in gradient:
                part *= turn
            psi[slab] = gradient[-1]
        return unresolved

    def _slope(self, block: np.ndarray, axis: int) -> np.ndarray:
        """The run's own derivative, which may overwrite the block."""
        return self._along_each_axis(block, lambda data, now: self._slope_of_lines(data, now) if now == axis else data)

    def _slope_of_lines(self, lines: np.ndarray, axis: int) -> np.ndarray:
        basis = self._grid.bases[axis]
        if isinstance(basis, Walled):
            return basis.derivative(lines, axis)
        fft.c2c(lines, (axis,), True, 0, lines)
        np.moveaxis(lines, axis, -1)[...] *= self._ik[axis]
        return fft.c2c(lines, (axis,), False, 2, lines)

    def _modes(self, block: np.ndarray, waves: Waves) -> np.ndarray:
        """The orthonormal transform, which may overwrite the block."""

        def along(data: np.ndarray, axis: int) -> np.ndarray:
            if waves[axis] == "cos":
                return Cosine.orthonormal(data, data, axis, True)
            if waves[axis] == "sin":
                return np.roll(Sine.orthonormal(data, data, axis, True), 1, axis)
            parts = data[..., None].view(float)
            fft.separable_fht(parts, (axis,), 1, parts)
            if waves[axis] == "-cas":
                _reverse(np.moveaxis(data, axis, 0)[1:])
            return data

        return self._along_each_axis(block, along)

    def _along_each_axis(self, block: np.ndarray, operate: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
        if self._grid.pencils:
            return self._grid.pencils.along_each_axis(block, operate)
        for axis in range(block.ndim):
            block = operate(block, axis)
        return block

    def _wavenumbers(self, waves: Waves) -> list[np.ndarray]:
        """This rank's k along each axis, shaped to broadcast."""
        found = []
        for wave, count, length, mine in zip(
            waves, self._box.shape, self._box.lengths, self._grid.local_slice, strict=True
        ):
            halves = np.arange(count)
            if wave.endswith("cas"):
                halves = 2 * ((halves + count // 2) % count - count // 2)
            elif wave == "sin":
                halves[0] = count
            found.append(halves[mine] * (np.pi / length))
        return list(np.ix_(*found))

    def _power_of(self, modes: np.ndarray, waves: Waves) -> np.ndarray:
        return self._power(waves, lambda slab: np.square(modes[slab]))

    def _power(self, waves: Waves, in_slab: Callable[[slice], np.ndarray]) -> np.ndarray:
        """This rank's sum in each shell, of what is given slab by slab."""
        key = tuple(wave == "sin" for wave in waves)
        if key not in self._shell_of:
            self._shell_of[key] = np.empty(self._grid.local_shape, np.min_scalar_type(len(self.k)))
            squares = [(each / self._width) ** 2 for each in self._wavenumbers(waves)]
            for slab in self._slabs:
                # Just under a half, so that round-off does not choose the shell of a mode that lies between two.
                self._shell_of[key][slab] = np.sqrt(sum(_in_slab(squares, slab))) + 0.4999
        sums = np.zeros(len(self.k))
        for slab in self._slabs:
            sums += np.bincount(self._shell_of[key][slab].ravel(), in_slab(slab).ravel(), len(self.k))
        return sums


def _reverse(values: np.ndarray) -> None:
    """Along the first axis, in place and with little memory."""
    half = len(values) // 2
    low, high, each = values[:half], values[::-1][:half], _POINTS_AT_ONCE // values[0].size + 1
    for start in range(0, half, each):
        part = slice(start, start + each)
        low[part], high[part] = high[part].copy("K"), low[part].copy("K")


def _in_slab(by_axis: list[np.ndarray], slab: slice) -> list[np.ndarray]:
    return [by_axis[0][slab], *by_axis[1:]]


def _squared(values: np.ndarray) -> np.ndarray:
    squares = np.square(values[..., None].view(float))
    return squares[..., 0] + squares[..., 1]
