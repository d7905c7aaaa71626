"""Better places to start from than the user's guess, and other ones."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from parlep.expressions import parse
from parlep.models.schroedinger import density
from parlep.space.fill import fill
from parlep.stationary.existence import dispersions
from parlep.stationary.landscape import Landscape

_FAR_OFF = 30.0  # a residual of so many kinetic energies is the fault of the guess's density, and not of its ripples
_FLOOR = 1e-3  # of the guess's peak
_MOST_RESHAPINGS = 200
# Feynman's rule counts the vortices of a large lattice. A small one has fewer, so these shares of it are tried first.
_SHARES = (0.6, 0.4, 0.8, 1.0)
_NEIGHBOURS = (1, -1, 0, 2, -2)  # then the best count so far, changed by these
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def reshape(land: Landscape, most: int, stop: Callable[[], bool]) -> int:
    """Give a guess that is far too narrow or too wide the right density, keeping its phase. Returns the steps taken.

    Conjugate gradients would fill the empty space from round-off, with a sign that changes from place to place, and
    then take thousands of steps to push those dark solitons out. So the guess gets a faint, smooth tail, and follows
    ψ_τ = -(W - μ) ψ, which changes no sign, while that gains more than a part of the kinetic energy. It leads to
    Thomas and Fermi's profile.
    """
    if not (land.here.size > _FAR_OFF * land.kinetic).any():
        return 0
    gap, tail = land.gap[:, None, None], land.trial.residual
    land.in_modes(land.psi, lambda above: gap / (gap + above), tail)
    peak, tail_peak = (land.grid.team.max(abs(each).reshape(len(each), -1).max(axis=1)) for each in (land.psi, tail))
    tail *= land.each(_FLOOR * peak / np.where(tail_peak > 0, tail_peak, 1))
    source, energy = land.psi + tail * (land.excess < 0), land.energy(land.psi)
    rate, steps, fall = 1.0, 0, math.inf
    while steps < min(most, _MOST_RESHAPINGS) and not stop():
        if rate < 0.05 or fall < land.kinetic @ land.here.charges / 10:
            break
        steps += 1
        push = land.excess * land.each(rate / land.scale)
        np.multiply(source, np.where(push > 0, 1 / (1 + abs(push)), 1 + np.tanh(abs(push))), out=land.trial.psi)
        land.restore(land.trial.psi)
        if (lower := land.energy(land.trial.psi)) < energy:
            land.start_from(land.trial.psi)
            source, energy, fall, rate = land.psi, lower, energy - lower, min(1.5 * rate, 0.5)
        else:
            rate /= 2
    return steps


def white_noise(land: Landscape, seed: int, out: np.ndarray) -> np.ndarray:
    """Fill a state with complex noise that does not depend on the ranks."""
    for f, block in enumerate(out):
        first = 2 * (seed * len(out) + f)
        fill(
            block, land.grid, parse(f"noise({first}) + i*noise({first + 1})", "noise", (), {}, noise=True), "", "noise"
        )
    return out


def smooth_noise(land: Landscape, number: int) -> np.ndarray:
    """Complex, of unit size, and made of the modes whose kinetic energy is like the state's."""
    noise = white_noise(land, number, np.empty_like(land.psi))
    typical = land.kinetic[:, None, None]
    land.in_modes(noise, lambda above: (1 + above / typical) ** -3, noise)
    volume = land.grid.weights * math.prod(land.grid.shape)
    return noise * land.each(np.sqrt(volume / land.dot(noise, noise)))


class OtherStarts:
    """Starts with the size of a state that was found, and another structure. They do not depend on the ranks."""

    def __init__(self, land: Landscape) -> None:
        self._land, self._found = land, abs(land.psi)
        self._counts: list[int] = []  # of the vortices in each start so far
        grid, self._rotation = land.grid, land.model.equation.rotation
        self._lengths = np.sqrt(dispersions(land).max() / land.scale.max())
        if self._rotation:
            n, x, y = density(land.psi).sum(axis=0), grid.coordinates["x"], grid.coordinates["y"]
            self._centre = complex(*(grid.integrate(n * axis) / grid.integrate(n) for axis in (x, y)))
            self._plane = x + 1j * y - self._centre
            self._radius = math.sqrt(3 * grid.integrate(n * abs(self._plane) ** 2) / grid.integrate(n))

    def make(self, energies: list[float]) -> np.ndarray:
        """The next start, given where the user's guess and the starts so far have led."""
        land, number = self._land, len(energies)
        cloud = np.sqrt((self._found**2).sum(axis=0))
        if self._rotation and self._lengths > 0:
            return (self._found + 0.1 * cloud * smooth_noise(land, number)) * self._vortices(
                self._count(energies), number
            )
        smooth = smooth_noise(land, number)
        shares = land.each(np.sqrt(land.held.pooled(land.held.target) / land.held.target.sum()))
        return self._found * (number % 2) + shares * cloud * smooth

    def _count(self, energies: list[float]) -> int:
        tried = len(self._counts)
        if tried < len(_SHARES):
            feynman = abs(self._rotation) * self._radius**2 / (2 * dispersions(self._land).max())
            count = round(_SHARES[tried] * feynman)
        else:
            count = self._counts[int(np.argmin(energies[1:]))] + _NEIGHBOURS[(tried - len(_SHARES)) % len(_NEIGHBOURS)]
        self._counts.append(max(count, 1))
        return self._counts[-1]

    def _vortices(self, count: int, seed: int) -> np.ndarray:
        """Placed as a sunflower's seeds, a little shaken, at the density with which the cloud turns as a rigid body."""
        random = np.random.default_rng(seed)
        spacing = math.sqrt(2 * dispersions(self._land).max() / abs(self._rotation))
        spacing = min(spacing, 0.7 * self._radius / math.sqrt(count))
        factor = np.ones_like(self._plane)
        for j in range(count):
            place = math.sqrt(j + 0.5) * np.exp(1j * _GOLDEN_ANGLE * j) + 0.1 * complex(*random.normal(size=2))
            offset = self._plane - spacing * place
            factor *= offset / np.hypot(abs(offset), self._lengths)
        return factor if self._rotation > 0 else factor.conj()
