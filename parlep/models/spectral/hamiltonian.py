"""The energy of the Schrödinger family on a spectral grid, with its derivatives, put together from the terms."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass
from parlep.expressions import evaluator
from parlep.models.force import ForceSource
from parlep.models.schroedinger import NLSModel, density
from parlep.models.spectral.modes import Modes
from parlep.space.grid import Grid


class Invariants(NamedTuple):
    energy: float
    charges: np.ndarray  # of each field
    scale: float  # the summed magnitudes of the energy's parts


class _Passes(NamedTuple):
    totals: Pass
    kinetic: Pass
    multiply: Pass
    add_force: Pass


class Hamiltonian:
    """Hψ = δE/δψ* = Aψ + Wψ, where A is the terms' symbols and operators, and W is pointwise. All is collective."""

    def __init__(self, model: NLSModel, grid: Grid, modes: Modes) -> None:
        self._model, self.grid, self.modes, self.transform = model, grid, modes, modes.transform
        terms, self._fields = model.equation.terms, model.equation.fields
        operators = {term.name: term.operator(grid, self.transform) for term in terms}
        self.operators = {name: operator for name, operator in operators.items() if operator}
        symbols = {term.name: [term.symbol(field) for field in self._fields] for term in terms}
        self._symbols = {name: [*map(evaluator, each)] for name, each in symbols.items() if any(each)}
        self._multipliers = [evaluator(term) for term in model.force.terms]
        self.mode_weight = grid.weights / math.prod(grid.shape)
        """∫ |ψ|² is this times Σ |ψ̂|²."""

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Re ∫ a* b for each block of two stacks. BLAS would start threads, which fight the other ranks."""
        a, b = (stack.view(float).reshape(*stack.shape[:2], -1) for stack in (a, b))
        by_row = np.einsum("frp,frp->fr", a, b)
        return self.grid.team.sum(by_row.sum(axis=1)) * self.grid.weights

    def linear_energies(self, state: np.ndarray) -> tuple[dict[str, float], list[float]]:
        """The energy of each term of A, and the momentum Im ∫ ψ* ∂ψ along each axis."""
        axes, by_piece = len(self.grid.axes), []

        def visit(block: np.ndarray, where: slice) -> None:
            lines = self.transform.lines(where)
            power, k = density(block).reshape(len(block), lines.stop - lines.start, -1), self.modes.variables(lines)
            sums = [
                sum((symbol(k) * one).sum() for symbol, one in zip(each, power, strict=True))
                for each in self._symbols.values()
            ]
            by_piece.append((where.start, [*sums, *((power * along).sum() for along in list(k.values())[:axes])]))

        self.transform.take(state)
        self.transform.spectral([visit], len(state), store=False)
        mine = np.ascontiguousarray(np.transpose([sums for _, sums in sorted(by_piece)])).sum(axis=1)
        sums = (self.grid.team.sum(mine) * self.mode_weight).tolist()
        momenta = sums[-axes:]
        for axis in map(self.grid.axes.index, self.grid.walled):  # a standing wave has no momentum of its own
            momenta[axis] = float(self.dot(state, -1j * self.transform.derivative(state, axis)).sum())
        return dict(zip(self._symbols, sums, strict=False)) | self.operator_energies(state), momenta

    def operator_energies(self, state: np.ndarray) -> dict[str, float]:
        return {name: float(self.dot(state, each.apply(state.copy())).sum()) for name, each in self.operators.items()}

    def invariants(self, state: np.ndarray, time: float) -> Invariants:
        """The energy and the charges, by compiled passes and one forward transform."""
        self._look_at(state, time)
        (pointwise,) = self.transform.physical([self._passes.totals], len(state), load=False)
        (kinetic,) = self.transform.spectral([self._passes.kinetic], len(state), store=False)
        sums = self.grid.team.sum([*(kinetic * self.mode_weight), *(pointwise * self.grid.weights)])
        parts = [*sums[:2], *self.operator_energies(state).values()]
        return Invariants(float(sum(parts)), sums[2:], float(sum(map(abs, parts))))

    def apply_linear(self, fields: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out ← A fields."""
        self.transform.multiply(fields, self.modes.symbol, out)
        for operator in self.operators.values():
            out += operator.apply(fields.copy())
        return out

    def multipliers(self, n: np.ndarray, values: dict[str, Any]) -> np.ndarray:
        """W at the densities n on one slab, given the coefficients' `values` there."""
        values = values | dict(zip(self._model.equation.densities.values(), n, strict=True))
        result = np.empty_like(n)
        for row, multiplier in zip(result, self._multipliers, strict=True):
            row[...] = multiplier(values)
        return result

    def gradient(self, state: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        """out ← Hψ."""
        self._look_at(state, time)
        self.transform.take(state)
        self.transform.spectral([self._passes.multiply], len(state))
        flat = out.reshape(len(out), -1)
        visits = [self._passes.add_force, lambda block, where: np.copyto(flat[:, where], block)]
        self.transform.physical(visits, len(state), store=False)
        for operator in self.operators.values():
            out += operator.apply(state.copy())
        return out

    def hessian(self, state: np.ndarray, time: float, change: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out ← the derivative of Hψ at `state` along `change`. It is linear over the reals only."""
        self.apply_linear(change, out)
        if mean_fields := self._model.mean_fields:
            mean_fields.look_at(state)
            mean_fields.add_response(state, change, out)
        for slab in self.grid.slabs:
            psi, along, values = state[:, slab], change[:, slab], self._model.values(state, slab, time)
            for f, (multiplier, slopes) in enumerate(zip(self._multipliers, self._slopes, strict=True)):
                shifts = (slope(values) * 2 * (psi[g].conj() * along[g]).real for g, slope in slopes.items())
                out[f, slab] += multiplier(values) * along[f] + sum(shifts) * psi[f]
        return out

    @cached_property
    def _slopes(self) -> list[dict[int, Any]]:
        """∂W_f/∂n_g, where it is not zero."""
        force = self._model.force
        slopes = [[term.diff(n) for n in force.variables] for term in force.terms]
        return [{g: evaluator(each) for g, each in enumerate(row) if each != sympy.S.Zero} for row in slopes]

    def _look_at(self, state: np.ndarray, time: float) -> None:
        """Point the passes at a state and a time."""
        self._model.look_at(state)
        self._model.coefficients.tabulate([time], self._driven)
        for each in (self._passes.totals, self._passes.add_force):
            each.point_at("state", state.reshape(len(state), -1))

    @cached_property
    def _driven(self) -> np.ndarray:
        return aligned((len(self._model.force.driven), self.transform.points), float)

    @cached_property
    def _passes(self) -> _Passes:
        model, rows, fields = self._model, self.modes.rows, range(len(self._fields))
        arrays = {"state": np.empty((0, 0), complex), "fixed": model.coefficients.fixed, "driven": self._driven}
        source = ForceSource(model.force)
        start = [*(f"z{f} = state[{f}]" for f in fields), *source.coefficients(), *source.variables("z")]
        totals = [*start, *source.energy("0"), "sums[0] += energy"]
        totals += [line for f in fields for line in (f"sums[{1 + f}] += v{f}", f"block[{f}] = z{f}")]
        force = [*start, *source.terms("0"), *(f"block[{f}] += W{f} * z{f}" for f in fields)]
        kinetic = [f"sums[0] += symbol[{rows[f]}] * dot(block[{f}], block[{f}])" for f in fields]

        def pointwise(kernel: Kernel) -> Pass:
            tables = {"p": source.numbers, "shift": np.zeros(len(fields))}
            return model.compiler.bind(kernel, complex, self.transform.grain, arrays, **tables)

        return _Passes(
            pointwise(
                Kernel("totals", "block ← state; sums ← its pointwise energy and charges.", totals, 1 + len(fields))
            ),
            self.modes.bind(Kernel("kinetic", "sums ← Σ λ |block|².", kinetic, 1)),
            self.modes.bind(
                Kernel("multiply", "block ← λ block.", [f"block[{f}] *= symbol[{rows[f]}]" for f in fields])
            ),
            pointwise(Kernel("add_force", "block += W state.", force)),
        )
