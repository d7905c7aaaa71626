"""The stage equations of one step, c = Φ(c), and the operations on them that the solvers need.

Φ takes the integrals of the pointwise force at c and solves the linear part exactly. A sweep moves c by F (Φ(c) - c),
where F is the pointwise factor. Nothing here allocates an array of the grid's size after the first step.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from parlep.base.workers import aligned, padded
from parlep.codegen.passes import Kernel, Pass
from parlep.integrators.crk import coupled_kernel, density_kernel, kernels
from parlep.integrators.crk.long_range import MeanFieldChange
from parlep.integrators.legendre import basis, quadrature
from parlep.integrators.method import CRK, DensityCRK
from parlep.models.base import LinearPart, Model
from parlep.models.force import ForceSource
from parlep.models.single_force import source_for
from parlep.transforms.transform import Visit


class Stages:
    """`c` has a row for each field and stage. `vector` is the same memory as real numbers, with zero padding.

    All is in the precision of the `state`, which must be that of the linear part's carrier.
    """

    def __init__(self, model: Model, method: CRK, state: np.ndarray, linear: LinearPart) -> None:
        self.model, self.method, self.linear, self.s, self.team = model, method, linear, method.stages, model.grid.team
        self.force = density_kernel.extended(model.force) if isinstance(method, DensityCRK) else model.force
        self._fields, self.state = state, state.reshape(len(state), -1)
        self._rows, self._points, self._real = len(state) * self.s, self.state.shape[1], state.real.dtype
        self.vector = aligned((self._rows, padded(self._points)), state.dtype).view(self._real).ravel()
        self.c = self.shaped(self.vector)
        self.rows = {"state": self.state, "c": self.c, "x": self.c, "d": self.c}
        """What every pass gets, besides the coefficients. `x` and `d` stand for c until they are pointed elsewhere."""
        self.driven = np.zeros((0, self._points))
        """The coefficients that depend on t, at each node of the rule and then at the step's middle."""
        self.shift = np.zeros(len(state))
        """The constant that has moved from each complex field's W into the linear part."""
        self.h = np.zeros(())  # the step over hbar
        self.volume = np.ones(())  # what turns |state|² into the user's density
        self._size, self._middle, self.mild = math.nan, np.zeros((), np.int64), np.zeros((), np.int64)
        self._matrix = np.zeros((self.s, self.s), self._real)
        self._passes: dict[Any, Pass] = {}
        self._mean_fields = MeanFieldChange(model, method, self.state, self.c) if model.mean_fields else None
        self._has_integrals = False  # whether the carrier holds the integrals at c, or the mean fields' densities
        self.points = 0  # of the rule
        self.sweeps = 0
        self.squares = np.zeros(len(state))  # Σ |z|² for each field
        self.norms = np.zeros(self.s)  # of each c_j, after the last sweep
        self.overlap = 0.0  # Σ |correction| |c| over the points, which bounds what that correction did to the energy

    @property
    def scale(self) -> float:
        """The 2-norm of the state."""
        return math.sqrt(self.squares.sum())

    @property
    def rho(self) -> float:
        """The largest 1/Re(1/μ) over the eigenvalues μ of X, for the pointwise factor."""
        return float(max(1 / (1 / np.linalg.eigvals(self.method.X)).real))

    def shaped(self, vector: np.ndarray) -> np.ndarray:
        """A vector like `vector`, viewed like `c`."""
        return vector.view(self.state.dtype).reshape(self._rows, -1)[:, : self._points]

    def resize(self, size: float, points: int) -> None:
        """Prepare for steps of this size, with a quadrature of so many points."""
        if size != self._size:
            self._size = math.nan
            self.linear.resize(size)
            self._size, self.h[...] = size, size / self.model.hbar
        self.points, self._middle[...] = points, len(quadrature(self.s, points).nodes)

    def survey(self, time: float) -> None:
        """Tabulate the drives over the step from `time`, measure the state, and find each field's mean W."""
        if driven := len(self.force.driven):
            times = time + self._size * np.append(quadrature(self.s, self.points).nodes, 0.5)
            if len(self.driven) != driven * len(times):
                self.use_drives(aligned((driven * len(times), self._points), float))
            self.model.coefficients.tabulate(times.tolist(), self.driven)
        self.model.look_at(self._fields)
        self.shift[:] = 0
        self.squares, weighted = self.team.sum(self.visit([self.bound("survey", kernels.survey)])[0]).reshape(2, -1)
        if self.linear.shift is not None:
            np.divide(weighted, self.squares, out=self.shift, where=self.squares > 0)
            self.linear.level(self.shift, self.squares)

    def use_drives(self, table: np.ndarray) -> None:
        self.driven = table
        for each in self._passes.values():
            each.point_at("driven", table)

    def begin(self, turn: np.ndarray | float = 0.0) -> None:
        """Hand the state and the shifts to the linear part, which takes the energy `turn` off each field's."""
        self.linear.begin(self._fields)
        self.turn_by(turn)

    def turn_by(self, turn: np.ndarray | float) -> None:
        if self.linear.shift is not None:
            self.linear.shift[:] = self.shift - turn
        self._has_integrals, self.mild[...] = False, False

    def guess(self, matrix: np.ndarray) -> None:
        """c ← matrix·c, for each field."""
        self._matrix[...] = matrix
        if matrix.any():
            start = self.bound("combine", lambda source: kernels.combine(source, self.s), E=self._matrix)
        else:  # c may hold anything, or memory that is best touched first by the threads that will use it
            start = self.bound("clear", lambda source: kernels.clear(self._rows))
        self._then_integrals([start], load=False, more=True)

    def drive_is_finite(self) -> bool:
        """Whether the coefficients that depend on t are finite throughout this step. Collective."""
        return not self.team.max(not np.isfinite(self.driven).all())

    def move_to(self, vector: np.ndarray | float) -> None:
        self.vector[:] = vector
        self._has_integrals, self.mild[...] = False, False

    def sweep(self, more: bool = True) -> float:
        """One iteration; returns the 2-norm of its correction. With `more`, it begins the next while in cache."""
        self._solve()
        sums = self.team.sum(self._then_integrals([self._correct(self.c)], load=True, more=more)[0])
        change, self.overlap, stiff = sums[:3].tolist()
        self.norms, self.mild[...] = np.sqrt(sums[3:]), not stiff
        return math.sqrt(change)

    def settle(self) -> None:
        """Make c the result of the sweeps so far, for stages that keep it elsewhere meanwhile."""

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
        d, integrals = self.shaped(out), self._integrals(self.points, linearised=True)
        integrals.point_at("d", d)
        self._store_integrals(integrals, None, d)
        self.linear.solve(homogeneous=True)
        self.sweeps += 1
        self._subtract_from(d)

    def precondition(self, vector: np.ndarray, out: np.ndarray) -> None:
        """out ← F vector."""
        out[:] = 0
        given = self.shaped(vector)
        self.visit([lambda block, at: np.copyto(block, given[:, at]), self._correct(self.shaped(out))])

    def quadrature_defect(self, points: int) -> float:
        """How far a rule of so many points would change this step's energy, in units of the energy's round-off."""
        finer, present = self._integrals(points), self._integrals(self.points)

        def compare(block: np.ndarray, at: slice) -> np.ndarray:
            better, c = block.copy(), abs(self.c[:, at])
            present(block, at)
            reach = abs(self.state[:, at]).repeat(self.s, axis=0) + 8 * c
            return np.array([np.vdot(c, abs(better - block)), np.vdot(reach, abs(better) + c / self.h)])

        defect, size = self.team.sum(self.visit([finer, compare])[1])
        return float(defect / (np.finfo(float).eps * size)) if size else 0.0

    def finish(self) -> None:
        """Move the state to the end of the step."""
        self.linear.accept(self.c)
        self.visit([self.bound("finish", lambda source: kernels.finish(source, self.s))])

    def compile(self) -> None:
        """Make the passes of a sweep now, so that a formula which no kernel can hold is refused at once."""
        self._integrals(self.points)
        self._correct(self.c)

    def visit(self, visits: Sequence[Visit], load: bool = False, store: bool = False, rows: int = 0) -> list[Any]:
        """A pass over the grid, with a row of the block for each stage unless fewer `rows` are asked for."""
        return self.linear.carrier.physical(visits, rows or self._rows, load, store)

    def bound(self, key: Any, write: Callable[[ForceSource], Kernel], **tables: np.ndarray) -> Pass:
        """The pass that is kept under a key; at first use, that of the kernel which `write` gives."""
        if key not in self._passes:
            source = source_for(self.force, self.state.dtype)
            self.bind(write(source), source, key, **tables)
        return self._passes[key]

    def bind(self, kernel: Kernel, source: ForceSource, key: Any = None, **tables: np.ndarray) -> Pass:
        rows = self.rows | {"fixed": self.model.coefficients.fixed, "driven": self.driven}
        tables |= {"p": source.numbers, "shift": self.shift, "h": self.h, "volume": self.volume, "middle": self._middle}
        made = self.model.compiler.bind(kernel, self.state.dtype, self.linear.carrier.grain, rows, **tables)
        self._passes[key or made.source] = made
        return made

    def integrals_kernel(self, source: ForceSource, points: int, linearised: bool = False) -> Kernel:
        if not isinstance(self.method, DensityCRK):
            return kernels.integrals(source, self.s, linearised)
        if source.force.is_plain:
            return density_kernel.integrals(source, self.s, linearised, points)
        return coupled_kernel.integrals(source, self.s, linearised)

    def _integrals(self, points: int, linearised: bool = False) -> Pass:
        if (key := ("integrals", points, linearised)) not in self._passes:
            rule = quadrature(self.s, points)
            write = partial(self.integrals_kernel, points=points, linearised=linearised)
            self.bound(key, write, I=rule.integrals.astype(self._real), wP=rule.projection.astype(self._real))
        return self._passes[key]

    def _correct(self, x: np.ndarray) -> Pass:
        correct = self.bound("correct", self._correct_kernel, mild=self.mild)
        correct.point_at("x", x)
        return correct

    def _correct_kernel(self, source: ForceSource) -> Kernel:
        return kernels.correct(source, self.s, basis(self.s, 0.5)[1][0].astype(float).tolist(), self.rho)

    def _then_integrals(self, visits: list[Visit], load: bool, more: bool) -> list[Any]:
        """Make visits that change c. If `more` sweeps follow, take the new integrals while each block is in cache."""
        self._has_integrals = more and not self.linear.explicit
        if self._has_integrals and self._mean_fields:
            return self._mean_fields.begin(visits, load)
        if self._has_integrals:
            visits = [*visits, self._integrals(self.points)]
        return self.visit(visits, load, store=self._has_integrals)

    def _store_integrals(self, integrals: Pass, state: np.ndarray | None, c: np.ndarray) -> None:
        """Store the integrals in the carrier, with the linear terms that its solve leaves out."""
        visits: list[Visit] = [integrals]
        if self.linear.explicit:
            explicit = self.linear.explicit_terms(state, c)

            def add(block: np.ndarray, at: slice) -> None:
                block += explicit[:, at]

            visits.append(add)
        if self._mean_fields:
            begun, self._has_integrals = self._has_integrals, False
            self._mean_fields.store_integrals(visits, begun, along=c if state is None else None)
        else:
            self.visit(visits, store=True)

    def _solve(self) -> None:
        """Leave Φ(c) in the carrier."""
        if self._mean_fields or not self._has_integrals:
            self._store_integrals(self._integrals(self.points), self.state, self.c)
        self.linear.solve(homogeneous=False)
        self._has_integrals = False
        self.sweeps += 1

    def _subtract_from(self, out: np.ndarray) -> None:
        def subtract(block: np.ndarray, at: slice) -> None:
            out[:, at] -= block

        self.visit([subtract], load=True)
