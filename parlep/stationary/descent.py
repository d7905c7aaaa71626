"""Preconditioned nonlinear conjugate gradients among the states of fixed charge."""

from __future__ import annotations

import math

import numpy as np

from parlep.stationary.landscape import Landscape

LARGEST_TURN = 0.3  # ‖change‖ / ‖ψ‖ in one step: small enough not to leap a barrier round a metastable state
_TRIALS = 30
_FLAT = 0.3  # a trial at which the slope has fallen by this factor is near enough for the secant to finish
_LEVEL = 0.03  # and one at which it has fallen by this factor is taken as it is


class Descent:
    """Each step goes along ψ + tp, scaled back to the fixed charges.

    The directions p follow Polak and Ribière. The line search looks for a zero of the energy's slope: differences of
    the energy itself drown in round-off once the residual is near 1e-8.
    """

    def __init__(self, land: Landscape) -> None:
        self.land = land
        self._p, self._z = np.zeros_like(land.psi), np.zeros_like(land.psi)
        self._last_product = math.inf  # ⟨residual, preconditioned residual⟩ of the last step
        self._t = 1.0

    def step(self) -> float:
        """Move to lower energy, and return an estimate of the fall. Collective."""
        first = self._choose_direction()
        self._t = self._search(first)
        self.land.move()
        return -self._t * first

    def _choose_direction(self) -> float:
        """Set p, and return ⟨residual, p⟩, which is negative."""
        land, p, z, residual = self.land, self._p, self._z, self.land.here.residual
        overlap = land.dot(residual, z).sum()
        land.precondition(z)
        product = land.dot(residual, z).sum()
        beta = max((product - overlap) / self._last_product, 0.0)
        if beta * land.dot(residual, p).sum() > product / 2:
            beta = 0.0
        self._last_product = product
        p *= beta
        p -= z
        land.project(p, land.here)
        return float(land.dot(residual, p).sum())

    def _try(self, t: float) -> float:
        """Put the trial at t, and return half the energy's slope there."""
        land, trial = self.land, self.land.trial
        np.multiply(self._p, t, out=trial.psi)
        trial.psi += land.psi
        factors = land.restore(trial.psi)
        land.evaluate(trial)
        return float(factors @ land.dot(trial.residual, self._p))

    def _search(self, first: float) -> float:
        """Put the trial at the first t where the slope vanishes, by secants within what is known to hold it."""
        farthest = LARGEST_TURN / np.sqrt(self.land.mean(self.land.dot(self._p, self._p)).max())
        (low, at_low), (high, at_high) = (0.0, first), (math.inf, math.nan)
        t = min(self._t, farthest)
        for _ in range(_TRIALS):
            slope = self._try(t)
            if abs(slope) <= _LEVEL * -first or (slope < 0 and t == farthest):
                return t
            other, at_other = (high, at_high) if slope < 0 and high < math.inf else (low, at_low)
            rise = (slope - at_other) / (t - other)
            root = t - slope / rise if rise > 0 else math.inf
            if abs(slope) < _FLAT * -first and root < 2 * t:
                t = min(root, farthest)
                break
            if slope < 0:
                low, at_low = t, slope
            else:  # or NaN, where the step has left the interaction's domain
                high, at_high = t, slope
            margin = (high - low) / 10
            t = min(root, 10 * t, farthest) if high == math.inf else float(np.clip(root, low + margin, high - margin))
        else:
            t = low or t
        self._try(t)
        return t
