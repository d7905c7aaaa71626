"""Signs that a Fourier grid is too coarse or too small for the solution on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parlep.space.grid import Grid
from parlep.space.transform import Transform

TAIL_LIMIT = 1e-6  # of the spectrum's power, in the top eighth of an axis's wavenumbers
EDGE_LIMIT = 1e-5  # of the peak, in the density's profile along an axis


def power(transform: Transform, state: np.ndarray, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each field's |spectrum|² on this rank, summed along each line and summed over the lines. Fills `spectrum`."""
    transform.forward(state, spectrum)
    count, lines, modes = spectrum.shape
    by_line, by_mode, each = np.empty((count, lines)), np.zeros((count, modes)), max(1, 2**15 // modes)
    for start in range(0, lines, each):
        part = spectrum[:, start : start + each]
        squares = part.real**2 + part.imag**2
        by_line[:, start : start + each] = squares.sum(axis=2)
        by_mode += squares.sum(axis=1)
    return by_line, by_mode


def tail(transform: Transform, state: np.ndarray, spectrum: np.ndarray) -> dict[str, str]:
    grid = transform.grid
    by_line, by_mode = (part.sum(axis=0) for part in power(transform, state, spectrum))
    sums = [by_line.sum()]
    for axis, (modes, n) in enumerate(zip(transform.modes, grid.shape, strict=True)):
        high = np.minimum(modes, n - modes).ravel() >= 7 / 8 * (n // 2)
        sums.append((by_mode if axis == transform.line_axis else by_line)[high].sum())
    whole, *tails = grid.team.sum(sums)
    if not max(tails) > TAIL_LIMIT * whole:
        return {}
    axis_name = grid.axes[int(np.argmax(tails))]
    return {
        "tail": f"the grid does not resolve the solution: {max(tails) / whole:.0e} of its spectrum lies in the highest "
        f"wavenumbers along {axis_name}; raise grid.{axis_name}.points"
    }


def edge(grid: Grid, potential: Callable[[slice], Any], density: Callable[[slice], Any]) -> dict[str, str]:
    """A potential traps along an axis if it is high at both ends, and is rising or flat there as no lattice is."""
    profiles = [np.zeros((2, n)) for n in grid.shape]
    for slab in grid.slabs:
        both = np.array(np.broadcast_arrays(potential(slab), density(slab)))
        for axis, profile in enumerate(profiles):
            others = tuple(1 + other for other in range(len(profiles)) if other != axis)
            profile[:, grid.local_slice[axis]][:, slice(None) if axis else slab] += both.sum(axis=others)
    for name, (v, n) in zip(grid.axes, [grid.team.sum(profile) for profile in profiles], strict=True):
        depth, at_edge = np.ptp(v), max(n[0], n[-1])
        walls = len(v) > 3 and all(
            a - v.min() > depth / 4 and a - b + 1e-6 * depth > 2 * abs(a - 2 * b + c) for a, b, c in (v[:3], v[:-4:-1])
        )
        if walls and depth > 1e-12 * abs(v).max() and at_edge > EDGE_LIMIT * n.max():
            return {
                "edge": f"the cloud has reached the edge of the box along {name}, with {at_edge / n.max():.0e} of its "
                f"peak density, and will wrap around; widen grid.{name}"
            }
    return {}
