"""How a user asks for time to be stepped: by a step or by an accuracy, with as much of the method as they care for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from parlep.base import checks
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.integrators.control import checked_accuracy, choose_order
from parlep.integrators.method import CRK, DensityCRK, Method, Split
from parlep.integrators.solver import Solver
from parlep.space.base import Mesh

DEFAULT_ACCURACY = 1e-6


@dataclass(frozen=True)
class Stepping:
    """Exactly one of `step` and `accuracy` is set. The method's order may still be open."""

    step: float | None
    accuracy: float | None
    method: Method

    @classmethod
    def checked(cls, step: Any, accuracy: Any, method: Method | None, grid: Mesh, equation: Equation) -> Stepping:
        """With the defaults filled in. Needs neither MPI nor memory."""
        if step is not None and accuracy is not None:
            raise InputError("time.accuracy: chooses the steps itself, so it does not go with a step; keep one")
        if step is not None:
            step = checks.positive(step, "time.step")
        elif isinstance(method, Split):
            raise InputError(
                'time.step: the method "split" takes a fixed step; give one, or take "density" for an accuracy'
            )
        else:
            accuracy = checked_accuracy(DEFAULT_ACCURACY if accuracy is None else accuracy)
        method = method or default_method(step, grid, equation)
        method.check(grid, equation)
        return cls(step, accuracy, method)

    @property
    def chooses_order(self) -> bool:
        return self.accuracy is not None and not self.method.order_given

    def chosen_method(self, grid: Mesh, equation: Equation, solver: Solver, **machine: Any) -> Method:
        """The method with its order. Collective, unless `machine` gives the `ranks` and the `room` on each."""
        if self.accuracy is None or not self.chooses_order:
            return self.method
        kind: Any = type(self.method)
        return kind(choose_order(self.accuracy, grid, equation, solver, kind, **machine))

    def check_columns(self, observables: Iterable[str]) -> None:
        """These names are taken only where they are columns, since older cases may use them."""
        taken = {"step_size": self.accuracy is not None, "local_charge_residual": isinstance(self.method, DensityCRK)}
        for name in filter(taken.get, observables):
            raise InputError(f"observables.{name}: this run has a column of that name already; choose another")

    def table(self) -> dict[str, Any]:
        """The `[time]` table of a case, without its start and end."""
        method = {key: value for key, value in self.method.table().items() if key != "order" or not self.chooses_order}
        return ({"step": self.step} if self.accuracy is None else {"accuracy": self.accuracy}) | method


def default_method(step: float | None, grid: Mesh, equation: Equation) -> Method:
    return DensityCRK() if step is None and DensityCRK.serves(grid, equation) else CRK()
