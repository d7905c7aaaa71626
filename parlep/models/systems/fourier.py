"""A general system on a Fourier grid."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from parlep.base.matrices import StageBasis
from parlep.base.workers import Workers, aligned
from parlep.codegen.numba_cache import Compiler
from parlep.codegen.numba_lanes import WIDTH
from parlep.equations.base import LinearPart, Measures, Step
from parlep.equations.multisymplectic import MultiSymplectic
from parlep.models import resolution
from parlep.models.systems.constraints import LIMIT, Constraints
from parlep.models.systems.dropped import Dropped
from parlep.models.systems.kernels import SYSTEM_SOLVE
from parlep.models.systems.model import SystemModel
from parlep.space.grid import Grid
from parlep.transforms.plan import plan

MODES_AT_ONCE = 2**12


class FourierSystem(SystemModel):
    grid: Grid
    dropped: Dropped

    def __init__(self, equation: MultiSymplectic, grid: Grid, stages: int, workers: Workers, fft: str) -> None:
        n = len(equation.fields)
        self.carrier = self.transform = plan(grid, True, n * stages, workers, fft)
        super().__init__(equation, grid)
        self.spectrum = self.transform.new_spectrum(n)
        lines, modes = shape = self.transform.spectral_shape
        self.k = [np.broadcast_to(k, shape) for k in self.transform.wavenumbers()]
        each = max(1, MODES_AT_ONCE // modes)
        self.pieces = [slice(start, start + each) for start in range(0, lines, each)]
        # Real transforms keep half the modes of the last axis; each stands for its mirror image too, if it has one.
        halved = self.transform.modes[-1]
        mirrored = np.where(2 * halved % grid.shape[-1], 2.0, 1.0)
        self._weights = np.broadcast_to(mirrored * grid.weights / math.prod(grid.shape), shape)
        self.pins = np.zeros((*shape, n), bool)
        with grid.team.together():
            for _, k, pins in self.modes():
                pins[...] = self.pencil.pins(k)
        self._has_pins = bool(grid.team.max(self.pins.any()))

    def wave_vectors(self, lines: slice) -> np.ndarray:
        return np.stack([k[lines].ravel() for k in self.k], axis=1)

    def modes(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A few lines at a time, with the wave vector and the pins of each of their modes."""
        for lines in self.pieces:
            yield lines, self.wave_vectors(lines), self.pins[lines].reshape(-1, self.pins.shape[-1])

    def linear_part(self, X: np.ndarray, G: np.ndarray | None, h: float, compiler: Compiler) -> LinearPart:
        self.dropped = Dropped(self, X, G, h)
        return ModeSolve(self, StageBasis.of(X, G, h), compiler)

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        mask = self.given_mask(given)
        if self.pencil.kernel.size:
            with np.errstate(all="ignore"):
                Constraints(self, state, 0.0, self.pencil.has_hidden).complete(mask)

    def measure(self, state: np.ndarray, time: float) -> Measures:
        self.transform.forward(state, self.spectrum)
        products = np.zeros((len(self.k), len(state), len(state)))  # ½ ∫ z_a ∂z_b along each axis
        for lines in self.pieces:
            z = self.spectrum[:, lines].reshape(len(state), -1)
            for total, k in zip(products, self.k, strict=True):
                total -= ((z.conj() * (self._weights[lines] * k[lines]).ravel()) @ z.T).imag / 2
        spatial, momenta = -(self.pencil.derivatives * products).sum(axis=(1, 2)), np.tensordot(products, self.pencil.M)
        sums = self.grid.team.sum([*momenta, *self.pointwise_terms(state, time), *spatial]).tolist()
        columns = {f"momentum_{axis}": value for axis, value in zip(self.grid.axes, sums, strict=False)}
        return Measures(sums[len(momenta) :], {}, columns if self.equation.has_momentum else {})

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
        change = self.energy_density(step.after, step.end) - self.energy_density(step.before, step.end - step.size)
        result = change / step.size
        for mean, rate in step.moments():
            result += self._coupling(mean, rate) - self._coupling(rate, mean)
        return result

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        found = resolution.tail(self.transform, state, self.spectrum)
        if not self.pencil.kernel.size:
            return found
        with np.errstate(all="ignore"):
            misfit = Constraints(self, state, time, False).misfit()
            lost = Constraints(self, state, time, True).misfit(self.dropped.residual()) if self._has_pins else None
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


class ModeSolve(LinearPart):
    """Solves (G ⊗ M/h + X ⊗ B) c = N - B z₀ e₀ for each mode, with one stored inverse for each stage."""

    def __init__(self, model: FourierSystem, basis: StageBasis, compiler: Compiler) -> None:
        self._model, self._basis = model, basis
        self._solve = compiler.compile(SYSTEM_SOLVE).solve
        n, s, shape = len(model.spectrum), len(basis.T), model.transform.spectral_shape
        self._inverses = aligned((s * n * n, *shape), complex)
        with model.grid.team.together():
            for lines, k, pins in model.modes():
                for out, rate in zip(self._inverses.reshape(s, n * n, *shape), basis.T.diagonal(), strict=True):
                    out[:, lines] = (
                        model.pencil.inverses(k, rate, pins).reshape(len(k), -1).T.reshape(n * n, -1, shape[1])
                    )

    def begin(self, state: np.ndarray) -> None:
        """Leave -B z₀ in the model's spectrum."""
        model, pencil = self._model, self._model.pencil
        model.transform.forward(state, model.spectrum)
        for lines in model.pieces:
            z = model.spectrum[:, lines].reshape(len(state), -1)
            parts = (
                (np.concatenate([pencil.A, *pencil.derivatives]) @ z.view(float)).view(complex).reshape(-1, *z.shape)
            )
            for part, k in zip(parts[1:], model.k, strict=True):
                parts[0] -= 1j * k[lines].ravel() * part
            model.spectrum[:, lines] = parts[0].reshape(len(z), -1, model.spectrum.shape[2])
        model.dropped.begin()

    def solve(self, homogeneous: bool) -> None:
        model, dropped = self._model, self._model.dropped

        def visit(block: np.ndarray, lines: slice) -> None:
            arrays = (
                each.reshape(len(each), -1) for each in (block, model.spectrum[:, lines], self._inverses[:, lines])
            )
            scratch = np.empty((len(block) + len(model.spectrum), WIDTH), complex)
            if not homogeneous:
                dropped.keep(dropped.right, block, lines)
            self._solve(*arrays, scratch, *self._basis, model.pencil.M, float(not homogeneous))
            if not homogeneous:
                dropped.keep(dropped.solution, block, lines)

        model.transform.spectral(visit, model.transform.depth)
