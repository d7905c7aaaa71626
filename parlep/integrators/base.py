"""What every integrator offers: it attempts a step of any size, accepts it, and saves and loads its own memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from parlep.errors import SolveError
from parlep.integrators.method import Method
from parlep.integrators.solver import Solver
from parlep.models.base import Model, Step

Read = Callable[[str, np.ndarray], None]
"""read(name, out) fills an array from a checkpoint."""


class StepFailure(SolveError):
    """The equations of a step could not be solved. A shorter step may do."""


def just_inside(time: float, size: float) -> tuple[float, float]:
    """A step's two ends, each moved in by the round-off of a clock: a drive that jumps there has the step's value."""
    margin = 4 * math.ulp(abs(time) + size)
    return time + margin, time + size - margin


class Integrator(ABC):
    """Moves one state in place. The next step depends on that state and on what `save` gives, and on nothing else."""

    method: Method

    def __init__(self, model: Model, solver: Solver, state: np.ndarray) -> None:
        self.model, self.solver, self.state = model, solver, state
        self.iterations = 0
        """The sweeps of the last step that was accepted."""
        self.last_step: Step | None = None
        """The last step that was attempted, while its arrays hold."""
        self.charge_lost = np.zeros(len(state))
        """What damping and loss have taken from each field, in all steps that were accepted."""

    @property
    @abstractmethod
    def name(self) -> str:
        """Of what solves the steps."""

    @property
    @abstractmethod
    def sweeps(self) -> int:
        """All since this object was made, those of failed attempts included."""

    @abstractmethod
    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        """Work out a step, or raise StepFailure. A `tolerance` replaces the solver's.

        The state is left alone, unless the method's steps are never rejected: then a step may come back `taken`.
        """

    @abstractmethod
    def accept(self) -> float:
        """Move the state to the end of the last attempt, and return the work that the drives did during it."""

    def recall(self) -> Step | None:
        """The last step, for a reader of its stages. An integrator that does not keep them works them out now."""
        return self.last_step

    def power(self, step: Step) -> Any:
        """At each of this rank's points, the drives' mean power during a step."""
        return 0.0

    def forget(self) -> None:
        """The state has been changed from outside."""
        self.last_step = None

    def save(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Arrays of the grid's shape, and plain values."""
        lost = {"charge_lost": self.charge_lost.tolist()} if self.charge_lost.any() else {}
        return {}, {"scheme": self._scheme, "iterations": self.iterations, **lost}

    def load(self, values: Mapping[str, Any], read: Read) -> None:
        """Go on from what any integrator saved, beside the run's `step_count` and `step_size`.

        What another method saved is passed over, and what a checkpoint lacks keeps its default.
        """
        self.forget()
        self.iterations = int(values.get("iterations", 0))
        self.charge_lost = np.array(values.get("charge_lost", np.zeros(len(self.state))), float)

    @property
    def _scheme(self) -> str:
        """Says whose memory a checkpoint holds. It names only these keys, so that a new one changes nothing."""
        table = self.method.table()
        return " ".join(str(table[key]) for key in ("method", "order", "quadrature", "nodes") if key in table)
