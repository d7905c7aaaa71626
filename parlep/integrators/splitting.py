"""Split-step: kicks and drifts in turn. Each is exact and keeps the charge."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass
from parlep.integrators.base import Integrator, StepFailure, just_inside
from parlep.integrators.flows import Flows
from parlep.integrators.method import Split
from parlep.integrators.solver import Solver
from parlep.models.base import Model, Step
from parlep.models.force import ForceSource
from parlep.models.spectral.model import SpectralModel


class Splitting(NamedTuple):
    """A step is kick, drift, kick, ..., drift, kick, each for its fraction of the step."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]


def _symmetric(outer: tuple[float, ...], length: int) -> tuple[float, ...]:
    """Mirrors `outer` around the one or two middle weights that make the sum 1."""
    middle = length - 2 * len(outer)
    return (*outer, *[(1 - 2 * sum(outer)) / middle] * middle, *reversed(outer))


# Strang's, and the Runge-Kutta-Nyström sets of Blanes and Moan (2002), by order.
SPLITTINGS = {
    2: Splitting((0.5, 0.5), (1.0,)),
    4: Splitting(
        _symmetric((0.0829844064174052, 0.396309801498368, -0.0390563049223486), 7),
        _symmetric((0.245298957184271, 0.604872665711080), 6),
    ),
    6: Splitting(
        _symmetric(
            (0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879), 12
        ),
        _symmetric(
            (0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928), 11
        ),
    ),
}


class SplitStepper(Integrator):
    """The time moves with the drifts. A step's `c` has one stage, which is its whole change."""

    model: SpectralModel
    name, sweeps = "none", 0

    def __init__(self, model: Model, method: Split, solver: Solver, state: np.ndarray) -> None:
        super().__init__(model, solver, state)
        self.method, self._splitting, self._work = method, SPLITTINGS[method.order], 0.0
        self._change, self._h, self._zeros = aligned(state.shape, complex), np.zeros(()), np.zeros(len(state))
        self._driven = aligned((len(model.force.driven), state[0].size), float)
        self._flows = Flows(model.force, self.model.modes, self._bind, self._h, self._zeros, 1)
        add = [f"state[{f}] += c[{f}]" for f in range(len(state))]
        self._add = self._bind(Kernel("finish", "state += c.", add), ForceSource(model.force))

    def _bind(self, kernel: Kernel, source: ForceSource, **tables: np.ndarray) -> Pass:
        model, fields = self.model, len(self.state)
        rows = {"state": self.state.reshape(fields, -1), "c": self._change.reshape(fields, -1)}
        rows |= {"fixed": model.coefficients.fixed, "driven": self._driven}
        tables |= {"p": source.numbers, "shift": self._zeros, "h": self._h}
        return model.compiler.bind(kernel, complex, model.carrier.grain, rows, **tables)

    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        self._h[...], self._work = size / self.model.hbar, 0.0
        (kicks, drifts), mean_fields = self._splitting, self.model.mean_fields
        for index, fraction in enumerate(kicks):
            now, is_last = time + size * sum(drifts[:index]), index == len(drifts)
            if len(self._driven):
                # At a jump, the kicks at the step's ends must see the step's own side of it.
                now = just_inside(time, size)[is_last] if index == 0 or is_last else now
                self.model.coefficients.tabulate([now], self._driven)
            stage = 0 if is_last or len(self._driven) else None
            if index == 0:
                self.model.look_at(self.state)
            elif mean_fields:
                mean_fields.look_at_transformed(self._change)
            spans = (fraction, 0.0) if is_last else (0.0, fraction)
            self._flows.kick(*spans, first=index == 0, stage=stage, from_c=bool(mean_fields))
            if len(self._driven):
                self._work += size * fraction * self._power(now)
            if not is_last:
                self._flows.drift(drifts[index])
        # A value that is not finite spreads to every point in one transform.
        if self.model.grid.team.max(not np.isfinite(self._change.reshape(len(self.state), -1)[:, 0]).all()):
            self.last_step = None
            raise StepFailure(f"the solution is not finite after the step from t = {time:.10g}")
        self.last_step = Step(self.state, self._change[:, None], np.array([[0.5]]), time, size, self._zeros)
        return self.last_step

    def _power(self, time: float) -> float:
        model, total = self.model, 0.0
        for slab in model.grid.slabs:
            densities = abs(self.state[:, slab] + self._change[:, slab]) ** 2
            values = model.coefficients.values(slab, time)
            values.update(zip(model.equation.densities.values(), densities, strict=True))
            total += model.grid.partial_integral(model.coefficients.power(values), slab)
        return float(model.grid.team.sum(total))

    def accept(self) -> float:
        assert self.last_step
        self.model.carrier.physical([self._add], len(self.state), load=False, store=False)
        self.last_step = replace(self.last_step, taken=True)
        return self._work
