"""The one stepper of continuous Runge-Kutta methods: it guesses the stages, has them solved, and moves the state."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from parlep.integrators.base import Integrator, Read
from parlep.integrators.crk.books import Books
from parlep.integrators.crk.convergence import EPSILON, Judge
from parlep.integrators.crk.solving import Escalation
from parlep.integrators.crk.stages import Stages
from parlep.integrators.crk.strengths import Strengths
from parlep.integrators.legendre import basis, quadrature, restriction
from parlep.integrators.method import CRK, MOST_POINTS
from parlep.integrators.solver import Solver
from parlep.models.base import Model, Step
from parlep.models.schroedinger import NLSModel

RETRY_CHEAPER_EVERY = 64  # steps; a failed try wastes about ten sweeps
CHECK_QUADRATURE_EVERY = 4  # steps; a check costs about one sweep

_restriction = lru_cache(maxsize=8)(restriction)


@cache
def _growth(stages: int) -> np.ndarray:
    """Of each term of a step's polynomial, when that is continued over the next step."""
    return np.linalg.norm(restriction(stages, 1.0, 1.0), axis=0)


class Stepper(Integrator):
    """Its first guess is the last step's polynomial, continued over the new step."""

    method: CRK

    def __init__(
        self, model: Model, method: CRK, solver: Solver, kinds: list[str], state: np.ndarray, size: float | None
    ) -> None:
        super().__init__(model, solver, state)
        self.method = method
        self.stages = self._stages_class()(model, method, state, model.linear_part(method.X, method.G))
        self._solvers = Escalation(self.stages, solver, kinds)
        exact = self._exact_points()
        self._adapts_quadrature = method.points is None and exact is None and not model.force.driven
        self._points = method.points or exact or 2 * method.stages + (4 if model.force.driven else 2)
        self._terms = 0  # of the last polynomial, to continue as the first guess
        self._count = 0  # of accepted steps
        self._turn = np.zeros(len(state))
        self._has_warned = False
        self.stages.points = self._points
        self.stages.compile()
        self._books = Books(self.stages, model) if isinstance(model, NLSModel) and model.keeps_books else None
        self._strengths = Strengths(model, self.stages.linear, method.stages)
        if size is not None:
            self.stages.resize(size, self._points)

    @property
    def name(self) -> str:
        return self._solvers.name

    @property
    def sweeps(self) -> int:
        return self.stages.sweeps

    def _stages_class(self) -> type[Stages]:
        return Stages

    def _exact_points(self) -> int | None:
        """The Gauss points that make the integrals exact, or None if the force is no polynomial of moderate degree."""
        force, s = self.model.force, self.method.stages
        energy_degree = 2 * force.degree() + 2 if force.is_complex else force.degree() + 1
        points = max(s + bool(force.driven), np.ceil(s * energy_degree / 2))
        return int(points) if points <= MOST_POINTS else None

    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        stages, sweeps, last = self.stages, self.sweeps, self.last_step
        if tolerance is None and not isinstance(self.solver.tolerance, str):
            tolerance = self.solver.tolerance
        if self._count % RETRY_CHEAPER_EVERY == 0:
            self._solvers.level -= 1
        self.last_step = None
        stages.resize(size, self._points)
        stages.survey(time)
        self._strengths.survey(time, size)
        judge = self._solve(time, size, tolerance, last)
        while self._count % CHECK_QUADRATURE_EVERY == 0 and self._refine_quadrature(time, tolerance):
            stages.resize(size, self._points)
            stages.begin(self._turn * self.model.hbar)
            self._solvers.solve(time, size, tolerance, guessed=True)
        self._terms = self._terms_to_continue(judge.slow_sweeps())
        error = 0.0 if tolerance is None else judge.remaining_error()
        self.last_step = self._step(time, size, sweeps=self.sweeps - sweeps, solve_error=error)
        return self.last_step

    def _solve(self, time: float, size: float, tolerance: float | None, last: Step | None) -> Judge:
        s = self.method.stages
        self.stages.begin()
        if last is None:
            self._terms, guess = 0, np.zeros((s, s))
        elif last.taken:
            guess = _restriction(s, 1.0, size / last.size) * (np.arange(s) < self._terms)
        else:
            guess = _restriction(s, 0.0, size / last.size)
        self.stages.guess(guess)
        return self._solvers.solve(time, size, tolerance, guessed=last is not None)

    def _terms_to_continue(self, slow_sweeps: int) -> int:
        """The continued series is only asymptotic, so it is best cut at its smallest term.

        Each term also magnifies stiff modes, which sweeps remove slowly. So the series grows by a term only after a
        step without slow sweeps, and loses one after a step with several.
        """
        s = self.method.stages
        if slow_sweeps == 0:
            most = (self._terms or s) + 1
        else:
            most = max(self._terms - 1 if slow_sweeps > 1 else self._terms, 1)
        return min(1 + int((self.stages.norms * _growth(s)).argmin()), most)

    def _refine_quadrature(self, time: float, tolerance: float | None) -> bool:
        """Take more points for a force that is no polynomial, if its integrals are not yet as exact as the solve."""
        most = 4 * self.method.stages + 24
        if not self._adapts_quadrature or (self._points >= most and self._has_warned):
            return False
        finer = self._points + 2 * max(1, self._points // 8)
        defect = self.stages.quadrature_defect(finer) / max(1.0, (tolerance or 0.0) / EPSILON / 100)
        if defect > 1 and self._points < most:
            self._points = finer
            return True
        if defect > 100:
            self._has_warned = True
            self.model.grid.team.warn(
                f"at t = {time:.6g} the nonlinear integrals are not exact to round-off with {self._points} points, so "
                "energy may drift; take a smaller time.step or a smoother nonlinearity, or set time.quadrature"
            )
        return False

    def _step(self, time: float, size: float, **outcome: Any) -> Step:
        c = self.stages.c.reshape(len(self.state), self.method.stages, *self.state.shape[1:])
        return Step(self.state, c, self.method.X, time, size, self._turn.copy(), **outcome)

    def accept(self) -> float:
        step, grid, work = self.last_step, self.model.grid, 0.0
        assert step and not step.taken
        if self.model.force.driven:
            shares = [grid.partial_integral(self._mean_power(step, step.state, slab), slab) for slab in grid.slabs]
            work = step.size * float(grid.team.sum(sum(shares)))
        work += self._strengths.work(step)
        lost = np.zeros(len(self.state))
        if self._books:
            dissipated, lost = self._books.entry(step.turn)
            work, self.charge_lost = work + dissipated, self.charge_lost + lost
        work = self._finish(step, work, lost)
        self.last_step, self.iterations, self._count = replace(step, taken=True), step.sweeps, self._count + 1
        return work

    def _finish(self, step: Step, work: float, lost: np.ndarray) -> float:
        """Move the state, given the step's work and lost charges, and return the work."""
        self.stages.finish()
        return work

    def power(self, step: Step) -> Any:
        return self._mean_power(step, step.before, slice(None)) if self.model.force.driven else 0.0

    def _mean_power(self, step: Step, before: np.ndarray, slab: slice) -> Any:
        """By the step's own quadrature."""
        rule, coefficients, power = quadrature(self.method.stages, self._points), self.model.coefficients, 0.0
        variables = self._variables(before[:, slab], step.c[:, :, slab], rule.nodes)
        for node, weight, at_node in zip(rule.nodes, rule.weights, variables, strict=True):
            values = coefficients.values(slab, step.start + node * step.size)
            values.update(zip(map(str, self.model.force.all_variables), at_node, strict=True))
            power = power + weight * coefficients.power(values)
        return power

    def _variables(self, before: np.ndarray, c: np.ndarray, nodes: np.ndarray) -> Iterator[Any]:
        """The force's variables at each of the nodes."""
        force = self.model.force
        for row in basis(self.method.stages, nodes)[1].astype(float):
            z = before + np.einsum("j,fj...->f...", row, c)
            yield [product.value(z) for product in force.all_products] if force.is_complex else z

    def _stage_arrays(self) -> dict[str, np.ndarray]:
        names = [f"restart/{name}_{j}" for name in self.model.equation.fields for j in range(self.method.stages)]
        return {name: row.reshape(self.state.shape[1:]) for name, row in zip(names, self.stages.c, strict=True)}

    def save(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Without a last step, as after a failure, `terms` is zero and the arrays mean nothing."""
        values = super().save()[1] | {"level": self._solvers.level, "points": self._points, "terms": 0}
        if (last := self.last_step) and last.taken:
            values |= {"terms": self._terms, "last_start": last.start, "last_size": last.size}
        return self._stage_arrays(), values

    def load(self, values: Mapping[str, Any], read: Read) -> None:
        super().load(values, read)
        self._count = int(values["step_count"])
        if values.get("scheme") != self._scheme:
            return
        self._solvers.level, self._points = int(values.get("level", 0)), int(values.get("points", self._points))
        self._terms = int(values.get("terms", 0))
        if self._terms:
            for name, out in self._stage_arrays().items():
                read(name, out)
            size = values.get("last_size") or values["step_size"]
            if math.isnan(start := values.get("last_start", math.nan)):
                start = values["origin_time"] + (self._count - 1 - values["origin_step"]) * size
            self.last_step = self._step(start, size, taken=True)
