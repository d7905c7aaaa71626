"""Telling when the energy has no minimum. On a finite grid it always has one, but that one may be the grid's doing."""

from __future__ import annotations

import numpy as np
import sympy

from parlep.errors import SolveError
from parlep.models.schroedinger import density
from parlep.models.spectral.model import SpectralModel
from parlep.space.grid import Grid
from parlep.stationary.landscape import Landscape
from parlep.terms.scope import WAVENUMBERS

# Factors by which a state is squeezed to see whether it collapses.
_SQUEEZES = (1.0, 1.01, *(4.0**power for power in range(1, 6)))
_EMPTY = 1e-2  # of the peak, in the density's profile along an axis


def require_dispersion(land: Landscape) -> None:
    """Refuse a kinetic energy that is least at the grid's highest wavenumbers."""
    grid, modes = land.grid, land.model.modes
    tops = [abs(grid.wavenumbers(axis)).max() for axis in range(len(grid.axes))]
    at_top = np.full(len(land.psi), np.inf)
    for lines in modes.transform.pieces:
        for k, top, points in zip(modes.transform.wavenumbers(lines), tops, grid.shape, strict=True):
            if points > 3:
                at_top = np.minimum(at_top, modes.symbol(lines).min(axis=(1, 2), initial=np.inf, where=abs(k) == top))
    for name in np.array(land.model.equation.fields)[grid.team.min(at_top) <= land.lowest]:
        raise SolveError(
            f"there is no minimum: the finest ripples in {name} that the grid holds cost the least energy; make "
            "equation.dispersion positive, or give the grid more points if the kinetic energy rises beyond them"
        )


def dispersions(land: Landscape) -> np.ndarray:
    """Each field's d, if its kinetic energy is d k² and lower powers; or else 0."""
    equation = land.model.equation
    bends = [
        sympy.Add(*(term.symbol(name) for term in equation.terms)).diff(WAVENUMBERS[0], 2) for name in equation.fields
    ]
    return np.array([float(bend) / 2 if bend.is_number else 0.0 for bend in bends])


def require_well(land: Landscape) -> None:
    """Refuse a rotation that leaves no well along x or along y, through the lowest point of a field's potential."""
    grid, equation = land.grid, land.model.equation
    if not (equation.rotation and dispersions(land).all()):
        return
    potentials = _potentials(land)
    for name, potential, effective in zip(equation.fields, potentials, potentials - _centrifugal(land), strict=True):
        centre = _lowest_point(land, potential)
        for axis in (0, 1):
            line = _line(land, effective, centre, axis)
            rim = np.minimum(np.maximum.accumulate(line), np.maximum.accumulate(line[::-1])[::-1])
            if (rim - line).max() <= 1e-12 * grid.team.max(abs(potential).max()):
                raise _flung_out(land, name, grid.axes[axis])


def require_held(land: Landscape) -> None:
    """Refuse a state that rotation has driven past any wells of the potential, as far as the grid lets it go.

    That is to the box's edge, or to where the wavenumber Ω r / (2 dispersion) of turning with the frame is the grid's
    highest.
    """
    grid, equation = land.grid, land.model.equation
    if not (equation.rotation and dispersions(land).all()):
        return
    effective = _potentials(land) - _centrifugal(land)
    for name, n, potential, d in zip(equation.fields, density(land.psi), effective, dispersions(land), strict=True):
        if grid.integrate(n) < 1e-12 * land.here.charges.sum():
            continue
        peak, lowest = _lowest_point(land, -n), _lowest_point(land, potential)
        for axis, i in enumerate(peak[:2]):
            slopes = np.diff(_line(land, potential, peak, axis))
            is_sliding = (slopes[:i] > 0).all() or (slopes[i:] < 0).all()
            wavenumber = abs(equation.rotation * grid.points[grid.axes[axis]][i]) / (2 * d)
            is_at_limit = wavenumber > 0.8 * grid.wavenumbers(1 - axis).max()
            if is_sliding or (is_at_limit and lowest[axis] in (0, grid.shape[axis] - 1)):
                raise _flung_out(land, name, grid.axes[axis])


