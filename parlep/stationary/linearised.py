"""The equation for a small change δ of a stationary state: iħ δ_t = Lδ, in the frame that turns with the state."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from parlep.base.workers import aligned
from parlep.models.schroedinger import density
from parlep.stationary.charges import HeldCharges
from parlep.stationary.landscape import Landscape

_LEVEL_RATIO = 8.0  # between neighbouring levels of the preconditioner; each level costs a pair of transforms
_MOST_LEVELS = 5
_BULK = 0.1  # the share of the peak density above which the phase is taken to be soft


def real_rows(stacks: np.ndarray) -> np.ndarray:
    """A view of each state of a list as one row of real numbers."""
    return stacks.view(float).reshape(len(stacks), 2 * math.prod(stacks.shape[1:]))


def _inverse(alpha: float, above: np.ndarray) -> np.ndarray:
    return 1 / (above + alpha)


class Linearised:
    """L is the Hessian of the energy, less the chemical potentials. It is symmetric, and linear over the reals only.

    Each conserved charge has a direction φ in which it changes, and iφ in which its phase turns. Those make a mode of
    frequency zero, and they are projected out of L, which leaves all other frequencies as they are. Collective.
    """

    def __init__(self, land: Landscape) -> None:
        self.land, self.shape, self.team = land, land.psi.shape, land.grid.team
        self._hessian, self._mu = land.hamiltonian.linearised(land.psi, 0.0), land.each(land.here.mu)
        self._spare, self._sum = aligned(self.shape, complex), aligned(self.shape, complex)
        rows = HeldCharges(land.model.equation.conserved_charges, land.here.charges).rows
        shares = land.here.charges / land.held.pooled(land.here.charges)
        sizes, mixtures = np.linalg.eigh(rows * shares @ rows.T)
        mixtures = mixtures[:, sizes > 1e-13]  # else no field takes part, as in the magnetisation of a polar state
        weights = mixtures.T @ rows / np.sqrt(land.held.pooled(land.here.charges))
        self.charged = np.array([land.each(row) * land.psi for row in weights], complex).reshape(-1, *self.shape)
        for phi in self.charged:
            phi /= np.sqrt(self.overlaps(phi[None], phi[None])[0, 0])
        self._removed = np.concatenate([self.charged, 1j * self.charged])
        self._fit_preconditioner()

    def overlaps(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Re Σ a* b over all points and fields, for each pair from two lists of states."""
        return self.team.sum(real_rows(a) @ real_rows(b).T)

    def project(self, states: np.ndarray) -> None:
        along = self.overlaps(states, self._removed)
        for row, amounts in zip(real_rows(states), along, strict=True):
            row -= amounts @ real_rows(self._removed)

    def apply(self, change: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out ← L change, without the projection."""
        self._hessian(change, out)
        out -= np.multiply(change, self._mu, out=self._spare)
        return out

    def _fit_preconditioner(self) -> None:
        land, n = self.land, density(self.land.psi)
        stiffness = abs(land.diagonal(np.sqrt(2) * land.psi) - land.diagonal(land.psi))
        height = np.maximum(land.excess, 0) + 2 * stiffness
        lowest = float(np.max(land.scale))
        top = min(float(self.team.max(height.max())), float(land.widest.max()))
        count = int(np.clip(round(math.log(1 + top / lowest, _LEVEL_RATIO)) + 1, 1, _MOST_LEVELS))
        level = np.log1p(height / lowest) / math.log(_LEVEL_RATIO)
        self._levels = []
        for j in range(count):
            window = np.cos(np.pi / 2 * np.clip(np.minimum(level, count - 1) - j, -1, 1))
            if j == count - 1:
                window /= np.sqrt(np.maximum(_LEVEL_RATIO ** (level - j), 1))
            self._levels.append((window, lowest * _LEVEL_RATIO**j))
        peak = land.held.pooled(self.team.max(n.reshape(len(n), -1).max(axis=1)))
        self._turn = 1j * land.psi / np.sqrt(n + _BULK * land.each(peak))
        self._soft, self._hard = land.kinetic[:, None, None], lowest

    def precondition(self, residual: np.ndarray) -> None:
        """Overwrite a residual with an estimate of L⁻¹ times it.

        L is near λ + U, with the kinetic symbol λ and a pointwise height U: the potential outside the cloud, and the
        mean field's stiffness inside. Smooth windows split the grid by levels α of U, and each gets (λ + α)⁻¹. A change
        of the phase alone feels no stiffness, so inside the cloud that part gets more.
        """
        land, spare, total = self.land, self._spare, self._sum
        np.multiply(self._turn.conj(), residual, out=spare)
        spare.imag = 0
        land.in_modes(
            spare, lambda above: self._hard / ((above + self._soft) * (above + self._soft + self._hard)), spare
        )
        np.multiply(self._turn, spare.real, out=total)
        for window, alpha in self._levels:
            np.multiply(residual, window, out=spare)
            land.in_modes(spare, partial(_inverse, alpha), spare)
            spare *= window
            total += spare
        residual[...] = total
