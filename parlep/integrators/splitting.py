"""Split-step: kicks and drifts in turn. Each is exact and keeps the charge."""

import math
from typing import Any, NamedTuple

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass
from parlep.integrators import drift_tables
from parlep.integrators.base import Integrator, StepFailure, just_inside
from parlep.integrators.flows import Flows
from parlep.integrators.method import Split
from parlep.integrators.solver import Solver
from parlep.models.base import Model, Step
from parlep.models.force import ForceSource
from parlep.models.spectral.model import SpectralModel
from parlep.transforms.transform import Visit

# On a grid with more points, an error is measured at every so many, so that it takes next to no memory. A prime
# stride visits every row and every column.
_MOST_COMPARED, _STRIDE = 2**16, 37


class Splitting(NamedTuple):
    """A step is kick, drift, kick, ..., drift, kick, each for its fraction of the step."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]

    def twice(self) -> "Splitting":
        """Two half steps as one."""
        kicks = (*self.kicks[:-1], self.kicks[-1] + self.kicks[0], *self.kicks[1:])
        return Splitting(tuple(each / 2 for each in kicks), tuple(each / 2 for each in 2 * self.drifts))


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
    """The time moves with the drifts. A step's `c` has one stage, which is its whole change.

    A step is worked out in the transform's own memory, and lands in the state during `attempt`, since none is ever
    rejected. The array of the change then takes no memory until `recall` writes to it. Drives and long-range terms
    need that array, and so does a force that is no polynomial, whose last kick may fail at some points only.
    """

    model: SpectralModel
    name, sweeps = "none", 0

    def __init__(self, model: Model, method: Split, solver: Solver, state: np.ndarray) -> None:
        super().__init__(model, solver, state)
        self.method, self._splitting, self._work = method, SPLITTINGS[method.order], 0.0
        self._change, self._h, self._zeros = aligned(state.shape, complex), np.zeros(()), np.zeros(len(state))
        self._driven = aligned((len(model.force.driven), state[0].size), float)
        self._flows = Flows(model.force, self.model.modes, self._bind, self._h, self._zeros, 1)
        self._tables = drift_tables.TabulatedDrift(self.model.modes) if drift_tables.serves(self.model.modes) else None
        self._uses_change = bool(model.force.driven or self.model.mean_fields or model.force.degree() == math.inf)
        source, self._last_span = ForceSource(model.force), np.zeros(())
        self._end = self._bind(_sum(source) if self._uses_change else _last_kick(source), source, span=self._last_span)
        self._land = self._bind(_land(source), source)

    def _bind(self, kernel: Kernel, source: ForceSource, **tables: np.ndarray) -> Pass:
        model, fields = self.model, len(self.state)
        rows = {"state": self.state.reshape(fields, -1), "c": self._change.reshape(fields, -1)}
        rows |= {"fixed": model.coefficients.fixed, "driven": self._driven}
        tables |= {"p": source.numbers, "shift": self._zeros, "h": self._h}
        return model.compiler.bind(kernel, complex, model.carrier.grain, rows, **tables)

    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        self.last_step = None
        self._work = self._march(self._splitting, time, size)
        team = self.model.grid.team
        # A value that is not finite spreads to every point in one transform, and then none lands.
        if (self._uses_change and team.max(not np.isfinite(self._change).all())) or team.max(self._show(self._land))[0]:
            raise StepFailure(f"the solution is not finite after the step from t = {time:.10g}")
        self.last_step = Step(self.state, self._change[:, None], np.array([[0.5]]), time, size, self._zeros, taken=True)
        return self.last_step

    def accept(self) -> float:
        return self._work

    def attempt_measured(self, time: float, size: float) -> float:
        """Make an attempt, and return its relative error, from two half steps, which keep a part 2^-order of it."""
        stride = 1 if math.prod(self.model.grid.shape) <= _MOST_COMPARED else _STRIDE
        sample = self.state.reshape(len(self.state), -1)[:, ::stride]
        better = np.empty(sample.shape, complex)

        def keep(block: np.ndarray, where: slice) -> None:
            better[:, -(-where.start // stride) : -(-where.stop // stride)] = block[:, -where.start % stride :: stride]

        self._march(self._splitting.twice(), time, size)
        self._show(keep)
        self.attempt(time, size)
        norm = np.vdot(better, better).real
        better -= sample
        difference, norm = self.model.grid.team.sum([np.vdot(better, better).real, norm])
        return math.sqrt(difference / (norm or 1.0)) / (1 - 2.0**-self.method.order)

    def recall(self) -> Step | None:
        """A splitting is symmetric, so the step back from the state gives the change."""
        if step := self.last_step:
            state, change = (each.reshape(len(each), -1) for each in (self.state, self._change))

            def subtract(block: np.ndarray, where: slice) -> None:
                change[:, where] = state[:, where] - block

            self._march(self._splitting, step.end, -step.size)
            self._show(subtract)
        return step

    def _march(self, splitting: Splitting, time: float, size: float) -> float:
        """Go from the state to where `_show` can end the step, and return the drives' work."""
        (kicks, drifts), mean_fields, work = splitting, self.model.mean_fields, 0.0
        self._h[...], self._last_span[...] = size / self.model.hbar, kicks[-1]
        for index, fraction in enumerate(kicks if self._uses_change else kicks[:-1]):
            now, is_last = time + size * sum(drifts[:index]), index == len(drifts)
            if len(self._driven):
                if index == 0 or is_last:  # at a jump, these kicks must see the step's own side of it
                    now = just_inside(min(time, time + size), abs(size))[is_last == (size > 0)]
                self.model.coefficients.tabulate([now], self._driven)
            stage = 0 if is_last or len(self._driven) else None
            if index == 0:
                self.model.look_at(self.state)
            elif mean_fields:
                mean_fields.look_at_transformed(self._change)
            spans = (fraction, 0.0) if is_last else (0.0, fraction)
            self._flows.kick(*spans, first=index == 0, stage=stage, from_c=bool(mean_fields))
            if len(self._driven):
                work += size * fraction * self._power(now)
            if not is_last:
                self._drift(drifts[index])
        return work

    def _drift(self, span: float) -> None:
        if self._tables:
            self._tables(float(self._h) * span)
        else:
            self._flows.drift(span)

    def _show(self, visit: Visit) -> Any:
        """Let a visitor see the fields at the end of the march, and return its sums."""
        return self.model.carrier.physical([self._end, visit], len(self.state), not self._uses_change, store=False)[1]

    def _power(self, time: float) -> float:
        model, total = self.model, 0.0
        for slab in model.grid.slabs:
            densities = abs(self.state[:, slab] + self._change[:, slab]) ** 2
            values = model.coefficients.values(slab, time)
            values.update(zip(model.equation.densities.values(), densities, strict=True))
            total += model.grid.partial_integral(model.coefficients.power(values), slab)
        return float(model.grid.team.sum(total))


def _last_kick(source: ForceSource) -> Kernel:
    body = [f"u{f} = block[{f}]" for f in source.fields]
    body += [*source.coefficients(), *source.variables("u"), *source.terms("0")]
    body += [f"block[{f}] = u{f} * cis(-h * span * W{f})" for f in source.fields]
    return Kernel("last_kick", "Each field turns by exp(-iWt).", body, serial=True)


def _sum(source: ForceSource) -> Kernel:
    return Kernel("sum", "block ← state + c.", [f"block[{f}] = state[{f}] + c[{f}]" for f in source.fields])


def _land(source: ForceSource) -> Kernel:
    body = [f"u{f} = block[{f}]" for f in source.fields]
    body.append(f"is_finite = {' + '.join(f'dot(u{f}, u{f})' for f in source.fields)} < 1e308")
    for f in source.fields:
        parts = (f"where(is_finite, u{f}.{part}, state[{f}].{part})" for part in ("real", "imag"))
        body.append(f"state[{f}] = join({', '.join(parts)})")
    body.append("sums[0] += 1.0 - is_finite")
    return Kernel("land", "state ← block where that is finite; sums ← the number of other points.", body, 1)
