"""The model's Hamiltonian among the states of fixed charge: its slope at a state, and a preconditioner for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlep.base.workers import aligned
from parlep.models.schroedinger import density
from parlep.models.spectral.model import SpectralModel
from parlep.stationary.charges import HeldCharges

_SHIFT = 3.0  # the preconditioner's α, in units of `scale`; from 1 to 5 makes little difference
_LEFT_OVER = 1e-8  # a share of the charge


@dataclass
class Point:
    """A state ψ, and once it is evaluated, the residual Hψ - μψ with the μ that make it least."""

    psi: np.ndarray
    residual: np.ndarray
    charges: np.ndarray
    mu: np.ndarray
    size: np.ndarray  # ‖residual‖ / ‖ψ‖, over the fields that exchange charge


class Landscape:
    """The energy's gradient is 2Hψ. The search is `here`, and tries the state `trial`.

    Anything that depends on t is taken at t = 0. Numbers come as arrays with an entry for each field. Collective.
    """

    def __init__(self, model: SpectralModel, psi: np.ndarray, rows: np.ndarray) -> None:
        self.model, self.grid, self.hamiltonian = model, model.grid, model.hamiltonian
        self.dot = self.hamiltonian.dot
        self.held = HeldCharges(rows, self.dot(psi, psi))
        blank = np.zeros(len(psi))
        self.here, self.trial = (
            Point(state, aligned(psi.shape, complex), blank, blank, blank)
            for state in (psi, aligned(psi.shape, complex))
        )
        team, modes = self.grid.team, model.modes
        lowest, highest = team.min(modes.table.min(axis=(1, 2))), team.max(modes.table.max(axis=(1, 2)))
        above = (row - low for row, low in zip(modes.table, lowest, strict=True))
        gaps = [
            row.min(initial=width, where=row > 1e-12 * width)
            for row, width in zip(above, highest - lowest, strict=True)
        ]
        self.lowest = self._least(lowest[modes.rows])
        """Of the symbol λ of the terms that are diagonal in the modes."""
        self.widest = -self._least(-highest[modes.rows]) - self.lowest
        self.gap = self._least(team.min(gaps)[modes.rows])
        """From the lowest λ to the next: the least kinetic energy that the box can tell from none."""

    @property
    def psi(self) -> np.ndarray:
        return self.here.psi

    @property
    def residual(self) -> float:
        """As users are told it: a frequency, in any units."""
        return float(self.here.size.max()) / self.model.hbar

    def _least(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.held.alone, values, values[~self.held.alone].min(initial=np.inf))

    def each(self, numbers: np.ndarray) -> np.ndarray:
        """Numbers by field, shaped to multiply a stack of blocks."""
        return numbers.reshape(-1, *(1 for _ in self.grid.axes))

    def mean(self, integrals: np.ndarray) -> np.ndarray:
        """Integrals by field, per unit charge."""
        return self.held.pooled(integrals) / self.held.pooled(self.here.charges)

    def energy(self, psi: np.ndarray) -> float:
        return self.hamiltonian.invariants(psi, 0.0).energy

    def diagonal(self, psi: np.ndarray) -> np.ndarray:
        """The real W that multiplies each field in Hψ: its potential and its mean field."""
        return self.hamiltonian.diagonal(psi, 0.0)

    def concerns(self, state: np.ndarray) -> dict[str, str]:
        """The model's warnings about a state, but for fields that hold no more than what a solver left in them."""
        charges = self.dot(state, state)
        return self.model.concerns(state * self.each(charges > _LEFT_OVER * charges.sum()), 0.0)

    def in_modes(self, fields: np.ndarray, function: Callable[[np.ndarray], Any], out: np.ndarray) -> np.ndarray:
        """out ← function(λ - lowest) fields. Its argument has the axes (field, line, mode)."""
        modes = self.model.modes
        return modes.multiply(fields, lambda lines: function(modes.symbol(lines) - self.lowest[:, None, None]), out)

    def restore(self, psi: np.ndarray) -> np.ndarray:
        """Scale the fields to the fixed charges, and return by how much."""
        factors = self.held.factors(self.dot(psi, psi))
        psi *= self.each(factors)
        return factors

    def evaluate(self, point: Point) -> None:
        point.charges = self.dot(point.psi, point.psi)
        self.hamiltonian.gradient(point.psi, 0.0, point.residual)
        point.mu = self.project(point.residual, point)
        point.mu += self.project(point.residual, point)  # or the first sum's round-off would swamp a small residual
        point.size = np.sqrt(
            self.held.pooled(self.dot(point.residual, point.residual)) / self.held.pooled(point.charges)
        )

    def move(self) -> None:
        """Go to the trial."""
        self.here, self.trial = self.trial, self.here

    def project(self, fields: np.ndarray, point: Point) -> np.ndarray:
        """Remove the multiples of ψ that would change the fixed charges, and return them."""
        along = self.held.multipliers(point.charges, self.dot(point.psi, fields))
        for slab in self.grid.slabs:
            fields[:, slab] -= self.each(along) * point.psi[:, slab]
        return along

    def start_from(self, psi: np.ndarray) -> None:
        self.psi[...] = psi
        self.restore(self.psi)
        self.evaluate(self.here)
        self.survey()

    def survey(self) -> None:
        """Measure the energies that are typical here, and fit the preconditioner to them."""
        psi, spare = self.psi, self.trial.psi
        self.kinetic = self.mean(self.dot(psi, self.in_modes(psi, lambda above: above, spare))) + self.gap
        denser, W, n = self.diagonal(np.multiply(psi, np.sqrt(2), out=spare)), self.diagonal(psi), density(psi)
        sums = [(n * abs(part)).reshape(len(n), -1).sum(axis=1) for part in (denser - W, W)]
        stiffness, pointwise = map(self.mean, self.grid.team.sum(sums) * self.grid.weights)
        self.scale = self.kinetic + stiffness
        """The energy per unit charge that it costs to deform the state; a constant in the potential leaves it alone."""
        sizes = self.widest + abs(self.lowest) + 4 * np.maximum(pointwise, abs(self.here.mu))
        self.round_off = np.finfo(float).eps * sizes
        """The error in Hψ, relative to ψ."""
        mean = self.mean(self.grid.team.sum((n * W).reshape(len(n), -1).sum(axis=1)) * self.grid.weights)
        self.excess = W - self.each(mean + self.kinetic)
        """W - μ, but for the terms that are diagonal nowhere. It is positive where the cloud is not let in."""
        alpha = _SHIFT * self.each(self.scale)
        self._damping = np.sqrt(alpha / (alpha + np.maximum(self.excess, 0)))

    def precondition(self, out: np.ndarray) -> None:
        """out ← S (α + λ)⁻¹ S residual, with S² = α / (α + W - μ) where W > μ and 1 elsewhere.

        That is the combined preconditioner of Antoine, Levitt and Tang, so neither a fine grid nor a wide box slows
        the search. The symbol λ counts from its lowest value.
        """
        alpha = _SHIFT * self.scale[:, None, None]
        np.multiply(self.here.residual, self._damping, out=out)
        self.in_modes(out, lambda above: 1 / (alpha + above), out)
        out *= self._damping
