"""Both kinds of equation on cells. Each cell obeys Δx Σ b_j (E¹ - E⁰)_j + h (F_{n+1} - F_n) = 0."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from parlep.equations.multisymplectic import MultiSymplectic
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.models import consistency
from parlep.models.base import LinearPart, Measures, Model, Step
from parlep.models.cells import start, walls
from parlep.models.cells.scheme import Scheme
from parlep.models.cells.solve import CellSolve, NodeCarrier, Unknowns
from parlep.models.schroedinger import NLSModel
from parlep.models.systems import constraints
from parlep.models.systems.model import SystemModel
from parlep.space.cells import Cells

# Of a field's peak, between what the nodes on the two sides of an edge give for it. With one node a smooth field
# jumps by its slope. Either limit marks an error of a few per cent.
JUMP_LIMIT, ONE_NODE_JUMP_LIMIT = 0.05, 0.4


class CellModel(Model):
    """What the two kinds share. The fields are the first components of the scheme."""

    grid: Cells
    carrier: NodeCarrier
    pointwise_density: Callable[..., np.ndarray]  # from the model of the equation's kind

    def _use(self, scheme: Scheme, flux_form: np.ndarray, stages: int) -> None:
        count = len(self.equation.fields)
        self.scheme, moving = scheme, scheme.M[:, :count].any(axis=0)
        self.unknowns = Unknowns(scheme, flux_form, lambda state, changed: self._nearest(state, changed | moving))
        self.carrier = NodeCarrier(count * stages, self.grid.shape[0], self.equation.dtype)

    @abstractmethod
    def _nearest(self, state: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The nearest y that satisfies the algebraic rows."""

    @abstractmethod
    def _gradient_density(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The bilinear form that gives, for a = b = y, the terms of the energy density that hold a slope."""

    def _settle(self, state: np.ndarray, given: np.ndarray) -> None:
        fields, team = self.equation.fields, self.grid.team
        start.prepare(self.scheme, state, fields, given)
        before = state.copy()
        with np.errstate(all="ignore"):
            self.unknowns.now[:] = self._nearest(state, given)
        state[...] = self.scheme.split(self.unknowns.now)[0][: len(state)]
        if self.scheme.pinned.size:
            means = np.average(state - before, axis=1, weights=self.grid.weights)[:, None]
            if (consistency.relative_changes(team, before, before + means) * given).max() > constraints.LIMIT:
                raise consistency.no_solution("wavenumber 0", [fields[i // state.shape[1]] for i in self.scheme.pinned])
        changes = consistency.relative_changes(team, before, state) * given
        consistency.report(team, fields, changes, start.NOTICE, start.LIMIT)

    def linear_part(self, X: np.ndarray, G: np.ndarray | None) -> LinearPart:
        return CellSolve(self.unknowns, self.carrier, X, G)

    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray:
        y = self.unknowns.at(state)
        return self.pointwise_density(state, time) + self._gradient_density(y, y)

    def local_residual(self, step: Step) -> np.ndarray:
        """The law holds for the mean of this over a cell.

        The gradient terms change by a product with the step's increment. As a difference they would carry the
        round-off of the fields over h Δx.
        """
        increment = self.unknowns.increment
        middle = self.unknowns.at(step.after) - increment / 2
        change = self.pointwise_density(step.after, step.end) - self.pointwise_density(step.before, step.start)
        change += self._gradient_density(increment, middle) + self._gradient_density(middle, increment)
        return change / step.size + np.diff(self.unknowns.flux).repeat(self.grid.nodes) / self.grid.width

    def edge_values(self, state: np.ndarray, f: int) -> np.ndarray:
        row = self.scheme.range[f]
        if row @ row < 1 - 1e-12:
            name = self.equation.fields[f]
            raise InputError(f"{name} has no values at the edges, since K does not differentiate it; use its nodes")
        return row @ self.scheme.split(self.unknowns.at(state))[1]

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        grid, peaks = self.grid, abs(state).max(axis=1, keepdims=True)
        left, right = grid.ends(state)
        limit = JUMP_LIMIT if grid.nodes > 1 else ONE_NODE_JUMP_LIMIT
        excess = abs(left - np.roll(right, 1, axis=1)) / (limit * peaks + 1e-6 * peaks.max() + np.finfo(float).tiny)
        excess[:, 0] *= not grid.walls
        f, edge = np.unravel_index(excess.argmax(), excess.shape)
        if not excess[f, edge] > 1:
            return {}
        place = f"{self.equation.fields[f]} jumps at x = {grid.edges[edge]:g}"
        remedy = "raise grid.x.cells or grid.x.nodes" + ("" if edge else ", or make the ends of the ring meet")
        return {"tail": f"the cells do not resolve the solution: {place}; {remedy}"}

    def stored_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"now": self.unknowns.now, "increment": self.unknowns.increment, "flux": self.unknowns.flux}
        return super().stored_arrays() | {f"restart/cells/{name}": array for name, array in arrays.items()}


class CellSystem(CellModel, SystemModel):
    """E = S - ½ zᵀK z_x and F = ½ zᵀK z_t."""

    equation: MultiSymplectic

    def __init__(self, equation: MultiSymplectic, grid: Cells, stages: int) -> None:
        SystemModel.__init__(self, equation, grid)
        M, K = equation.M, equation.K
        pinned = [] if grid.walls else np.flatnonzero(self.pencil.pins(np.zeros((1, 1)))).tolist()
        self._use(
            Scheme(grid, M, K, self.pencil.A, walls.of_system(grid, equation.fields, M, K), pinned), K / 2, stages
        )

    def _nearest(self, state: np.ndarray, given: np.ndarray) -> np.ndarray:
        return start.nearest(
            self.scheme, state, given, lambda z, rates: self.forcing(z, 0.0, rates), self.pencil.has_hidden
        )

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        self._settle(state, self.given_mask(given))

    def _gradient_density(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return -(self.scheme.split(a)[0] * (self.equation.K @ self.scheme.slopes(b))).sum(axis=0) / 2

    def measure(self, state: np.ndarray, time: float) -> Measures:
        grid, y = self.grid, self.unknowns.at(state)
        terms = dict(zip(self.POINTWISE_TERMS, self.pointwise_terms(state, time), strict=True))
        terms["K"] = grid.partial_integral(self._gradient_density(y, y))
        if grid.walls or not self.equation.has_momentum:
            return Measures(terms)
        # K need not differentiate all fields, so this z_x is that of the nodes' own polynomial, with its jumps.
        (left, right), M = grid.ends(state), self.equation.M
        inside = (grid.by_cell(state) - left[..., None]) @ grid.differences.T
        momentum = (grid.by_cell(state) * np.tensordot(M, inside, 1)).sum(axis=(0, 1)) @ grid.shares
        return Measures(terms, {}, {"momentum_x": float(momentum + np.vdot(np.roll(right, 1, axis=1), M @ left)) / 2})


class CellNLS(CellModel, NLSModel):
    """With d the dispersion and v the drift, each field is the pair iħ ψ_t + i v ψ_x + d p_x = N, -d ψ_x = -d p.

    The energy density is that of the Fourier grid, and F = -2d Re(p* ψ_t) - v Im(ψ* ψ_t).
    """

    equation: NLS

    def __init__(self, equation: NLS, grid: Cells, stages: int) -> None:
        NLSModel.__init__(self, equation, grid)
        self._dispersion, self._drift = np.array(equation.transport(0, {})).T
        d, v, one = np.diag(self._dispersion), np.diag(self._drift), np.eye(len(equation.fields))
        M, A = np.kron([[1j * self.hbar, 0], [0, 0]], one), np.kron([[0, 0], [0, -1]], d)
        scheme = Scheme(grid, M, np.block([[1j * v, d], [-d, 0 * d]]), A, walls.of_nls(grid, equation))
        self._use(scheme, np.block([[1j * v, 0 * d], [-2 * d, 0 * d]]), stages)

    def _nearest(self, state: np.ndarray, given: np.ndarray) -> np.ndarray:
        return start.nearest(self.scheme, np.vstack([state, 0 * state]), np.append(given, ~given))

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        NLSModel.complete(self, state, given)
        self._settle(state, np.ones(len(state), bool))

    def _gradient_terms(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For a = b = y, the densities of the dispersion's energy, the drift's energy and the momentum."""
        psi, a_x, b_x = (
            each[: len(self._drift)] for each in (self.scheme.split(a)[0], *map(self.scheme.slopes, (a, b)))
        )
        currents = (psi.conj() * b_x).imag
        return np.array([self._dispersion @ (a_x.conj() * b_x).real, self._drift @ currents, currents.sum(axis=0)])

    def _gradient_density(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._gradient_terms(a, b)[:2].sum(axis=0)

    def measure(self, state: np.ndarray, time: float) -> Measures:
        energies, charges = self.pointwise_integrals(state, time)
        y = self.unknowns.at(state)
        dispersion, drift, momentum = map(self.grid.partial_integral, self._gradient_terms(y, y))
        return Measures(energies | {"dispersion": dispersion, "drift": drift}, charges, {"momentum_x": momentum})
