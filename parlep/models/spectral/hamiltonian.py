"""The energy of the Schrödinger family on a spectral grid, with its derivatives, put together from the terms."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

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
        self._mixing = {term.name: {at: evaluator(each) for at, each in term.mixing().items()} for term in terms}
        self._symbols = {
            name: [*map(evaluator, each)] for name, each in symbols.items() if any(each) or self._mixing[name]
        }
        self._multipliers = [evaluator(term) for term in model.conservative.terms]
        self.mode_weight = grid.weights / math.prod(grid.shape)
        """∫ |ψ|² is this times Σ |ψ̂|²."""

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Re ∫ a* b for each block of two stacks. BLAS would start threads, which fight the other ranks."""
        a, b = (stack.view(float).reshape(*stack.shape[:2], -1) for stack in (a, b))
        by_row = np.einsum("frp,frp->fr", a, b)
        return self.grid.team.sum(by_row.sum(axis=1)) * self.grid.weights

    def linear_energies(self, state: np.ndarray, time: float = 0.0) -> tuple[dict[str, float], list[float]]:
        """The energy of each term of A, and the momentum Im ∫ ψ* ∂ψ along each axis."""
        axes, by_piece = len(self.grid.axes), []

        def visit(block: np.ndarray, where: slice) -> None:
            lines = self.transform.lines(where)
            power, k = density(block).reshape(len(block), lines.stop - lines.start, -1), self.modes.variables(lines)
            sums = [
                sum((symbol(k) * one).sum() for symbol, one in zip(each, power, strict=True))
                for each in self._symbols.values()
            ]
            modes = block.reshape(power.shape)
            for i, name in enumerate(self._symbols):
                for (f, g), entry in self._mixing[name].items():
                    sums[i] += 2 * (modes[f].conj() * entry(k) * modes[g]).real.sum()
            by_piece.append((where.start, [*sums, *((power * along).sum() for along in list(k.values())[:axes])]))

        self.transform.take(state)
        self.transform.spectral([visit], len(state), store=False)
        mine = np.ascontiguousarray(np.transpose([sums for _, sums in sorted(by_piece)])).sum(axis=1)
        sums = (self.grid.team.sum(mine) * self.mode_weight).tolist()
        momenta = sums[-axes:]
        for axis in map(self.grid.axes.index, self.grid.walled):  # a standing wave has no momentum of its own
            momenta[axis] = float(
                self.grid.team.sum(self.transform.current_between_walls(state, axis)) * self.grid.weights
            )
        return dict(zip(self._symbols, sums, strict=False)) | self.operator_energies(state, time), momenta

    def operator_energies(self, state: np.ndarray, time: float) -> dict[str, float]:
        operators = self.operators.items()
        return {name: float(self.dot(state, each.at(time, state.copy())).sum()) for name, each in operators}

    def invariants(self, state: np.ndarray, time: float, gradient: np.ndarray | None = None) -> Invariants:
        """The energy and the charges, by one forward transform. One more, back, gives the `gradient` too."""
        self._look_at(state, time)
        (pointwise,) = self.transform.physical([self._passes.totals], len(state), load=False)
        if gradient is None:
            (kinetic,) = self.transform.spectral([self._passes.kinetic], len(state), store=False)
        else:
            kinetic, _ = self.transform.spectral([self._passes.kinetic, self._passes.multiply], len(state))
            self._add_up(self._passes.add_force, state, time, gradient)
        sums = self.grid.team.sum([*(kinetic * self.mode_weight), *(pointwise * self.grid.weights)])
        parts = [*sums[:2], *self.operator_energies(state, time).values()]
        return Invariants(float(sum(parts)), sums[2:], float(sum(map(abs, parts))))

    def multipliers(self, n: np.ndarray, values: dict[str, Any]) -> np.ndarray:
        """W at the densities n on one slab, given the coefficients' `values` there. Products default to zero."""
        values = {product.symbol.name: np.float64(0) for product in self._model.force.products} | values
        values |= dict(zip(self._model.equation.densities.values(), n, strict=True))
        result = np.empty_like(n)
        for row, multiplier in zip(result, self._multipliers, strict=True):
            row[...] = multiplier(values)
        return result

    def diagonal(self, state: np.ndarray, time: float) -> np.ndarray:
        """Each W_f: the pointwise factor of a field in its own gradient, without what coupling brings from others."""
        self._look_at(state, time)
        result = np.empty(state.shape)
        for slab in self.grid.slabs:
            result[:, slab] = self.multipliers(density(state[:, slab]), self._model.values(state, slab, time))
        return result

    def gradient(self, state: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        """out ← Hψ."""
        self._look_at(state, time)
        return self._linear_plus(self._passes.add_force, state, time, out)

    def hessian(self, state: np.ndarray, time: float, change: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out ← the derivative of Hψ at `state` along `change`. It is linear over the reals only."""
        self._look_at(state, time)
        self._add_change.point_at("state", state.reshape(len(state), -1))
        self._add_change.point_at("change", np.ascontiguousarray(change).reshape(len(state), -1))
        self._linear_plus(self._add_change, change, time, out)
        if self._model.mean_fields:
            self._model.mean_fields.add_response(state, change, out)
        return out

    def linearised(self, state: np.ndarray, time: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The `hessian` at one state, as a function of change and out."""
        return partial(self.hessian, state, time)

    def _linear_plus(self, pointwise: Pass, fields: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        """out ← A fields, and what a pass adds to that."""
        self.transform.take(fields)
        self.transform.spectral([self._passes.multiply], len(fields))
        return self._add_up(pointwise, fields, time, out)

    def _add_up(self, pointwise: Pass, fields: np.ndarray, time: float, out: np.ndarray) -> np.ndarray:
        """out ← what the transform has stored, what a pass adds to that, and the operators' part."""
        self.transform.physical([pointwise, self.transform.copy_to(out)], len(fields), store=False)
        for operator in self.operators.values():
            out += operator.at(time, fields.copy())
        return out

    @cached_property
    def _add_change(self) -> Pass:
        source, fields = ForceSource(self._model.conservative), range(len(self._fields))
        body = [line for f in fields for line in (f"u{f} = state[{f}]", f"du{f} = change[{f}]")]
        body += [*source.coefficients(), *source.variables("u", "du"), *source.terms("0", linearised=True)]
        body += [f"block[{f}] += {source.force_on(f, linearised=True)}" for f in fields]
        return self._bind(Kernel("add_change", "block += the force's derivative along change.", body), source, "change")

    def _bind(self, kernel: Kernel, source: ForceSource, *more: str) -> Pass:
        """The rows `state`, and any `more`, are to be pointed at their arrays."""
        rows = dict.fromkeys(("state", *more), np.empty((0, 0), complex))
        rows |= {"fixed": self._model.coefficients.fixed, "driven": self._driven}
        tables = {"p": source.numbers, "shift": np.zeros(len(self._fields))}
        return self._model.compiler.bind(kernel, complex, self.transform.grain, rows, **tables)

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
        source = ForceSource(model.conservative)
        start = [*(f"u{f} = state[{f}]" for f in fields), *source.coefficients(), *source.variables("u")]
        totals = [*start, *source.energy("0"), "sums[0] += energy"]
        totals += [line for f in fields for line in (f"sums[{1 + f}] += v{f}", f"block[{f}] = u{f}")]
        force = [*start, *source.terms("0"), *(f"block[{f}] += {source.force_on(f)}" for f in fields)]
        kinetic = [f"sums[0] += symbol[{rows[f]}] * dot(block[{f}], block[{f}])" for f in fields]
        summary = "block ← state; sums ← its pointwise energy and charges."
        return _Passes(
            self._bind(Kernel("totals", summary, totals, 1 + len(fields)), source),
            self.modes.bind(Kernel("kinetic", "sums ← Σ λ |block|².", kinetic, 1)),
            self.modes.bind(
                Kernel("multiply", "block ← λ block.", [f"block[{f}] *= symbol[{rows[f]}]" for f in fields])
            ),
            self._bind(Kernel("add_force", "block += W state.", force), source),
        )