def refuse_collapse(land: Landscape) -> None:
    """For a state that the grid does not resolve: refuse it if squeezing it lowers the energy without end.

    The state is squeezed together with its grid, about its peak. The potential is left out, since it does not resist a
    narrow state.
    """
    grid, free = land.grid, land.model.equation.replace(potential=0, rotation=0)
    peak = _lowest_point(land, -density(land.psi).sum(axis=0))
    centre = [grid.points[axis][i] for axis, i in zip(grid.axes, peak, strict=True)]
    energies: list[float] = []
    for squeeze in _SQUEEZES:
        sides = zip(centre, grid.bounds, grid.shape, strict=True)
        smaller = Grid(
            *((x + (low - x) / squeeze, x + (high - x) / squeeze, n) for x, (low, high), n in sides),
            boundary=grid.boundary,
            nyquist=grid.nyquist,
            comm=grid.team.comm,
        )
        model = SpectralModel(free, smaller, 1, land.model.transform.workers, "auto")
        energies.append(model.measure(land.psi * squeeze ** (len(centre) / 2), 0.0).energy)
        if len(energies) > 1 and energies[-1] >= energies[-2] > -np.inf:  # an overflow is a fall too
            return
    raise SolveError(
        "there is no minimum: the attraction makes the cloud collapse to the size of the grid's spacing, and its "
        "energy falls without bound; weaken the attraction or lower the charge"
    )


def confined_axes(land: Landscape) -> set[str]:
    """The axes along which the cloud leaves some part of the box all but empty."""
    grid, n, found = land.grid, density(land.psi).sum(axis=0), set()
    for axis, name in enumerate(grid.axes):
        profile = np.zeros(grid.shape[axis])
        profile[grid.local_slice[axis]] = n.sum(axis=tuple(set(range(n.ndim)) - {axis}))
        profile = grid.team.sum(profile)
        if profile.min() < _EMPTY * profile.max():
            found.add(name)
    return found


def unbound(land: Landscape, confined_at_first: set[str]) -> str | None:
    """A warning for a cloud that attracts itself, and has spread over the box all the same."""
    spread = sorted(confined_at_first - confined_axes(land))
    mean_field = land.diagonal(land.psi) - _potentials(land)
    if not spread or land.grid.integrate((mean_field * density(land.psi)).sum(axis=0)) >= 0:
        return None
    return (
        f"the cloud is not bound: it has spread over the whole box along {', '.join(spread)}, so its energy depends on "
        "the box; a droplet or a soliton needs more charge, a stronger attraction or a wider box"
    )


def _potentials(land: Landscape) -> np.ndarray:
    """W with no cloud, which counts a trap that is written into the interaction."""
    return land.diagonal(np.zeros_like(land.psi))


def _centrifugal(land: Landscape) -> np.ndarray:
    """Ω² (x² + y²) / (4 dispersion): what rotation takes from the potential."""
    equation, at = land.model.equation, land.grid.coordinates
    dispersion = land.each(dispersions(land))
    return equation.rotation**2 * (at["x"] ** 2 + at["y"] ** 2) / (4 * dispersion)


def _lowest_point(land: Landscape, block: np.ndarray) -> tuple[int, ...]:
    """The index in the whole grid of a field's least value."""
    local = np.unravel_index(block.argmin(), block.shape)
    index = tuple(int(i + part.start) for i, part in zip(local, land.grid.local_slice, strict=True))
    return land.grid.team.reduce((float(block[local]), index), min)[1]


def _line(land: Landscape, block: np.ndarray, point: tuple[int, ...], axis: int) -> np.ndarray:
    """A field along one whole axis, through a point."""
    grid = land.grid
    line, where = np.zeros(grid.shape[axis]), []
    for other, (i, part) in enumerate(zip(point, grid.local_slice, strict=True)):
        where.append(slice(None) if other == axis else slice(max(i - part.start, 0), max(i - part.start + 1, 0)))
    if block[tuple(where)].size:
        line[grid.local_slice[axis]] = block[tuple(where)].ravel()
    return grid.team.sum(line)


def _flung_out(land: Landscape, name: str, axis: str) -> SolveError:
    return SolveError(
        f"there is no minimum: a rotation of {land.model.equation.rotation:g} is too fast for the potential to hold "
        f"{name} along {axis}; lower equation.rotation below the trap's frequency, or make the trap steeper"
    )
