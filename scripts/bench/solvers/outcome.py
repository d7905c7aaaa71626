"""What every solver returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..problems import Problem
from ..process import BenchmarkError


@dataclass(frozen=True)
class Outcome:
    """The field at the end, and the seconds of stepping alone: no compilation, planning or output."""

    psi: np.ndarray
    seconds: float


Solver = Callable[[Problem, int], Outcome]


class StepTooLargeError(BenchmarkError):
    """The solver gave up at this step size."""
