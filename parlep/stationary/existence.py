"""Telling when the energy has no minimum. On a finite grid it always has one, but that one may be the grid's doing."""

from __future__ import annotations

import numpy as np

from parlep.equations.nls import NLS
from parlep.errors import SolveError
from parlep.models.schroedinger import density
from parlep.stationary.landscape import Landscape

# Factors by which a state is squeezed to see whether it collapses.
_SQUEEZES = (1.0, 1.01, *(2.0**power for power in range(1, 11)))


def require_dispersion(equation: NLS) -> None:
    for name, dispersion in equation.dispersion.items():
        if dispersion <= 0:
            raise SolveError(
                f"there is no minimum: with a dispersion of {dispersion:g}, ever finer ripples in {name} cost no "
                "energy; make equation.dispersion positive"
            )


def require_well(land: Landscape) -> None:
    """Refuse a rotation that leaves no well along x or along y, through the lowest point of a field's potential."""
    grid, equation = land.grid, land.model.equation
    if not equation.rotation:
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
    if not equation.rotation:
        return
    effective = _potentials(land) - _centrifugal(land)
    for name, n, potential in zip(equation.fields, density(land.psi), effective, strict=True):
        peak, lowest = _lowest_point(land, -n), _lowest_point(land, potential)
        for axis, i in enumerate(peak[:2]):
            slopes = np.diff(_line(land, potential, peak, axis))
            is_sliding = (slopes[:i] > 0).all() or (slopes[i:] < 0).all()
            wavenumber = abs(equation.rotation * grid.points[grid.axes[axis]][i]) / (2 * equation.dispersion[name])
            is_at_limit = wavenumber > 0.8 * grid.wavenumbers(1 - axis).max()
            if is_sliding or (is_at_limit and lowest[axis] in (0, grid.shape[axis] - 1)):
                raise _flung_out(land, name, grid.axes[axis])


def refuse_collapse(land: Landscape) -> None:
    """For a state that the grid does not resolve: refuse it if squeezing it lowers the energy without end.

    In d dimensions, ψ → s^(d/2) ψ(s x) multiplies the gradient energy K by s² and the density by s^d. The potential
    is left out, since it does not resist a narrow state.
    """
    model, d = land.model, len(land.grid.axes)
    energies = []
    for squeeze in _SQUEEZES:
        terms = model.measure(land.psi * squeeze ** (d / 2), 0.0).energy_terms
        energies.append((squeeze**2 * terms["dispersion"] + terms["interaction"]) / squeeze**d)
    if energies[1] < energies[0] and not (np.diff(energies) >= 0).any():  # an overflow to -inf is a fall too
        raise SolveError(
            "there is no minimum: the attraction makes the cloud collapse to the size of the grid's spacing, and its "
            "energy falls without bound; weaken equation.interaction or lower the charge"
        )


def _potentials(land: Landscape) -> np.ndarray:
    """W at unit density, which counts a trap that is written into the interaction."""
    return np.concatenate([land.pointwise(np.ones_like(land.W[:, slab]), slab) for slab in land.grid.slabs], axis=1)


def _centrifugal(land: Landscape) -> np.ndarray:
    """Ω² (x² + y²) / (4 dispersion): what rotation takes from the potential."""
    equation, at = land.model.equation, land.grid.coordinates
    dispersion = land.each(np.array(list(equation.dispersion.values())))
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
