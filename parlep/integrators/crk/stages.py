"""The stage equations of one step, c = Φ(c), and the operations on them that the solvers need.

Φ takes the integrals of the pointwise force at c and solves the linear part exactly. A sweep moves c by F (Φ(c) - c),
where F is the pointwise factor. Nothing here allocates an array of the grid's size after construction.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from parlep.base.workers import aligned, padded
from parlep.codegen.numba_cache import Compiler
from parlep.equations.base import Model
from parlep.integrators.crk.kernels import StageSource
from parlep.integrators.method import CRK, Quadrature, basis, quadrature


class Stages:
    """`c` has a row for each field and stage. `vector` is the same memory as real numbers, with zero padding."""

    def __init__(self, model: Model, method: CRK, h: float, state: np.ndarray, compiler: Compiler) -> None:
        self.model, self.s, self.h, self.team = model, method.stages, h, model.grid.team
        self._compiler, self._fields, self.state = compiler, state, state.reshape(len(state), -1)
        self._rows, self._points = len(state) * self.s, self.state.shape[1]
        self.vector = aligned((self._rows, padded(self._points)), state.dtype).view(float).ravel()
        self.c = self.shaped(self.vector)
        self.linear = model.linear_part(method.X, method.G, h, compiler)
        source = StageSource(model.force, self.s)
        self._kernels, self._numbers = compiler.compile(source.sweep()), source.printer.numbers
        self._middle = basis(self.s, 0.5)[1][0].astype(float)
        self._rho = float(max(1 / (1 / np.linalg.eigvals(method.X)).real))
        self._driven = np.zeros((0, self._points))
        self._shift = np.zeros(len(state)) if self.linear.shift is None else self.linear.shift
        self._primed = False  # whether the carrier holds the integrals at the present c
        self._mild = False  # whether a sweep of this step has found no point stiff
        self.sweeps = 0
        self.scale = 0.0  # the 2-norm of the state
        self.norms = np.zeros(self.s)  # of each c_j, after the last sweep
        self.overlap = 0.0  # Σ |correction| |c| over the points, which bounds what that correction did to the energy

    def shaped(self, vector: np.ndarray) -> np.ndarray:
        """A vector like `vector`, viewed like `c`."""
        return vector.view(self.state.dtype).reshape(self._rows, -1)[:, : self._points]

    def begin(self, time: float, points: int, guess: np.ndarray) -> None:
        """Start a step from the state, with a quadrature of so many points and with c ← guess·c."""
        self.rule = quadrature(self.s, points)
        if driven := len(self.model.force.driven):
            times = time + self.h * np.append(self.rule.nodes, 0.5)
            if len(self._driven) != driven * len(times):
                self._driven = aligned((driven * len(times), self._points), float)
            self.model.coefficients.tabulate(times.tolist(), self._driven)
        self._survey()
        self.linear.begin(self._fields)
        self._primed, self._mild = not self.linear.explicit, False

        def visit(block: np.ndarray, points: slice) -> None:
            self._kernels.extrapolate(self.c, points.start, points.stop - points.start, guess)
            if self._primed:
                self._integrals(block, points, self.rule)

        self._pass(visit, load=False, store=self._primed)

    def _survey(self) -> None:
        """Measure the state, and hand each field's density-weighted mean W to the linear part."""
        self._shift[:] = 0

        def visit(_: np.ndarray, points: slice) -> np.ndarray:
            sums = np.empty(2 * len(self.state))
            self._kernels.survey(self.state, *self._at(points), self._numbers, self._shift, sums, len(self.rule.nodes))
            return sums

        sizes, weighted = self.team.sum(sum(self._pass(visit, load=False, store=False))).reshape(2, -1)
        self.scale = math.sqrt(sizes.sum())
        if self.linear.shift is not None:
            np.divide(weighted, sizes, out=self._shift, where=sizes > 0)

    def drive_is_finite(self) -> bool:
        """Whether the coefficients that depend on t are finite throughout this step. Collective."""
        return not self.team.max(not np.isfinite(self._driven).all())

    def move_to(self, vector: np.ndarray | float) -> None:
        self.vector[:] = vector
        self._primed = self._mild = False

    def sweep(self, more: bool = True) -> float:
        """One iteration; returns the 2-norm of its correction. With `more`, it begins the next while in cache."""
        self._solve()
        self._primed = more and not self.linear.explicit

        def visit(block: np.ndarray, points: slice) -> np.ndarray:
            sums = self._correct(block, points, self.c)
            if self._primed:
                self._integrals(block, points, self.rule)
            return sums

        sums = self.team.sum(sum(self._pass(visit, load=True, store=self._primed)))
        change, self.overlap, stiff = sums[:3].tolist()
        self.norms, self._mild = np.sqrt(sums[3:]), not stiff
        return math.sqrt(change)

    def residual(self, vector: np.ndarray, out: np.ndarray) -> None:
        """out ← c - Φ(c), at c = vector."""
        self.move_to(vector)
        self._solve()
        out[:] = vector
        self._subtract_from(self.shaped(out))
        by_stage = vector.reshape(len(self.state), self.s, -1)
        self.norms = np.sqrt(self.team.sum(np.einsum("fjp,fjp->j", by_stage, by_stage)))

    def jacobian(self, vector: np.ndarray, out: np.ndarray) -> None:
        """out ← the derivative of the residual at c along `vector`. It is linear over the reals only."""
        out[:] = vector
        kernel, numbers = self._linearised
        d, tables = self.shaped(out), (numbers, self._shift, self.rule.integrals, self.rule.projection)
        self._start(lambda block, points: kernel(block, self.state, self.c, d, *self._at(points), *tables), None, d)
        self.linear.solve(homogeneous=True)
        self.sweeps += 1
        self._subtract_from(d)

    def precondition(self, vector: np.ndarray, out: np.ndarray) -> None:
        """out ← F vector."""
        out[:] = 0
        given, result = self.shaped(vector), self.shaped(out)

        def visit(block: np.ndarray, points: slice) -> None:
            block[...] = given[:, points]
            self._correct(block, points, result)

        self._pass(visit, load=False, store=False)

    def quadrature_defect(self, points: int) -> float:
        """How far a rule of so many points would change this step's energy, in units of the energy's round-off."""
        finer = quadrature(self.s, points)

        def visit(block: np.ndarray, points: slice) -> np.ndarray:
            self._integrals(block, points, finer)
            better, c = block.copy(), abs(self.c[:, points])
            self._integrals(block, points, self.rule)
            reach = abs(self.state[:, points]).repeat(self.s, axis=0) + 8 * c
            return np.array([np.vdot(c, abs(better - block)), np.vdot(reach, abs(better) + c / self.h)])

        defect, size = self.team.sum(sum(self._pass(visit, load=False, store=False)))
        return float(defect / (np.finfo(float).eps * size)) if size else 0.0

    def finish(self) -> None:
        """Move the state to the end of the step."""
        self.linear.accept(self.c)
        state, change = self.state, self.c[:: self.s]
        self._pass(lambda _, at: np.add(state[:, at], change[:, at], out=state[:, at]), load=False, store=False)

    @cached_property
    def _linearised(self) -> tuple[Any, np.ndarray]:
        source = StageSource(self.model.force, self.s)
        return self._compiler.compile(source.integrals(linearised=True)).integrals, source.printer.numbers

    def _pass(self, visit: Callable[[np.ndarray, slice], Any], load: bool, store: bool) -> list[Any]:
        return self.model.carrier.physical(visit, self._rows, load, store)

    def _at(self, points: slice) -> tuple[Any, ...]:
        return points.start, points.stop - points.start, self.model.coefficients.fixed, self._driven

    def _integrals(self, block: np.ndarray, points: slice, rule: Quadrature) -> None:
        tables = self._shift, rule.integrals, rule.projection
        self._kernels.integrals(block, self.state, self.c, *self._at(points), self._numbers, *tables)

    def _correct(self, block: np.ndarray, points: slice, x: np.ndarray) -> np.ndarray:
        sums = np.empty(3 + self.s)
        factor = self._shift, self._middle, sums, len(self.rule.nodes), int(self._mild), self.h, self._rho
        self._kernels.correct(block, self.state, self.c, x, *self._at(points), self._numbers, *factor)
        return sums

    def _start(self, integrals: Callable[[np.ndarray, slice], None], state: np.ndarray | None, c: np.ndarray) -> None:
        """Store the integrals in the carrier, with the linear terms that its solve leaves out."""
        explicit = self.linear.explicit_terms(state, c) if self.linear.explicit else None

        def visit(block: np.ndarray, points: slice) -> None:
            integrals(block, points)
            if explicit is not None:
                block += explicit[:, points]

        self._pass(visit, load=False, store=True)

    def _solve(self) -> None:
        """Leave Φ(c) in the carrier."""
        if not self._primed:
            self._start(lambda block, points: self._integrals(block, points, self.rule), self.state, self.c)
        self.linear.solve(homogeneous=False)
        self._primed = False
        self.sweeps += 1

    def _subtract_from(self, out: np.ndarray) -> None:
        self._pass(lambda block, at: np.subtract(out[:, at], block, out=out[:, at]), load=True, store=False)
