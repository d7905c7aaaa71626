"""The loop of the search for a ground state, and when it is over."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from parlep.base.team import Team
from parlep.errors import SolveError, log
from parlep.stationary.descent import Descent
from parlep.stationary.landscape import Landscape

_SURVEY_EVERY = 25  # iterations; and each of the first few, while the guess is still far off
_SECONDS_BETWEEN_LINES = 10.0
_LOOSEST = 1e-2  # of the landscape's scale, so that a tolerance meant for other units does not accept the guess


class Outcome(Enum):
    CONVERGED = auto()
    STALLED = auto()
    EXHAUSTED = auto()
    STOPPED = auto()


class Lines:
    """Logs progress on rank 0, now and then."""

    def __init__(self, team: Team) -> None:
        self._next = time.monotonic() + _SECONDS_BETWEEN_LINES if team.rank == 0 else math.inf

    def offer(self, line: str) -> None:
        if time.monotonic() > self._next:
            log.info(line)
            self._next = time.monotonic() + _SECONDS_BETWEEN_LINES


class Search:
    """Counts `iterations` over all its runs, each of which may take `most`."""

    def __init__(self, land: Landscape, most: int, stop: Callable[[], bool]) -> None:
        self.land, self._most, self._stop = land, most, stop
        self.iterations, self._counted, self._stopped = 0, 0, False
        self._lines = Lines(land.grid.team)

    def is_stopped(self) -> bool:
        self._stopped = self._stopped or bool(self.land.grid.team.max(self._stop()))
        return self._stopped

    def run(self, tolerance: float | None, relative: float = 0.0) -> Outcome:
        """Step until the residual is at the tolerance or at round-off; or, with no tolerance, until it has stalled."""
        land, descent, stall = self.land, Descent(self.land), _Stall(self.land)
        steps, fall, outcome = 0, 0.0, None
        while outcome is None:
            self._require_finite()
            asked = np.clip((tolerance or 0) * land.model.hbar, relative * land.scale, _LOOSEST * land.scale)
            if (land.here.size <= np.maximum(2 * land.round_off, asked)).all():
                outcome = Outcome.CONVERGED
            elif tolerance is None and stall.is_reached(steps, fall):
                land.start_from(stall.best)
                outcome = Outcome.STALLED
            elif self.iterations - self._counted >= self._most:
                outcome = Outcome.EXHAUSTED
            elif self.is_stopped():
                outcome = Outcome.STOPPED
            else:
                fall = descent.step()
                steps, self.iterations = steps + 1, self.iterations + 1
                if steps < 4 or steps % _SURVEY_EVERY == 0:
                    land.survey()
                self._lines.offer(f"iteration {self.iterations}, residual {land.residual:.1e}")
        self._counted = self.iterations
        land.survey()
        return outcome

    def _require_finite(self) -> None:
        land = self.land
        if (land.held.pooled(land.here.charges) < 1e-12 * land.held.pooled(land.held.target)).any():
            raise SolveError(
                "there is no minimum but the empty state: the equation conserves no charge that keeps the field from "
                "vanishing; to hold the total all the same, give initial.normalize_total"
            )
        if not np.isfinite(land.here.size / land.scale).all():
            raise SolveError(
                f"the energy's slope is not finite after {self.iterations} iterations; look for an interaction that "
                "is singular, or that falls without bound, at some density"
            )


class _Stall:
    """A long stretch that neither halves a small residual nor lowers the energy noticeably.

    The search then creeps along a flat valley, with a residual that jumps about, so it ends on that stretch's `best`.
    """

    def __init__(self, land: Landscape) -> None:
        self._land, self.best, self._best_size = land, land.psi.copy(), math.inf
        self._since, self._size_then, self._fall = 0, math.inf, 0.0

    def is_reached(self, steps: int, fall: float) -> bool:
        land = self._land
        size = float((land.here.size / land.scale).max())
        self._fall += fall
        has_fallen = self._fall > 1e-7 * (land.scale @ land.here.charges)
        if has_fallen or size < self._best_size:
            self.best[...], self._best_size = land.psi, size
        if has_fallen or size < self._size_then / 2:
            self._since, self._size_then, self._fall = steps, size, 0.0
        return steps - self._since > max(300, self._since // 3) and self._best_size < 1e-6
