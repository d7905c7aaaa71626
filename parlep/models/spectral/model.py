"""The Schrödinger family on a Fourier grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parlep.base.workers import Workers
from parlep.codegen.numba_cache import Compiler
from parlep.equations.base import LinearPart, Measures, Step
from parlep.equations.nls import NLS
from parlep.expressions import evaluator
from parlep.integrators.crk.kernels import mode_solve
from parlep.models import resolution
from parlep.models.schroedinger import NLSModel, density
from parlep.space.grid import Grid
from parlep.transforms.plan import plan


class FourierNLS(NLSModel):
    """Without rotation, the linear part of field f has the symbol λ = across[f, line] + along[f, mode]."""

    grid: Grid

    def __init__(self, equation: NLS, grid: Grid, stages: int, workers: Workers, fft: str) -> None:
        self.carrier = self.transform = plan(grid, False, len(equation.fields) * stages, workers, fft)
        super().__init__(equation, grid)
        self.spectrum = self.transform.new_spectrum(len(equation.fields))
        self._k = self.transform.wavenumbers()
        self._line_axis = self.transform.line_axis
        self._dispersion = np.array(list(equation.dispersion.values()))
        self._drift = np.array([[equation.drift_along(name, axis) for name in equation.fields] for axis in self._axes])
        lines, modes = self.transform.spectral_shape
        self.across, self.along = (np.zeros((len(equation.fields), n)) for n in (lines, modes))
        for axis, k in enumerate(self._k):
            part = self.along if axis == self._line_axis else self.across
            part += np.outer(self._dispersion, k**2) + np.outer(self._drift[axis], k)

    @property
    def _axes(self) -> range:
        return range(len(self.grid.axes))

    def symbol(self, lines: slice) -> np.ndarray:
        """λ of all fields on some lines of modes."""
        return self.across[:, lines, None] + self.along[:, None]

    def linear_part(self, X: np.ndarray, G: np.ndarray | None, h: float, compiler: Compiler) -> LinearPart:
        return ModeSolve(self, X, G, h, compiler)

    def turn(self, fields: np.ndarray, spare: np.ndarray, strength: float) -> np.ndarray:
        """Overwrite a stack of blocks with strength·L_z of it; `spare` is scratch of the same shape."""
        x, y = (self.grid.coordinates[axis] for axis in "xy")
        self.transform.derivative(fields, 1, spare)
        self.transform.derivative(fields, 0, fields)
        spare *= -1j * strength * x
        fields *= 1j * strength * y
        fields += spare
        return fields

    def angular_momentum(self, state: np.ndarray) -> float:
        turned = self.turn(state.copy(), np.empty_like(state), 1.0)
        return float(self.grid.team.sum(np.vdot(state, turned).real)) * self.grid.weights

    def measure(self, state: np.ndarray, time: float) -> Measures:
        grid, equation, count = self.grid, self.equation, len(state)
        by_line, by_mode = resolution.power(self.transform, state, self.spectrum)
        powers = [by_mode if axis == self._line_axis else by_line for axis in self._axes]
        momenta = np.array([power @ k.ravel() for power, k in zip(powers, self._k, strict=True)])
        gradients = sum(power @ k.ravel() ** 2 for power, k in zip(powers, self._k, strict=True))
        spectral = np.array([self._dispersion @ gradients, np.vdot(self._drift, momenta), *momenta.sum(axis=1)])
        spectral *= grid.weights / np.prod(grid.shape, dtype=float)
        sums = grid.team.sum([*self.pointwise_integrals(state, time), *spectral]).tolist()
        terms = sums[:2] + sums[2 + count : 4 + count]
        columns = {f"momentum_{axis}": value for axis, value in zip(grid.axes, sums[4 + count :], strict=True)}
        if len(grid.axes) > 1 and (equation.rotation or self.force.driven):
            columns["angular_momentum"] = self.angular_momentum(state)
            terms.append(-equation.rotation * columns["angular_momentum"])
        return Measures(terms, dict(zip(equation.fields, sums[2:], strict=False)), columns)

    def _directions(self) -> Iterator[tuple[int, np.ndarray, Any]]:
        """Each axis with the fields' dispersion and drift. Rotation is a drift of rotation·(y, -x)."""
        column, at = (-1, *(1 for _ in self._axes)), self.grid.coordinates
        for axis in self._axes:
            drift = self._drift[axis].reshape(column)
            if self.equation.rotation and axis < 2:
                drift = drift + self.equation.rotation * (-at["x"] if axis else at["y"])
            yield axis, self._dispersion.reshape(column), drift

    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray:
        result = self.pointwise_density(state, time)
        for axis, dispersion, drift in self._directions():
            slope = self.transform.derivative(state, axis)
            result += (dispersion * density(slope) + drift * (state.conj() * slope).imag).sum(axis=0)
        return result

    def local_residual(self, step: Step) -> np.ndarray:
        """The paper's flux has an entry for each pair of points, but its divergence needs only D."""
        derivative = self.transform.derivative
        change = self.energy_density(step.after, step.end) - self.energy_density(step.before, step.end - step.size)
        result = change / step.size
        for mean, rate in step.moments():
            for axis, dispersion, drift in self._directions():
                slope, rate_slope = derivative(mean, axis), derivative(rate, axis)
                dispersive = (slope.conj() * rate_slope + derivative(slope, axis).conj() * rate).real
                drifting = (mean.conj() * rate_slope + slope.conj() * rate).imag
                result -= (2 * dispersion * dispersive + drift * drifting).sum(axis=0)
        return result

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        terms = [evaluator(term) for term in self.force.terms]
        unit = dict.fromkeys(self.equation.densities.values(), 1.0)

        def potentials(slab: slice) -> list[Any]:
            values = self.coefficients.values(slab, time) | unit
            return [term(values) for term in terms]

        return resolution.tail(self.transform, state, self.spectrum) | resolution.edge(self.grid, state, potentials)


