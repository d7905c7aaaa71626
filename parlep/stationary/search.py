"""The search for a ground state: its checks, its loop, and when it is over."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.base.memory import available_bytes
from parlep.base.workers import Workers, aligned
from parlep.equations.base import Equation
from parlep.equations.nls import NLS
from parlep.errors import InputError, SolveError, log
from parlep.integrators.memory import INTERPRETER_BYTES
from parlep.integrators.solver import Solver
from parlep.models import pick
from parlep.models.spectral.model import SpectralModel
from parlep.models.start import set_initial
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.stationary import existence
from parlep.stationary.descent import Descent
from parlep.stationary.landscape import Landscape
from parlep.stationary.result import GroundState, UnfinishedError

MAX_ITERATIONS = 20_000
_REFRESH_EVERY = 25  # iterations; and each of the first few, while the guess is still far off
_FIELD_COPIES = 13
_SECONDS_BETWEEN_LINES = 10.0


def ground_state(
    grid: Mesh,
    equation: Equation,
    *,
    initial: Any,
    normalize: Any = None,
    tolerance: float | str = "round-off",
    max_iterations: int = MAX_ITERATIONS,
    fft: str = "auto",
    threads: int = 1,
    stop: Callable[[], bool] | None = None,
) -> GroundState:
    """Go downhill in energy from the guess `initial` to the nearest minimum, keeping each field's charge. Collective.

    `initial` and `normalize` are as for a `Simulation`, and what depends on t is taken at t = 0. A number as
    `tolerance` bounds the residual ‖Hψ - μψ‖ / ‖ψ‖. Raises SolveError if there is no minimum. It does so too, with
    the state reached as the error's `state`, after `max_iterations` or once `stop()` is true on any rank.
    """
    solver = Solver(tolerance=tolerance, max_iterations=max_iterations, fft=fft)
    land = _landscape(grid, equation, initial, normalize, solver.fft, checks.count(threads, "threads", 1, 1024))
    existence.require_well(land)
    search = _Search(land, None if isinstance(solver.tolerance, str) else solver.tolerance)
    with np.errstate(all="ignore"):
        stopped = search.run(solver.max_iterations, stop or (lambda: False))
        concerns = {} if stopped else _judged(land)
    result = GroundState(land, search.iterations)
    if not (search.converged or search.stalled):
        remedy = "" if stopped else "; raise solver.max_iterations, or set a larger solver.tolerance"
        what = "was stopped" if stopped else "has not converged"
        raise UnfinishedError(
            f"the search {what} after {result.iterations} iterations, at a residual of {result.residual:.1e}{remedy}",
            result,
        )
    if search.stalled:
        grid.team.warn(
            f"the residual stalled at {result.residual:.1e}, above round-off: the energy is all but flat in some "
            "direction, as when only the grid keeps vortices from turning together; more points may lower it"
        )
    for message in concerns.values():
        grid.team.warn(message)
    return result


def _landscape(grid: Mesh, equation: Equation, initial: Any, normalize: Any, fft: str, threads: int) -> Landscape:
    if not isinstance(equation, NLS):
        raise InputError('equation.kind: a ground state has a fixed charge, which only the kind "nls" has')
    if not isinstance(grid, Grid):
        raise InputError(
            "grid.x.cells: ground states need a Fourier grid; give points, and a steep potential for walls"
        )
    pick.check(equation, grid)
    existence.require_dispersion(equation)
    _check_memory(grid, equation)
    model = SpectralModel(equation, grid, 1, Workers(threads), fft)
    psi = aligned((len(equation.fields), *grid.local_shape), complex)
    set_initial(psi, model, equation, {} if initial is None else initial, normalize)
    for name, charge in model.measure(psi, 0.0).charges.items():
        if not charge > 1e-200:
            raise InputError(f"initial.{name}: has no charge, and the search keeps the charge; give a guess that has")
    with np.errstate(all="ignore"):
        return Landscape(model, psi)


def _check_memory(grid: Grid, equation: NLS) -> None:
    points = math.prod(-(-n // cut) for n, cut in zip(grid.shape, grid.rank_grid(grid.team.size), strict=True))
    need = INTERPRETER_BYTES + points * (
        16 * _FIELD_COPIES * len(equation.fields) + pick.extra_bytes(equation, grid, 0)
    )
    if need > (room := available_bytes(grid.team)):
        raise InputError(
            f"too little memory: the search needs {need / 2**30:.3g} GiB on each rank, and {room / 2**30:.3g} GiB is "
            "available; use more nodes, or fewer points: a run interpolates a coarser ground state"
        )


def _judged(land: Landscape) -> dict[str, str]:
    """Refuse a minimum that exists only on the grid, and return the warnings about one that is poorly resolved."""
    concerns = land.model.concerns(land.psi, 0.0)
    existence.require_held(land)
    if "tail" in concerns:
        existence.refuse_collapse(land)
    return concerns


class _Search:
    """Steps until the residual is at the tolerance or at round-off; or, with no tolerance, until it has stalled.

    A stall is a long stretch that neither halves a small residual nor lowers the energy noticeably. The search then
    creeps along a flat valley, with a residual that jumps about, and so it ends on the best state of that stretch.
    """

    def __init__(self, land: Landscape, tolerance: float | None) -> None:
        self._land, self._tolerance, self._descent = land, tolerance, Descent(land)
        self.iterations, self.converged, self.stalled = 0, False, False
        self._best, self._best_size = land.psi.copy(), math.inf
        self._since, self._size_then, self._fall = 0, math.inf, 0.0
        self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

    def run(self, most: int, stop: Callable[[], bool]) -> bool:
        """Returns whether it was stopped."""
        land, stopped = self._land, False
        while not (self._is_over() or self.iterations == most or (stopped := bool(land.grid.team.max(stop())))):
            self._fall += self._descent.step()
            self.iterations += 1
            if self.iterations < 4 or self.iterations % _REFRESH_EVERY == 0:
                land.refresh()
            self._report()
        if self.stalled:
            land.psi[...] = self._best
        land.refresh()
        return stopped

    def _is_over(self) -> bool:
        land = self._land
        size = float((land.size / land.scale).max())
        if not math.isfinite(size):
            raise SolveError(
                f"the energy's slope is not finite after {self.iterations} iterations; look for an interaction that "
                "is singular, or that falls without bound, at some density"
            )
        self.converged = bool((land.size <= np.maximum(2 * land.round_off, self._tolerance or 0)).all())
        has_fallen = self._fall > 1e-7 * (land.scale @ land.charges)
        if has_fallen or size < self._best_size:
            self._best[...], self._best_size = land.psi, size
        if has_fallen or size < self._size_then / 2:
            self._since, self._size_then, self._fall = self.iterations, size, 0.0
        is_idle = self.iterations - self._since > max(300, self._since // 3) and self._best_size < 1e-6
        self.stalled = is_idle and self._tolerance is None and not self.converged
        return self.converged or self.stalled

    def _report(self) -> None:
        if self._land.grid.team.rank == 0 and time.monotonic() > self._next_line:
            log.info(f"iteration {self.iterations}, residual {self._land.size.max():.1e}")
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
