"""The energy of the Schrödinger family near one state, from the same operators that step it in time."""

from __future__ import annotations

import numpy as np

from parlep.models.schroedinger import density
from parlep.models.spectral.model import SpectralModel

_SHIFT = 3.0  # the preconditioner's α, in units of `scale`; from 1 to 5 makes little difference


def overlaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re Σ a* b over each block of two stacks. BLAS would start threads, which fight the other ranks."""
    a, b = (stack.view(float).reshape(len(stack), -1) for stack in (a, b))
    return np.einsum("fp,fp->f", a, b)


class Landscape:
    """The energy's gradient is 2Hψ, with H = A + W: A is dispersion, drift and rotation, and W is pointwise.

    Anything that depends on t is taken at t = 0. Numbers come as arrays with an entry for each field. Collective.
    """

    def __init__(self, model: SpectralModel, psi: np.ndarray) -> None:
        self.model, self.grid, self.psi = model, model.grid, psi
        self.linear, self.residual, self._spare = (np.empty_like(psi) for _ in range(3))  # Aψ, and Hψ - μψ
        self.W = np.empty(psi.shape)
        self._coefficients = {slab.start: model.coefficients.values(slab, 0.0) for slab in self.grid.slabs}
        self.charges = self.dot(psi, psi)
        team = self.grid.team
        self._lowest = -team.max(-model.modes.table.min(axis=(1, 2))[model.modes.rows])
        self._widest = team.max(model.modes.table.max(axis=(1, 2))[model.modes.rows]) - self._lowest
        longest = max(high - low for low, high in self.grid.bounds)
        self._gap = np.array(list(model.equation.dispersion.values())) * (2 * np.pi / longest) ** 2
        self.refresh()

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Re ∫ a* b."""
        parts = [overlaps(a[:, slab], b[:, slab]) for slab in self.grid.slabs]
        return self.grid.team.sum(np.sum(parts, axis=0)) * self.grid.weights

    def each(self, numbers: np.ndarray) -> np.ndarray:
        """Numbers by field, shaped to multiply a stack of blocks."""
        return numbers.reshape(-1, *(1 for _ in self.grid.axes))

    def pointwise(self, n: np.ndarray, slab: slice) -> np.ndarray:
        """W = potential + ∂ interaction / ∂n on one slab, at the densities n."""
        return self.model.hamiltonian.multipliers(n, self._coefficients[slab.start])

    def apply_linear(self, fields: np.ndarray, out: np.ndarray) -> None:
        self.model.hamiltonian.apply_linear(fields, out)

    def refresh(self) -> None:
        """Start afresh from ψ: shed the round-off in its charges and in Aψ, and size the preconditioner."""
        self.psi *= self.each(np.sqrt(self.charges / self.dot(self.psi, self.psi)))
        self.apply_linear(self.psi, self.linear)
        self.update()
        kinetic = self.dot(self.psi, self.model.transform.multiply(self.psi, self.model.modes.symbol, self._spare))
        sums = np.zeros((2, len(self.psi)))
        for slab in self.grid.slabs:
            n, W = density(self.psi[:, slab]), self.W[:, slab]
            sums += [(n * abs(part)).reshape(len(n), -1).sum(axis=1) for part in (self.pointwise(2 * n, slab) - W, W)]
        stiffness, pointwise = self.grid.team.sum(sums) * self.grid.weights / self.charges
        self.scale = kinetic / self.charges - self._lowest + stiffness + self._gap
        """The energy per unit charge that it costs to deform the state; a constant in the potential leaves it alone."""
        self.round_off = np.finfo(float).eps * (self._widest + abs(self._lowest) + 4 * pointwise)
        """The error in Hψ, relative to ψ."""

    def update(self) -> None:
        """From ψ and Aψ, find W, the chemical potentials μ = ⟨ψ, Hψ⟩ / ⟨ψ, ψ⟩, and the residual and its size."""
        for slab in self.grid.slabs:
            psi = self.psi[:, slab]
            self.W[:, slab] = self.pointwise(density(psi), slab)
            self.residual[:, slab] = self.linear[:, slab] + self.W[:, slab] * psi
        self.mu = self.project(self.residual)
        self.mu += self.project(self.residual)  # or the first sum's round-off would swamp a small residual
        self.size = np.sqrt(self.dot(self.residual, self.residual) / self.charges)

    def project(self, fields: np.ndarray) -> np.ndarray:
        """Remove the part along ψ, which would change the charge, and return how much it was."""
        along = self.dot(self.psi, fields) / self.charges
        for slab in self.grid.slabs:
            fields[:, slab] -= self.each(along) * self.psi[:, slab]
        return along

    def precondition(self, out: np.ndarray) -> None:
        """out ← S (α + λ)⁻¹ S residual, with S² = α / (α + W - μ) where W > μ and 1 elsewhere.

        That is the combined preconditioner of Antoine, Levitt and Tang, so neither a fine grid nor a wide box slows
        the search. The symbol λ counts from its lowest value.
        """
        model, alpha = self.model, _SHIFT * self.each(self.scale)
        damping = np.sqrt(alpha / (alpha + np.maximum(self.W - self.each(self.mu), 0)))
        shift = (_SHIFT * self.scale - self._lowest)[:, None, None]
        np.multiply(self.residual, damping, out=out)
        model.transform.multiply(out, lambda lines: 1 / (shift + model.modes.symbol(lines)), out)
        out *= damping