class ModeSolve(LinearPart):
    """Solves (G + ihλX) c = -ih (λ ψ₀ e₀ + N) for each mode. Rotation is diagonal in neither space, and joins N."""

    shift: np.ndarray

    def __init__(self, model: FourierNLS, X: np.ndarray, G: np.ndarray | None, h: float, compiler: Compiler) -> None:
        self._model, self._X, self._G, self._h = model, X, G, h
        self._kernel = compiler.compile(mode_solve(len(X))).solve
        self.shift = np.zeros(len(model.equation.fields))
        self.explicit = bool(model.equation.rotation)
        if self.explicit:
            self._means, self._spare = np.zeros((2, model.transform.depth, *model.grid.local_shape), complex)

    def begin(self, state: np.ndarray) -> None:
        self._model.transform.forward(state, self._model.spectrum)
        self._along = self._model.along + self.shift[:, None]

    def solve(self, homogeneous: bool) -> None:
        model, s, weight = self._model, len(self._X), float(not homogeneous)

        def tridiagonal(block: np.ndarray, lines: slice) -> None:
            rows = block.reshape(len(block), -1)
            for f in range(len(rows) // s):
                spectrum, across = model.spectrum[f, lines], model.across[f, lines]
                self._kernel(rows[f * s : f * s + s], spectrum, self._along[f : f + 1], across, self._h, weight)

        def dense(block: np.ndarray, lines: slice) -> None:
            symbol = model.symbol(lines) + self.shift[:, None, None]
            right = np.moveaxis(block.reshape(-1, s, *block.shape[1:]), 1, -1)
            right[..., 0] += weight * symbol * model.spectrum[:, lines]
            matrix = self._G + 1j * self._h * symbol[..., None, None] * self._X
            right[...] = np.linalg.solve(matrix, -1j * self._h * right[..., None])[..., 0]

        model.transform.spectral(tridiagonal if self._G is None else dense, model.transform.depth)

    def explicit_terms(self, state: np.ndarray | None, c: np.ndarray) -> np.ndarray:
        s, points = len(self._X), c.shape[1]
        means = self._means.reshape(-1, s, points)
        np.matmul(self._X, c.reshape(means.shape).view(float), out=means.view(float))
        if state is not None:
            means[:, 0] += state
        return self._model.turn(self._means, self._spare, -self._model.equation.rotation).reshape(c.shape)
