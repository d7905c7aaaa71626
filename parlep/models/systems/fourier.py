"""A general system on a Fourier grid."""

from collections.abc import Sequence

import numpy as np

from parlep.base.workers import Workers
from parlep.equations.multisymplectic import MultiSymplectic
from parlep.models import resolution
from parlep.models.base import LinearPart, Measures, Step
from parlep.models.systems.constraints import LIMIT, Constraints
from parlep.models.systems.model import SystemModel
from parlep.models.systems.modes import SystemModes
from parlep.models.systems.solve import SystemSolve
from parlep.space.grid import Grid
from parlep.transforms.plan import plan


class FourierSystem(SystemModel):
    grid: Grid
    _solve: SystemSolve

    def __init__(self, equation: MultiSymplectic, grid: Grid, stages: int, workers: Workers, fft: str) -> None:
        self.carrier = self.transform = plan(grid.layout, float, len(equation.fields) * stages, workers, fft)
        super().__init__(equation, grid)
        self.modes = SystemModes(self.transform, self.pencil, grid.weights)
        self._has_pins = bool(grid.team.max(self.modes.pins.any()))

    def linear_part(self, X: np.ndarray, G: np.ndarray | None) -> LinearPart:
        self._solve = SystemSolve(self.modes, X, G, self.compiler)
        return self._solve

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        mask = self.given_mask(given)
        if self.pencil.kernel.size:
            with np.errstate(all="ignore"):
                Constraints(self, self.modes, state, 0.0, self.pencil.has_hidden).complete(mask)

    def measure(self, state: np.ndarray, time: float) -> Measures:
        self.transform.forward(state, self.modes.spectrum)
        products = np.zeros((len(self.modes.k), len(state), len(state)))  # ½ ∫ z_a ∂z_b along each axis
        for lines in self.modes.pieces:
            z = self.modes.spectrum[:, lines].reshape(len(state), -1)
            for total, k in zip(products, self.modes.k, strict=True):
                total -= ((z.conj() * (self.modes.weights[lines] * k[lines]).ravel()) @ z.T).imag / 2
        spatial, momenta = -(self.pencil.derivatives * products).sum(axis=(1, 2)), np.tensordot(products, self.pencil.M)
        sums = self.grid.team.sum([*momenta, *self.pointwise_terms(state, time), *spatial]).tolist()
        columns = {f"momentum_{axis}": value for axis, value in zip(self.grid.axes, sums, strict=False)}
        names = [*self.POINTWISE_TERMS, *"KL"]
        return Measures(
            dict(zip(names, sums[len(momenta) :], strict=False)), {}, columns if self.equation.has_momentum else {}
        )

    def _coupling(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """½ aᵀK b_x + ½ aᵀL b_y at each point."""
        result = np.zeros(self.grid.local_shape)
        for axis, matrix in enumerate(self.pencil.derivatives):
            result += (a * np.tensordot(matrix / 2, self.transform.derivative(b, axis), 1)).sum(axis=0)
        return result

    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray:
        return self.pointwise_density(state, time) - self._coupling(state, state)

    def local_residual(self, step: Step) -> np.ndarray:
        """The flux ½ zᵀK z_t has the divergence ½ zᵀK D z_t - ½ z_tᵀK D z, and likewise along y."""
        change = self.energy_density(step.after, step.end) - self.energy_density(step.before, step.start)
        result = change / step.size
        for mean, rate in step.moments():
            result += self._coupling(mean, rate) - self._coupling(rate, mean)
        return result

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        found = resolution.tail(self.grid, self.transform, state)
        if not self.pencil.kernel.size:
            return found
        with np.errstate(all="ignore"):
            misfit = Constraints(self, self.modes, state, time, False).misfit()
            lost = (
                Constraints(self, self.modes, state, time, True).misfit(self._solve.dropped_residual())
                if self._has_pins
                else None
            )
        if lost and lost.size > LIMIT:
            found["pinned"] = (
                f"the system has no solution at {lost.place}: the equation of {' and '.join(lost.pinned)} fails there "
                f"by {lost.size:.0e} of its terms, and is left out; keep what drives it out of that mode"
            )
        elif misfit.size > 10 * LIMIT:
            found["constraints"] = (
                f"the constraints are violated by {misfit.size:.0e} of their terms; take a smaller time.step"
            )
        return found
