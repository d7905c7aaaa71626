"""The one stepper: it guesses the stages, solves for them by the cheapest means that works, and moves the state."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import sympy

from parlep.codegen.numba_cache import Compiler
from parlep.equations.base import Model, Step
from parlep.errors import InputError, SolveError
from parlep.integrators.crk.builtin import Builtin
from parlep.integrators.crk.convergence import Judge, Verdict
from parlep.integrators.crk.kernels import Force
from parlep.integrators.crk.stages import Stages
from parlep.integrators.method import CRK, MOST_POINTS, basis, quadrature
from parlep.integrators.solver import NEWTON, Solver

RETRY_CHEAPER_EVERY = 64  # steps
CHECK_QUADRATURE_EVERY = 4


class Stepper:
    """What it has learnt is in `memory`, and the next step depends on nothing else but the state and `stages.c`."""

    def __init__(
        self, model: Model, method: CRK, h: float, solver: Solver, kinds: list[str], state: np.ndarray
    ) -> None:
        self.model, self.method, self.h, self.solver, self._state = model, method, h, solver, state
        self.compiler = Compiler(model.grid.team)
        driver = _driver(solver)
        self.stages = Stages(model, method, h, state, self.compiler)
        self._driver = driver(self.stages)
        self._kinds = [kind for kind in kinds if kind in driver.kinds]
        self._driver.name(self._kinds[0])  # sets it up, so that a bad PETSc option is found before the first step
        s, exact = method.stages, exact_points(model.force, method.stages)
        self._adaptive = method.points is None and exact is None and not model.force.driven
        self._growth = np.linalg.norm(method.continuation, axis=0)
        self._guesses = [np.ascontiguousarray(method.continuation * (np.arange(s) < terms)) for terms in range(s + 1)]
        self.memory = {
            "level": 0,  # among the kinds of solver
            "terms": 0,  # of the last step's polynomial, to continue as the first guess; 0 before any step
            "points": method.points or exact or 2 * s + (4 if model.force.driven else 2),
            "iterations": 0,  # of the last step
        }
        self._warned = False

    @property
    def name(self) -> str:
        return self._driver.name(self._kinds[self._level])

    @property
    def _level(self) -> int:
        return min(self.memory["level"], len(self._kinds) - 1)

    def advance(self, time: float, count: int) -> None:
        """Take step number `count`, from `time`. If that fails, the state is as it was."""
        stages, memory, sweeps = self.stages, self.memory, self.stages.sweeps
        if count % RETRY_CHEAPER_EVERY == 0:
            memory["level"] = max(self._level - 1, 0)
        stages.begin(time, memory["points"], self._guesses[memory["terms"]])
        lingering = self._solve(time).lingering()
        while self._adaptive and count % CHECK_QUADRATURE_EVERY == 0 and self._refine_quadrature(time):
            stages.begin(time, memory["points"], np.eye(stages.s))
            self._solve(time)
        stages.finish()
        # The continued series is only asymptotic: it is best cut at its smallest term.
        # Each term also magnifies stiff modes, which sweeps remove slowly, so terms are dropped while those linger.
        most = max(memory["terms"] - (lingering > 1), 1) if lingering else (memory["terms"] or stages.s) + 1
        memory["terms"] = min(1 + int(np.argmin(stages.norms * self._growth)), most)
        memory["iterations"] = stages.sweeps - sweeps

    def _solve(self, time: float) -> Judge:
        guessed = self.memory["terms"] > 0
        while True:
            kind, can_escalate = self._kinds[self._level], self._level + 1 < len(self._kinds)
            judge = Judge(self.stages, self.solver, kind, can_escalate)
            with np.errstate(all="ignore"):
                self._driver.solve(kind, judge)
            if judge.verdict is Verdict.CONVERGED:
                return judge
            lost = judge.verdict in (Verdict.DIVERGED, Verdict.STALLED)
            if lost or not can_escalate:
                self.stages.move_to(0.0)
            if can_escalate:
                self.memory["level"] = self._level + 1
            elif not (lost and guessed):
                self.memory.update(terms=0, level=0)
                raise SolveError(self._failure(time, kind, judge))
            guessed = guessed and not lost

    def _failure(self, time: float, kind: str, judge: Judge) -> str:
        if not np.isfinite(self.stages.scale):
            return f"the solution is not finite at t = {time:.10g}"
        if not self.stages.drive_is_finite():
            return f"the equation is not finite during the step from t = {time:.10g}; look at what depends on t in it"
        remedies = [f"a smaller time.step than {self.h:g}"]
        if judge.verdict is Verdict.EXHAUSTED:
            remedies.append("a larger solver.max_iterations")
        if self.solver.kind != "auto":
            remedies.append('solver.kind = "auto"')
        elif NEWTON not in self._kinds:
            remedies.append(
                "Newton-Krylov, which needs " + ("more memory" if NEWTON in self._driver.kinds else "PETSc")
            )
        residual = judge.sizes[-1] if judge.sizes else np.nan
        return (
            f"the step from t = {time:.10g} did not converge: the {kind} iteration {judge.verdict.value}, with a "
            f"relative residual of {residual:.1e} after {len(judge.sizes)} iterations; try {', or '.join(remedies)}"
        )

    def _refine_quadrature(self, time: float) -> bool:
        """Take more points for a force that is no polynomial, if its integrals are not yet exact to round-off."""
        points, most = self.memory["points"], 4 * self.method.stages + 24
        if points >= most and self._warned:
            return False
        finer = points + 2 * max(1, points // 8)
        defect = self.stages.quadrature_defect(finer)
        if defect > 1 and points < most:
            self.memory["points"] = finer
            return True
        if defect > 100:
            self._warned = True
            self.model.grid.team.warn(
                f"at t = {time:.6g} the nonlinear integrals are not exact to round-off with {points} points, so energy "
                "may drift; take a smaller time.step or a smoother nonlinearity, or set time.quadrature"
            )
        return False

    def last_step(self, end: float) -> Step | None:
        if not self.memory["terms"]:
            return None
        c = self.stages.c.reshape(len(self._state), self.method.stages, *self._state.shape[1:])
        return Step(self._state, c, self.method.X, self.h, end)

    def mean_power(self, step: Step, slab: slice) -> Any:
        """The work that the drive did during a step, per unit time, by the step's own quadrature."""
        rule = quadrature(self.stages.s, self.memory["points"])
        force, coefficients = self.model.force, self.model.coefficients
        remaining = basis(self.stages.s, rule.nodes)[1].astype(float) - np.eye(self.stages.s)[0]
        power = 0.0
        for node, weight, row in zip(rule.nodes, rule.weights, remaining, strict=True):
            z = step.after[:, slab] + np.einsum("j,fj...->f...", row, step.c[:, :, slab])
            values = coefficients.values(slab, step.end - (1 - node) * step.size)
            values.update(zip(map(str, force.variables), z.real**2 + z.imag**2 if force.is_complex else z, strict=True))
            power = power + weight * coefficients.power(values)
        return power


