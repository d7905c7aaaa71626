"""Which precision each sweep of an early stop takes. The choice follows from the corrections, never from a timing."""

import math
from enum import Enum, auto
from functools import cached_property

import numpy as np

from parlep.integrators.crk.convergence import recent_contraction_rate
from parlep.integrators.crk.single import Corrections, SingleStages
from parlep.integrators.crk.stages import Stages
from parlep.models.spectral.model import SpectralModel

NOISE = 3e-7  # a few units of single-precision round-off: the smallest correction that its sweeps still get right
LOOSE, LOOSE_IF_STIFF = 2e-7, 2e-6  # a solve that stops at such a correction needs no sweep in double
FEWEST_POINTS = 2**14  # on fewer, the further passes cost more in calls and in compiling than they save
FEWEST_STAGES = 3  # with fewer, the copies of the state outweigh what the sweeps save, in time and in memory
_USUAL_RATE = 0.1  # of contraction, until two corrections have shown it


class Sweep(Enum):
    SINGLE = auto()  # on a copy of the stages
    DOUBLE = auto()
    CORRECTION = auto()  # in single precision, after one in double


def suits(model: SpectralModel, stages: int) -> bool:
    """Whether the force is W·ψ and all else is diagonal in the modes, on a grid that is large enough."""
    is_plain = model.force.is_plain and not (model.modes.is_matrix or model.mean_fields or model.hamiltonian.operators)
    return is_plain and model.fft != "fftw" and stages >= FEWEST_STAGES and math.prod(model.grid.shape) >= FEWEST_POINTS


class MixedStages(Stages):
    """After `plan`, the sweeps move a copy of c or a correction to it. `settle` brings c up to date."""

    model: SpectralModel
    _tolerance = 0.0  # zero while all sweeps are plain
    _next = Sweep.DOUBLE
    _in_double = 0  # the number of the last sweep in double
    _pending: Sweep | None = None  # whose result is not yet in c

    def plan(self, tolerance: float, is_stiff: bool) -> Stages:
        """Prepare for a solve that stops at a correction of this size, and return the stages that take the guess.

        The round-off of single precision is white. Sweeps remove such noise slowly, above all where a potential
        `is_stiff`, so it may enter the stages themselves only if it is below the tolerance.
        """
        self._tolerance, self._pending, self._next = 0.0, None, Sweep.DOUBLE
        self._sizes: list[float] = []
        if not 1e-150 < self.scale < 1e150:  # beyond those, the scale of the densities is no number
            return self
        self._tolerance = tolerance
        starts_in_single = tolerance >= (LOOSE_IF_STIFF if is_stiff else LOOSE)
        self._single.follow(self._size, with_source=starts_in_single)
        if not starts_in_single:
            return self
        self._next = self._pending = Sweep.SINGLE
        return self._single

    def sweep(self, more: bool = True) -> float:
        if not self._tolerance:
            return super().sweep(more)
        kind, self._next = self._next, self._following()
        if kind is Sweep.SINGLE:
            correction = self._single.sweep(more and self._next is kind) / float(self._single.factor)
            self.norms, self.sweeps = self._single.norms / self._single.factor, self.sweeps + 1
        elif kind is Sweep.CORRECTION:
            correction = self._corrections.sweep(more and self._next is kind)
            self.sweeps += 1
        else:
            correction = self._sweep_in_double(more)
        self._sizes.append(correction / self.scale)
        return correction

    def _following(self) -> Sweep:
        """The kind of sweep after the next. It is chosen in advance, so that one pass ends one and begins the other."""
        sizes = self._sizes
        if self._next is Sweep.DOUBLE or not sizes:
            return Sweep.SINGLE if self._next is Sweep.SINGLE else Sweep.CORRECTION
        rate = recent_contraction_rate(sizes) if len(sizes) > 1 else _USUAL_RATE
        expected = sizes[-1] * rate**2
        if self._next is Sweep.CORRECTION:
            is_resolved = max(expected, self._tolerance) > NOISE * sizes[self._in_double]
        else:
            is_resolved = rate < 0.5 or sizes[-1] > 3 * NOISE
        return self._next if is_resolved else Sweep.DOUBLE

    def _sweep_in_double(self, more: bool) -> float:
        self._update()
        if not more:
            self._next = Sweep.DOUBLE
            return super().sweep(more)
        self._solve()
        self._pending, self._in_double = Sweep.CORRECTION, len(self._sizes)
        return self._corrections.start(more)

    def settle(self) -> None:
        self._update()
        self._tolerance = 0.0

    def move_to(self, vector: np.ndarray | float) -> None:
        self._tolerance, self._pending = 0.0, None
        super().move_to(vector)

    def _update(self) -> None:
        """Bring c up to date."""
        if self._pending:
            self.visit([self._single.widening() if self._pending is Sweep.SINGLE else self._corrections.adding()])
        self._pending = None

    @cached_property
    def _single(self) -> SingleStages:
        return SingleStages(self.model, self)

    @cached_property
    def _corrections(self) -> Corrections:
        return Corrections(self._single)
