"""Another name for `parlep.integrators.solver.Solver`."""

from parlep.integrators.solver import Solver

__all__ = ["Solver"]
