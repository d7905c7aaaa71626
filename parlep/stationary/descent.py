"""Preconditioned nonlinear conjugate gradients among the states of fixed charge."""

from __future__ import annotations

import math

import numpy as np

from parlep.models.schroedinger import density
from parlep.stationary.landscape import Landscape, overlaps

LARGEST_TURN = 0.3  # radians in one step: small enough not to leap a barrier round a metastable state
_TRIALS = 30
_FLAT = 0.3  # a trial at which the slope has fallen by this factor is near enough for the secant to finish


class Descent:
    """Each step turns every field on a great circle, ψ(t) = cos(ωt) ψ + sin(ωt) p / ω with ω = ‖p‖ / ‖ψ‖.

    The directions p follow Polak and Ribière. The line search looks for a zero of the energy's slope: differences of
    the energy itself drown in round-off once the residual is near 1e-8.
    """

    def __init__(self, land: Landscape) -> None:
        self.land = land
        self._p, self._linear_p, self._z = (np.zeros_like(land.psi) for _ in range(3))
        self._last_product = math.inf  # ⟨residual, preconditioned residual⟩ of the last step
        self._t = 1.0

    def step(self) -> float:
        """Move to lower energy, and return an estimate of the fall. Collective."""
        land, p = self.land, self._p
        self._slopes = self._choose_direction()
        self._omega = np.sqrt(land.dot(p, p) / land.charges)
        land.apply_linear(p, self._linear_p)
        self._bends = land.dot(p, self._linear_p + land.W * p) - self._omega**2 * land.mu * land.charges
        self._t = t = self._search()
        cos, sin, back = map(land.each, self._circle(t))
        for slab in land.grid.slabs:
            psi, along = land.psi[:, slab], p[:, slab]
            land.linear[:, slab] = cos * land.linear[:, slab] + sin * self._linear_p[:, slab]
            psi[...], along[...] = cos * psi + sin * along, cos * along - back * psi
        land.update()
        return -t * float(self._slopes.sum())

    def _choose_direction(self) -> np.ndarray:
        """Set p, and return ⟨residual, p⟩, whose sum is negative."""
        land, p, z = self.land, self._p, self._z
        overlap = land.dot(land.residual, z).sum()
        land.precondition(z)
        product = land.dot(land.residual, z).sum()
        beta = max((product - overlap) / self._last_product, 0.0)
        if beta * land.dot(land.residual, p).sum() > product / 2:
            beta = 0.0
        self._last_product = product
        p *= beta
        p -= z
        land.project(p)
        return land.dot(land.residual, p)

    def _circle(self, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """cos(ωt), sin(ωt) / ω and ω sin(ωt)."""
        sin = t * np.sinc(self._omega * t / np.pi)
        return np.cos(self._omega * t), sin, self._omega**2 * sin

    def _slope(self, t: float) -> float:
        """Half the energy's slope at t: that of the operator H as it is at t = 0, and what the change of W adds."""
        land, (cos, sin, back) = self.land, self._circle(t)
        frozen = (cos**2 - sin * back) @ self._slopes + (cos * sin) @ self._bends
        cos, sin, back = map(land.each, (cos, sin, back))
        added = 0.0
        for slab in land.grid.slabs:
            psi, p = land.psi[:, slab], self._p[:, slab]
            there = cos * psi + sin * p
            change = land.pointwise(density(there), slab) - land.W[:, slab]
            added += overlaps(change * there, cos * p - back * psi).sum()
        return float(frozen + land.grid.team.sum(added) * land.grid.weights)

    def _search(self) -> float:
        """The first t at which the slope vanishes, by secants that stay within what is known to hold it."""
        farthest, first = LARGEST_TURN / self._omega.max(), float(self._slopes.sum())
        (low, at_low), (high, at_high) = (0.0, first), (math.inf, math.nan)
        t = min(self._t, farthest)
        for _ in range(_TRIALS):
            slope = self._slope(t)
            other, at_other = (high, at_high) if slope < 0 and high < math.inf else (low, at_low)
            rise = (slope - at_other) / (t - other)
            root = t - slope / rise if rise > 0 else math.inf
            if abs(slope) < _FLAT * -first and root < 2 * t:
                return min(root, farthest)
            if slope < 0:
                if t == farthest:
                    return t
                low, at_low = t, slope
            else:  # or NaN, where the step has left the interaction's domain
                high, at_high = t, slope
            margin = (high - low) / 10
            t = min(root, 10 * t, farthest) if high == math.inf else float(np.clip(root, low + margin, high - margin))
        return low or t
