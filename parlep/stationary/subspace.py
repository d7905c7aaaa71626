"""The lowest modes of a `Linearised` equation, by a locally optimal block iteration.

This is Knyazev's LOBPCG for the pencil L z = σ J z, where J multiplies a state by i. Each iteration finds the modes
within the span of the last ones, of their last changes, and of their preconditioned residuals. SciPy's version needs a
definite pencil and whole vectors, and a block method is needed to find every copy of a repeated frequency.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from parlep.errors import SolveError
from parlep.stationary.guesses import white_noise
from parlep.stationary.linearised import Linearised, real_rows
from parlep.stationary.loop import Lines
from parlep.stationary.ritz import Ritz, orthonormal, ritz_modes

MOST_UNSTABLE = 200  # modes that are no plain oscillation; all must be kept, or they come back as false ones
_POINTS_AT_ONCE = 2048  # of each state, so that a change of basis works in cache and in place


def spare_modes(count: int) -> int:
    """How many more than are wanted to carry along. The highest converge by their distance to the first left out."""
    return 3 + count // 8


class Subspace:
    """Orthonormal states, their images under L, and the matrices of L and J among them. Collective."""

    def __init__(self, operator: Linearised, reserve: Callable[[int], None]) -> None:
        self._operator, self._reserve = operator, reserve
        self._states, self._images = (np.empty((0, *operator.shape), complex) for _ in range(2))
        self.L, self.J = np.empty((0, 0)), np.empty((0, 0))

    @property
    def size(self) -> int:
        return len(self.L)

    def room(self, count: int) -> np.ndarray:
        """Where to put so many states that `extend` is to add."""
        size = self.size
        if size + count > len(self._states):
            capacity = max(size + count, 3 * count)
            self._reserve(2 * capacity + count)
            for name in ("_states", "_images"):
                larger = np.empty((capacity, *self._operator.shape), complex)
                larger[:size] = getattr(self, name)[:size]
                setattr(self, name, larger)
        return self._states[size : size + count]

    def extend(self, count: int) -> int:
        """Add what is new in the first states of `room`, and return how many that makes."""
        operator, size = self._operator, self.size
        for _ in range(3):
            new = self._states[size : size + count]
            operator.project(new)
            overlaps = operator.overlaps(self._states[: size + count], new)
            old, own = overlaps[:size], overlaps[size:]
            norms = np.sqrt(np.maximum(own.diagonal(), np.finfo(float).tiny))
            sizes, vectors = operator.team.broadcast(np.linalg.eigh((own - old.T @ old) / np.outer(norms, norms)))
            keep = sizes > 1e-13
            mixture = vectors[:, keep] / np.sqrt(sizes[keep]) / norms[:, None]
            _combine(self._states, np.concatenate([-old @ mixture, mixture]), size)
            count = int(keep.sum())
            if not count or sizes[keep].min() > 1e-4:  # else round-off has spoiled the orthogonality
                break
        states, images = self._states[: size + count], self._images[size : size + count]
        np.multiply(states[size:], 1j, out=images)
        J = operator.overlaps(states, images)
        for state, image in zip(states[size:], images, strict=True):
            operator.apply(state, image)
        operator.project(images)
        self.L, self.J = _bordered(self.L, operator.overlaps(states, images), 1), _bordered(self.J, J, -1)
        return count

    def restrict(self, columns: np.ndarray) -> None:
        """Keep only these orthonormal combinations of the states."""
        _combine(self._states, columns)
        _combine(self._images, columns)
        self.L, self.J = columns.T @ self.L @ columns, columns.T @ self.J @ columns

    def states(self, columns: np.ndarray) -> np.ndarray:
        return (columns.T @ real_rows(self._states[: self.size])).view(complex).reshape(-1, *self._operator.shape)

    def residuals(self, modes: list[Ritz], used: int) -> np.ndarray:
        """Put L z - σ J z for each mode's `columns` in `room`. They involve only the first `used` states."""
        z = np.transpose([column[:used] for mode in modes for column in mode.columns])
        turned = [mode._replace(z=mode.sigma * mode.z) for mode in modes]
        sigma_z = np.transpose([column[:used] for mode in turned for column in mode.columns])
        out = self.room(z.shape[1])
        rows, states, images = real_rows(out), real_rows(self._states[:used]), real_rows(self._images[:used])
        for start in range(0, rows.shape[1], _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            rows[:, part] = z.T @ images[:, part] - (1j * (sigma_z.T @ states[:, part]).view(complex)).view(float)
        return out


def _combine(states: np.ndarray, columns: np.ndarray, first: int = 0) -> None:
    """Overwrite the states from `first` on with these combinations of the leading ones."""
    rows, (used, made) = real_rows(states), columns.shape
    for start in range(0, rows.shape[1], _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        rows[first : first + made, part] = columns.T @ rows[:used, part]


def _bordered(matrix: np.ndarray, columns: np.ndarray, sign: int) -> np.ndarray:
    """A symmetric or antisymmetric matrix with more columns, and the rows that go with them."""
    old, new = columns[: len(matrix)], columns[len(matrix) :]
    return np.block([[matrix, old], [sign * old.T, (new + sign * new.T) / 2]])


class BlockIteration:
    """Finds `count` modes, whose residuals ‖L z - σ J z‖ / ‖z‖ are at most `tolerance`·|σ|. Collective."""

    def __init__(self, operator: Linearised, count: int, tolerance: float, reserve: Callable[[int], None]) -> None:
        land = operator.land
        self._operator, self._count, self._tolerance = operator, count, tolerance
        self.space, self.iterations = Subspace(operator, reserve), 0
        self._noise = float((land.here.size + 10 * land.round_off).max())
        self._shift = float(land.kinetic.max()) / np.exp(1.0)  # of the size of the low modes, and equal to none
        # A broken symmetry's mode is a double root, which an error ε in L moves by √ε. The grid breaks them a little.
        self.zero = max(3 * float(np.sqrt(land.scale.max() * self._noise)), 1e-4 * float(land.kinetic.min()))

    def run(self, most: int) -> list[Ritz]:
        """The modes, zero modes and twins included, as combinations of the states of `space`."""
        space, team, lines = self.space, self._operator.team, Lines(self._operator.team)
        self._start()
        settled = 0  # the leading states span the modes of the last iteration
        moving = np.ones(0, bool)
        while True:
            found = team.broadcast(ritz_modes(space.L, space.J, self._shift, self.zero) if team.rank == 0 else [])
            modes, wanted = self._chosen(found)
            moving = np.concatenate([moving, np.ones(len(modes), bool)])[: len(modes)]
            modes, settled = self._restart(modes, moving, settled)
            residuals = space.residuals(modes, settled)
            errors = self._errors(modes, residuals)
            if (errors[:wanted] <= 1).all() and sum(mode.counts for mode in modes) >= self._count:
                return modes[:wanted]
            done = sum(mode.counts for mode, error in zip(modes[:wanted], errors, strict=False) if error <= 1)
            progress = f"{min(done, self._count)} of {self._count} modes have converged"
            if self.iterations == most:
                raise SolveError(f"only {progress} after {most} iterations; raise the limit, or loosen the tolerance")
            lines.offer(f"iteration {self.iterations}, {progress}")
            moving, self.iterations = errors > 1, self.iterations + 1
            active = np.flatnonzero(np.repeat(moving, [len(mode.columns) for mode in modes]))
            for place, index in enumerate(active):
                self._operator.precondition(residuals[index])
                residuals[place] = residuals[index]
            if not space.extend(len(active)) and not self._start():
                raise SolveError(f"only {progress}, and the grid has no more to try; ask for fewer")

    def _start(self) -> int:
        """Add smooth random states, each with i times itself. Returns how many were new."""
        operator, pairs = self._operator, self._count + spare_modes(self._count)
        states = self.space.room(2 * pairs)
        for j, state in enumerate(states[:pairs]):
            white_noise(operator.land, self.iterations * pairs + j, state)
            operator.precondition(state)
            np.multiply(state, 1j, out=states[pairs + j])
        return self.space.extend(2 * pairs)

    def _chosen(self, found: list[Ritz]) -> tuple[list[Ritz], int]:
        """The modes to keep, and how many of the first of them must converge."""
        odd = [mode for mode in found if not mode.is_plain]
        counted = sum(mode.counts for mode in odd)
        if counted > max(MOST_UNSTABLE, self._count):
            raise SolveError(
                f"the state is far from a minimum of the energy: over {MOST_UNSTABLE} of its modes are unstable or "
                "have negative energy; a smaller box has fewer"
            )
        plain = max(self._count - counted, 1)  # one at least, as a sign that all below it have been found
        kept = [mode for mode in found if mode.is_plain][: plain + spare_modes(self._count)]
        return odd + kept, len(odd) + plain

    def _restart(self, modes: list[Ritz], moving: np.ndarray, settled: int) -> tuple[list[Ritz], int]:
        """Shrink the space to the modes and the last changes of those that move. Returns them in the new basis."""
        team = self._operator.team
        columns = np.transpose([column for mode in modes for column in mode.columns])
        changes = columns[:, np.repeat(moving, [len(mode.columns) for mode in modes])]
        changes[:settled] = 0
        span = orthonormal(columns)
        span, basis = team.broadcast((span, np.hstack([span, orthonormal(changes, span)])))
        self.space.restrict(basis)
        return [mode._replace(z=basis.T @ mode.z) for mode in modes], span.shape[1]

    def _errors(self, modes: list[Ritz], residuals: np.ndarray) -> np.ndarray:
        """Each mode's residual, over what is allowed."""
        team = self._operator.team
        squares = team.sum([row @ row for row in real_rows(residuals)])
        firsts = np.cumsum([0, *(len(mode.columns) for mode in modes[:-1])])
        sizes = np.sqrt(np.add.reduceat(squares, firsts)) / [np.linalg.norm(mode.z) for mode in modes]
        allowed = [self.zero if mode.is_zero else self._tolerance * abs(mode.sigma) + self._noise for mode in modes]
        return team.max(sizes / allowed)
