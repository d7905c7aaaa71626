"""How a run moves through time: what fixed steps and chosen steps share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parlep.equations.nls import NLS
from parlep.integrators.base import Integrator
from parlep.integrators.drives import Jumps
from parlep.integrators.pulses import Pulses
from parlep.models.base import Model
from parlep.models.spectral.model import SpectralModel

_NO_MOTION = 1e-9  # radians in a whole run


class Move(NamedTuple):
    """One step that was taken. Its work includes that of the drives' jumps."""

    end: float
    size: float
    work: float


class Pace(ABC):
    """Takes steps with an integrator, and keeps an estimate of their error. All methods are collective."""

    _saved: tuple[str, ...]  # the numbers that the next steps depend on

    def __init__(self, integrator: Integrator, model: Model, state: np.ndarray) -> None:
        self.integrator, self.model, self.state = integrator, model, state
        self.step = 0.0
        """The size that the next step will try."""
        self.error_estimate = 0.0
        """Of the fields now, in the relative 2-norm, before any growth by chaos."""
        self.rejected_steps = 0
        self._jumps, self._pulses = Jumps(model), Pulses(model)

    @abstractmethod
    def aim(self, time: float, end: float) -> None:
        """A run goes from this time to that end."""

    @abstractmethod
    def advance(self, time: float, until: float) -> Move:
        """Take one step that ends no later than `until`, or raise SolveError and leave the state as it was."""

    @abstractmethod
    def state_changed(self) -> None:
        """The state has been assigned to."""

    def save(self) -> dict[str, float]:
        return {_key(name): getattr(self, name) for name in ("error_estimate", "rejected_steps", *self._saved)}

    def load(self, values: Mapping[str, Any]) -> None:
        """Go on from what any pace saved. What is missing keeps its value."""
        self._load(values, ("error_estimate", "rejected_steps", *self._saved))

    def _load(self, values: Mapping[str, Any], names: tuple[str, ...]) -> None:
        for name in names:
            if values.get(_key(name)) is not None:
                setattr(self, name, type(getattr(self, name))(values[_key(name)]))

    def _jump_work(self, before: float, after: float) -> float:
        """What the drives add to the energy between two times that are too close for the state to move."""
        if after <= before:
            return 0.0
        work = self.model.measure(self.state, after).energy - self.model.measure(self.state, before).energy
        return work if math.isfinite(work) else 0.0  # the step itself reports a drive that is not finite

    def _check_motion(self, span: float) -> None:
        """Warn if nothing moves, and nothing could: beside a stationary state, the grid's short waves would."""
        model, grid = self.model, self.model.grid
        if not isinstance(model.equation, NLS):
            return
        if isinstance(model, SpectralModel):
            fastest = float(grid.team.max(max(model.modes.table.max(), -model.modes.table.min())))
        else:
            shortest_wave = math.pi * grid.shape[0] / (grid.bounds[0][1] - grid.bounds[0][0])
            fastest = max(map(abs, model.equation.dispersion.values())) * shortest_wave**2
        if not 0 < fastest * span / model.hbar < _NO_MOTION or not (step := self.integrator.recall()):
            return
        change, norm = grid.team.sum([np.vdot(each, each).real for each in (step.c[:, 0], self.state)])
        turned = span * (math.sqrt(change / (norm or 1.0)) / step.size + abs(step.turn).max())
        if turned <= _NO_MOTION:
            grid.team.warn(
                f"nothing moves: the whole run turns the phase by about {turned:.0e} radians; if the equation's terms "
                f"are energies in laboratory units, set equation.hbar (it is {model.hbar:g}, and 1.0545718e-34 in SI)"
            )


def _key(name: str) -> str:
    return f"pace_{name.lstrip('_')}"
