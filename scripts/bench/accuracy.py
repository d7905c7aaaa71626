"""Reference solutions, and the least effort at which a rival meets a target error. Both are cached.

They are worked out on one tile of a periodic solution, where the relative error is that of the whole grid.
"""

import functools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .cache import cached_path
from .problems import Problem, relative_error
from .process import BenchmarkError, say
from .solvers.rivals import Rival
from .solvers.splitstep import BLANES_MOAN_6

_MOST_TRIALS = 20


def _cached(name: str) -> Path:
    here = Path(__file__).parent
    sources = [here / "accuracy.py", here / "problems.py", *sorted(here.glob("solvers/*.*"))]
    sources = [source for source in sources if not source.name.startswith("parlep")]
    return cached_path(name, *(source.read_text() for source in sources))


@functools.cache
def reference(problem: Problem) -> np.ndarray:
    """The field at the end, from a sixth-order split-step that is checked against a run with twice its step."""
    tile, path = problem.tile(), _cached(f"{problem.name}.npy")
    if not path.exists():
        say(f"computing the reference for {problem.name} (once)")
        coarse, fine = (BLANES_MOAN_6(tile, steps).psi for steps in (tile.reference_steps // 2, tile.reference_steps))
        if not (gap := relative_error(coarse, fine)) <= tile.reference_error:
            raise BenchmarkError(f"the reference for {problem.name} has not converged: two runs differ by {gap:.1e}")
        np.save(unfinished := path.with_suffix(".part.npy"), fine)
        unfinished.replace(path)
    corner = (problem.points - tile.points) // 2
    return np.roll(np.tile(np.load(path), (problem.tiles, problem.tiles)), corner, axis=(0, 1))


def error_at(rival: Rival, problem: Problem, effort: int) -> float:
    tile, path = problem.tile(), _cached(f"{problem.name}, {rival.name}, {effort}.txt")
    if not path.exists():
        path.write_text(repr(relative_error(rival.solve(tile, effort).psi, reference(tile))))
    return float(path.read_text())


def projected_effort(effort: int, error: float, order: int, target: float) -> int:
    return math.ceil(effort * (error / target) ** (1 / order))


def least_effort(error_of: Callable[[int], float], start: int, order: int, target: float) -> int:
    """The least effort with an error of at most `target`, to within 1%, for an error that falls as effort^-order."""
    too_little, enough, effort = 0, math.inf, start
    for _ in range(_MOST_TRIALS):
        error = error_of(effort)
        if error <= target:
            enough = effort
        else:
            too_little = effort
        if enough - too_little <= max(1, too_little // 100):
            return int(enough)
        guess = projected_effort(effort, error, order, target) if math.isfinite(error) else 2 * effort
        effort = int(min(max(guess, too_little + 1), enough - 1, 2 * effort))
    raise BenchmarkError(f"no effort near {start} gave an error of {target:g}; the last trial gave {error:.1e}")
