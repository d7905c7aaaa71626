"""Solving the stage equations by the cheapest means that works."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.integrators.base import StepFailure
from parlep.integrators.crk.builtin import Builtin
from parlep.integrators.crk.convergence import Judge, Verdict
from parlep.integrators.crk.stages import Stages
from parlep.integrators.solver import FIXED_POINT, NEWTON, Solver


class Escalation:
    """Tries the `kinds` of solver in turn, from the one at `level`, and stays with the one that converges."""

    def __init__(self, stages: Stages, solver: Solver, kinds: list[str]) -> None:
        self._stages, self._solver = stages, solver
        self._driver = _driver(solver, int(stages.team.sum(stages.vector.size)))(stages)
        self._kinds = [kind for kind in kinds if kind in self._driver.kinds]
        self._level = 0
        self._driver.name(self._kinds[0])  # sets it up, so that a bad PETSc option is found before the first step

    @property
    def level(self) -> int:
        return self._level

    @level.setter
    def level(self, level: int) -> None:
        self._level = min(max(level, 0), len(self._kinds) - 1)

    @property
    def kind(self) -> str:
        return self._kinds[self._level]

    @property
    def name(self) -> str:
        return str(self._driver.name(self.kind))

    def solve(self, time: float, size: float, tolerance: float | None, guessed: bool) -> Judge:
        """If the stages were `guessed` and all else fails, the last solver has one more try from zero."""
        while True:
            kind, can_escalate = self.kind, self._level + 1 < len(self._kinds)
            judge = Judge(self._stages, kind, tolerance, self._solver.max_iterations, can_escalate)
            with np.errstate(all="ignore"):
                if kind != FIXED_POINT:
                    self._stages.settle()
                self._driver.solve(kind, judge)
                self._stages.settle()
            if judge.verdict is Verdict.CONVERGED:
                return judge
            is_lost = judge.verdict in (Verdict.DIVERGED, Verdict.STALLED)
            if is_lost or not can_escalate:
                self._stages.move_to(0.0)
            if can_escalate:
                self._level += 1
            elif not (is_lost and guessed):
                self._level = 0
                raise StepFailure(self._failure(time, size, kind, judge))
            guessed = guessed and not is_lost

    def _failure(self, time: float, size: float, kind: str, judge: Judge) -> str:
        if not np.isfinite(self._stages.scale):
            return f"the solution is not finite at t = {time:.10g}"
        if not self._stages.drive_is_finite():
            return f"the equation is not finite during the step from t = {time:.10g}; look at what depends on t in it"
        remedies = [f"a smaller time.step than {size:g}"]
        if judge.verdict is Verdict.EXHAUSTED:
            remedies.append("a larger solver.max_iterations")
        if self._solver.kind != "auto":
            remedies.append('solver.kind = "auto"')
        elif NEWTON not in self._kinds:
            remedies.append(f"Newton-Krylov, which needs {'more memory' if NEWTON in self._driver.kinds else 'PETSc'}")
        residual = judge.sizes[-1] if judge.sizes else np.nan
        return (
            f"the step from t = {time:.10g} did not converge: the {kind} iteration {judge.verdict.value}, with a "
            f"relative residual of {residual:.1e} after {len(judge.sizes)} iterations; try {', or '.join(remedies)}"
        )


def _driver(solver: Solver, unknowns: int) -> Any:
    """PETSc if it is installed. Unless it was asked for, one whose indices are too short gives way to our own loop."""
    installed = find_spec("petsc4py") is not None and find_spec("mpi4py") is not None
    is_needed = solver.driver == "petsc" or solver.kind == NEWTON
    if solver.driver != "builtin" and installed:
        from parlep.integrators.crk.snes import Snes

        return Snes if is_needed or Snes.can_index(unknowns) else Builtin
    if is_needed:
        key = "kind" if solver.kind == NEWTON else "driver"
        install = "run scripts/setup --cluster, or pip install 'parlep[cluster]'"
        remedy = "set solver.driver = 'auto'" if installed else f"install petsc4py: {install}"
        raise InputError(f"solver.{key}: '{getattr(solver, key)}' needs PETSc; {remedy}")
    return Builtin
