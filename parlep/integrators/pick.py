"""The integrator for a method."""

import numpy as np

from parlep.integrators.base import Integrator
from parlep.integrators.crk.density import DensityStepper
from parlep.integrators.crk.stepper import Stepper
from parlep.integrators.method import CRK, DensityCRK, Method, Split
from parlep.integrators.solver import Solver
from parlep.integrators.splitting import SplitStepper
from parlep.models.base import Model


def integrator_for(
    method: Method, model: Model, solver: Solver, kinds: list[str], state: np.ndarray, size: float | None = None
) -> Integrator:
    """`kinds` are the solvers that may be used. Given the first step's `size`, a fault in it shows now. Collective."""
    method.check(model.grid, model.equation)
    if isinstance(method, Split):
        return SplitStepper(model, method, solver, state)
    assert isinstance(method, CRK)
    kind = DensityStepper if isinstance(method, DensityCRK) else Stepper
    return kind(model, method, solver, kinds, state, size)
