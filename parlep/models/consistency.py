"""What all searches for a start that satisfies the constraints share: the iteration, and the report on it."""

from collections.abc import Callable, Sequence

import numpy as np

from parlep.base.team import Team
from parlep.errors import InputError

SOLVED = 1e-9  # the largest residual of a constraint, relative to its terms, that counts as none
UNSOLVED = (
    "initial: no solution of the constraints was found near this data; look for a field outside the domain of S, "
    "or give every field a value that satisfies them"
)


def relax(team: Team, unknowns: np.ndarray, correction: Callable[[], np.ndarray], fields: int, most: int = 200) -> None:
    """Add corrections to the unknowns until only round-off is left. Aitken's factor damps a stiff nonlinearity.

    Only the first `fields` rows of the unknowns are watched: the others follow from them, or do not matter.
    """

    def dot(a: np.ndarray, b: np.ndarray) -> float:
        return float(team.sum(np.vdot(a[:fields], b[:fields]).real))

    factor, last, best, idle = 1.0, None, np.inf, 0
    for _ in range(most):
        step = correction()
        size, scale = dot(step, step), dot(unknowns, unknowns)
        best, idle = (size, 0) if 1e-31 * scale < size < best / 4 else (best, idle + 1)
        # A field that is small in its units may lag behind the round-off of the others, by a correction or two.
        if not size < np.inf or (idle > 1 and size <= 1e-22 * scale):
            return
        if last is not None and size > 1e-28 * scale and (change := dot(last - step, last - step)):
            factor = min(abs(factor * dot(last, last - step) / change), 1.5)
        unknowns += factor * step
        last = step


def relative_changes(team: Team, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The 2-norm of each field's change over that of the field. A field that is only round-off does not count."""
    squares = [[np.vdot(each, each).real for each in (b - a, a, b)] for a, b in zip(before, after, strict=True)]
    norms = np.sqrt(team.sum(squares))
    return norms[:, 0] / (norms[:, 1:].max(axis=1) + 1e-6 * norms.max() + 1e-300)


def report(team: Team, names: Sequence[str], changes: np.ndarray, notice: float, limit: float) -> None:
    """Refuse a start in which a given field is off its constraints by more than `limit`; warn above `notice`."""
    name, change = names[int(changes.argmax())], changes.max()
    if change > limit:
        raise InputError(
            f"initial.{name}: violates a constraint, by {change:.1e} of its size; leave it out if the constraints fix "
            "it, or else correct it or refine the grid"
        )
    if change > notice:
        team.warn(f"initial.{name} was changed by {change:.1e} of its size, to satisfy the constraints on this grid")


def no_solution(place: str, pinned: Sequence[str]) -> InputError:
    return InputError(
        f"initial: the system has no solution at {place} for this data. There the equations fix {' and '.join(pinned)} "
        "only up to a constant, and a periodic solution needs data with no part in that mode, as KdV needs a wave of "
        "zero mean; subtract that part"
    )
