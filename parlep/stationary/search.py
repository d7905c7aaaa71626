"""The search for a ground state: its checks, its starts, and what it says of the result."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.base.memory import available_bytes
from parlep.base.workers import Workers, aligned
from parlep.equations.base import Equation
from parlep.equations.nls import NLS
from parlep.errors import InputError, log
from parlep.integrators.drives import jump_at_start
from parlep.integrators.memory import INTERPRETER_BYTES
from parlep.integrators.solver import Solver
from parlep.models import pick
from parlep.models.schroedinger import density
from parlep.models.spectral.model import SpectralModel
from parlep.models.start import Total, scaling, set_initial
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.stationary import existence, guesses
from parlep.stationary.charges import HeldCharges
from parlep.stationary.descent import Descent
from parlep.stationary.landscape import Landscape
from parlep.stationary.loop import Outcome, Search
from parlep.stationary.result import GroundState, UnfinishedError

MAX_ITERATIONS = 20_000
_FIELD_COPIES = 16
_SHAKE, _STEPS_FROM_A_SADDLE = 0.02, 40
_SETTLED = 1e-5  # a residual, in units of the landscape's scale, at which starts can be compared by their energy


def ground_state(
    grid: Mesh,
    equation: Equation,
    *,
    initial: Any,
    normalize: Any = None,
    normalize_total: Any = None,
    starts: int = 1,
    tolerance: float | str = "round-off",
    max_iterations: int = MAX_ITERATIONS,
    fft: str = "auto",
    threads: int = 1,
    stop: Callable[[], bool] | None = None,
) -> GroundState:
    """Go downhill in energy from the guess `initial` to the nearest minimum at fixed charge. Collective.

    `initial`, `normalize` and `normalize_total` are as for a `Simulation`. The charges that the equation conserves are
    held; with `normalize_total`, only their total. What depends on t is taken at t = 0. With several `starts` the
    lowest minimum is kept. A number as `tolerance` bounds the residual ‖Hψ - μψ‖/(ħ‖ψ‖).

    Raises SolveError if there is no minimum. It does so too, with the state reached as the error's `state`, after
    `max_iterations` or once `stop()` is true on any rank.
    """
    solver = Solver(tolerance=tolerance, max_iterations=max_iterations, fft=fft)
    starts, threads = checks.count(starts, "starts", 1, 10_000), checks.count(threads, "threads", 1, 1024)
    with np.errstate(all="ignore"):
        land = landscape(grid, equation, initial, scaling(normalize, normalize_total), solver.fft, threads)
        return minimise(land, starts, solver, stop or (lambda: False))


def minimise(land: Landscape, starts: int, solver: Solver, stop: Callable[[], bool]) -> GroundState:
    warnings = _warnings_at_start(land)
    for message in warnings:
        land.grid.team.warn(message)
    existence.require_well(land)
    confined = existence.confined_axes(land)
    search = Search(land, solver.max_iterations, stop)
    search.iterations = guesses.reshape(land, solver.max_iterations, search.is_stopped)
    tolerance = None if isinstance(solver.tolerance, str) else solver.tolerance
    energies = _try_starts(search, starts, tolerance) if starts > 1 else []
    outcome = search.run(tolerance)
    concerns = [] if outcome is Outcome.STOPPED else _judged(land, confined)
    if outcome is Outcome.CONVERGED and len(land.psi) > 1 and _is_saddle(search):
        concerns.append(
            "the state is stationary but no minimum: the search has kept a symmetry of the guess, such as equal "
            "fields; for the ground state use --starts 4, or give the fields different guesses"
        )
    residual = land.residual
    if outcome is Outcome.STALLED:
        concerns.insert(
            0,
            f"the residual stalled at {residual:.1e}, above round-off: the energy is all but flat in some direction, "
            "as when only the grid keeps vortices from turning together; more points may lower it",
        )
    result = GroundState(land, search.iterations, energies, warnings + concerns)
    if outcome in (Outcome.STOPPED, Outcome.EXHAUSTED):
        what, remedy = "has not converged", "; raise solver.max_iterations, or set a larger solver.tolerance"
        if outcome is Outcome.STOPPED:
            what, remedy = "was stopped", ""
        raise UnfinishedError(
            f"the search {what} after {result.iterations} iterations, at a residual of {residual:.1e}{remedy}", result
        )
    for message in concerns:
        land.grid.team.warn(message)
    return result


def _try_starts(search: Search, starts: int, tolerance: float | None) -> list[float]:
    """Search from each start until its energy has settled, and go to the lowest. Returns the energies."""
    land, others = search.land, None
    best, energies = land.psi.copy(), []
    for number in range(starts):
        if others:
            land.start_from(others.make(energies))
        outcome = search.run(tolerance, _SETTLED)
        energies.append(land.energy(land.psi))
        if energies[-1] == min(energies):
            best[...] = land.psi
        if outcome is Outcome.STOPPED:
            break
        if land.grid.team.rank == 0:
            log.info(f"start {number + 1} of {starts}: energy {energies[-1]:.9g}")
        others = others or guesses.OtherStarts(land)
    land.start_from(best)
    return energies


def _is_saddle(search: Search) -> bool:
    """Whether a few steps from the state, slightly shaken, lead below it.

    That is asked only of several fields. One guess for them all is an easy slip, whereas a vortex or a node is meant.
    """
    land = search.land
    psi, size = land.psi.copy(), land.here.size
    below = land.energy(psi) - (size + 1e-10 * land.scale + 100 * land.round_off) @ land.here.charges
    land.start_from(psi + _SHAKE * guesses.smooth_noise(land, 0) * np.sqrt(density(psi).sum(axis=0) / len(psi)))
    descent, is_lower = Descent(land), False
    for _ in range(_STEPS_FROM_A_SADDLE):
        descent.step()
        is_lower = land.energy(land.psi) < below
        if is_lower or (land.here.size < _SETTLED * land.scale).all() or search.is_stopped():
            break
    land.start_from(psi)
    return bool(is_lower)


def check_kinds(grid: Mesh, equation: Equation) -> tuple[Grid, NLS]:
    if not isinstance(equation, NLS):
        raise InputError('equation.kind: a ground state has a fixed charge, which only the kind "nls" has')
    if not isinstance(grid, Grid):
        raise InputError(
            'grid.x.cells: ground states need a spectral grid; give points, with boundary = "dirichlet" for walls'
        )
    pick.check(equation, grid)
    return grid, equation


def landscape(grid: Mesh, equation: Equation, initial: Any, normalize: Any, fft: str, threads: int) -> Landscape:
    """The energy at the guess, or a refusal."""
    grid, equation = check_kinds(grid, equation)
    check_memory(
        grid, equation, _FIELD_COPIES, "use more nodes, or fewer points: a run interpolates a coarser ground state"
    )
    model = SpectralModel(equation, grid, 1, Workers(threads), fft)
    psi = aligned((len(equation.fields), *grid.local_shape), complex)
    set_initial(psi, model, equation, {} if initial is None else initial, normalize)
    land = Landscape(model, psi, np.ones((1, len(psi))) if isinstance(normalize, Total) else equation.conserved_charges)
    for name, charge in zip(equation.fields, land.held.pooled(land.held.target), strict=True):
        if not charge > 1e-200:
            raise InputError(f"initial.{name}: has no charge, and the search keeps the charge; give a guess that has")
    existence.require_dispersion(land)
    land.start_from(psi)
    return land


def check_memory(grid: Grid, equation: NLS, copies: int, remedy: str) -> None:
    """Refuse work that keeps more copies of the fields than there is room for."""
    points = math.prod(-(-n // cut) for n, cut in zip(grid.shape, grid.rank_grid(grid.team.size), strict=True))
    need = INTERPRETER_BYTES + points * (16 * copies * len(equation.fields) + pick.extra_bytes(equation, grid, 0))
    if need > (room := available_bytes(grid.team)):
        raise InputError(
            f"too little memory: the search needs {need / 2**30:.3g} GiB on each rank, and {room / 2**30:.3g} GiB is "
            f"available; {remedy}"
        )


def _warnings_at_start(land: Landscape) -> list[str]:
    equation = land.model.equation
    found = [*equation.warnings, jump_at_start(land.model)]
    conserved = HeldCharges(equation.conserved_charges, land.held.target)
    if not all(map(conserved.holds, land.held.rows)):
        found.append(
            "initial.normalize_total: the equation does not conserve the total charge, so the state of least energy at "
            "that total will not stand still; use normalize, which holds what the equation conserves"
        )
    return [message for message in found if message]


def _judged(land: Landscape, confined_at_first: set[str]) -> list[str]:
    """Refuse a minimum that exists only on the grid, and return the warnings about one that depends on the grid."""
    concerns = land.concerns(land.psi)
    existence.require_held(land)
    if "tail" in concerns:
        existence.refuse_collapse(land)
    if "edge" not in concerns and (message := existence.unbound(land, confined_at_first)):
        concerns["unbound"] = message
    return list(concerns.values())