def exact_points(force: Force, s: int) -> int | None:
    """The Gauss points that make the integrals exact, or None if the force is no polynomial of moderate degree."""
    degree = max(_degree(term, set(force.variables)) for term in force.terms)
    in_fields = 2 * degree + 2 if force.is_complex else degree + 1  # the degree of the energy density
    points = max(s + bool(force.driven), np.ceil(s * in_fields / 2))
    return int(points) if points <= MOST_POINTS else None


def _degree(node: sympy.Basic, variables: set[sympy.Symbol]) -> float:
    if not node.free_symbols & variables or node in variables:
        return float(node in variables)
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)([_degree(part, variables) for part in node.args])
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return int(node.exp) * _degree(node.base, variables)
    if isinstance(node, sympy.Piecewise) and not any(_degree(when, variables) for _, when in node.args):
        return max(_degree(value, variables) for value, _ in node.args)
    return np.inf


def _driver(solver: Solver) -> Any:
    installed = find_spec("petsc4py") is not None and find_spec("mpi4py") is not None
    if solver.driver != "builtin" and installed:
        from parlep.integrators.crk.snes import Snes

        return Snes
    if solver.driver == "petsc" or solver.kind == NEWTON:
        key = "kind" if solver.kind == NEWTON else "driver"
        install = "run scripts/setup --cluster, or pip install 'parlep[cluster]'"
        remedy = "set solver.driver = 'auto'" if installed else f"install petsc4py: {install}"
        raise InputError(f"solver.{key}: '{getattr(solver, key)}' needs PETSc; {remedy}")
    return Builtin
