"""The local laws of energy and charge. The paper's flux has an entry for each pair of points, but its divergence
needs only the derivative D."""

from collections.abc import Iterator

import numpy as np

from parlep.models.base import Step
from parlep.models.schroedinger import NLSModel, density
from parlep.transforms.transform import Transform


class LocalLaws:
    def __init__(self, model: NLSModel, transform: Transform) -> None:
        self._model, self._transform = model, transform

    def _directions(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each axis, with the fields' dispersion and drift along it."""
        equation, grid = self._model.equation, self._model.grid
        equation.check_local_law()
        one = np.ones([1] * len(grid.axes))
        for axis in range(len(grid.axes)):
            by_field = zip(*equation.transport(axis, grid.coordinates), strict=True)
            dispersion, drift = (np.array(np.broadcast_arrays(one, *each)[1:]) for each in by_field)
            yield axis, dispersion, drift

    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray:
        result = self._model.pointwise_density(state, time)
        for axis, dispersion, drift in self._directions():
            slopes = self._transform.slopes(state, axis)
            result += (dispersion * sum(map(density, slopes)) + drift * (state.conj() * slopes[0]).imag).sum(axis=0)
        return result

    def energy_residual(self, step: Step) -> np.ndarray:
        slopes, second_derivative = self._transform.slopes, self._transform.second_derivative
        result = (self.energy_density(step.after, step.end) - self.energy_density(step.before, step.start)) / step.size
        for mean, rate in step.moments():
            for axis, dispersion, drift in self._directions():
                pairs = list(zip(slopes(mean, axis), slopes(rate, axis), strict=True))
                slope, rate_slope = pairs[0]
                dispersive = (sum(a.conj() * b for a, b in pairs) + second_derivative(mean, axis).conj() * rate).real
                drifting = (mean.conj() * rate_slope + slope.conj() * rate).imag
                result -= (2 * dispersion * dispersive + drift * drifting).sum(axis=0)
        return result

    def charge_residual(self, step: Step) -> np.ndarray:
        """By conserved charge, its fields' n_t + [2 dispersion Im(ψ* D·Dψ) + 2 drift Re(ψ* Dψ)] / hbar."""
        result = (density(step.after) - density(step.before)) / step.size
        for mean, _ in step.moments():
            for axis, dispersion, drift in self._directions():
                flow = dispersion * (mean.conj() * self._transform.second_derivative(mean, axis)).imag
                if drift.any():
                    flow += drift * (mean.conj() * self._transform.derivative(mean, axis)).real
                result += 2 * flow / self._model.hbar
        return np.einsum("cf,f...->c...", self._model.equation.conserved_charges, result)
