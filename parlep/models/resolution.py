"""Signs that a Fourier grid is too coarse or too small for the solution on it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parlep.space.grid import Grid
from parlep.transforms.transform import Transform

TAIL_LIMIT = 1e-6  # of a field's spectral power, in the top eighth of an axis's wavenumbers
EDGE_LIMIT = 1e-5  # of the peak, in the density's profile along an axis
_JUMPS = {
    "periodic": "one across the box's edge",
    "dirichlet": "that of a field which does not vanish on the walls",
    "neumann": "that of a slope which does not vanish on the walls",
}


def tail(grid: Grid, transform: Transform, state: np.ndarray) -> dict[str, str]:
    """Each field is judged alone, so that a large one cannot hide a small one; but not one that is mere round-off."""

    def visit(block: np.ndarray, where: slice) -> np.ndarray:
        power = (block.real**2 + block.imag**2).reshape(len(block), -1, transform.spectral_shape[1])
        indices = zip(transform.mode_indices(transform.lines(where)), grid.shape, grid.axes, strict=True)
        highest = [
            modes >= 7 / 8 * (n - 1) if axis in grid.walled else np.minimum(modes, n - modes) >= 7 / 8 * (n // 2)
            for modes, n, axis in indices
        ]
        return np.array([power.sum(axis=(1, 2)), *((power * high).sum(axis=(1, 2)) for high in highest)])

    transform.take(state)
    whole, *tails = grid.team.sum(transform.spectral([visit], len(state), store=False)[0])
    shares = (tails / (whole + 1e-20 * whole.sum() + np.finfo(float).tiny)).max(axis=1)
    if not shares.max() > TAIL_LIMIT:
        return {}
    name = grid.axes[int(shares.argmax())]
    jump = _JUMPS[grid.walled.get(name, "periodic")]
    return {
        "tail": f"the grid does not resolve the solution: {shares.max():.0e} of its spectrum lies in the highest "
        f"wavenumbers along {name}; raise grid.{name}.points, or smooth any jump, such as {jump}"
    }


def edge(
    grid: Grid, state: np.ndarray, potentials: Callable[[slice], Sequence[Any]], alone: Sequence[int] = ()
) -> dict[str, str]:
    """Judges each field's density and potential, both summed over all axes but one.

    The fields that are `alone` in space, for a long-range term, must keep off the edge whatever the potential.
    """
    profiles = [np.zeros((len(state), 2, n)) for n in grid.shape]
    for slab in grid.slabs:
        for f, potential in enumerate(potentials(slab)):
            both = np.array(np.broadcast_arrays(potential, abs(state[f, slab]) ** 2))
            for axis, profile in enumerate(profiles):
                others = tuple(1 + other for other in range(len(profiles)) if other != axis)
                profile[f, :, grid.local_slice[axis]][:, slice(None) if axis else slab] += both.sum(axis=others)
    for name, by_field in zip(grid.axes, [grid.team.sum(profile) for profile in profiles], strict=True):
        for f, (potential, n) in enumerate(by_field):
            share = max(n[0], n[-1]) / (n.max() or 1.0)
            if share > EDGE_LIMIT and f in alone:
                return {
                    "edge": f"the cloud has reached the edge of the box along {name}, with {share:.0e} of its peak "
                    f"density, but equation.long_range takes it to be alone in space; widen grid.{name}, or set "
                    "periodic = true if it is meant to fill the box"
                }
            if share > EDGE_LIMIT and name not in grid.walled and _is_trap(potential, share):
                return {
                    "edge": f"the cloud has reached the edge of the box along {name}, with {share:.0e} of its peak "
                    f"density, and will wrap around; widen grid.{name}"
                }
    return {}


def _is_trap(potential: np.ndarray, share: float) -> bool:
    """Whether a potential along one axis is meant to keep the cloud off the ends, where it has this share of its peak.

    A trap is high at both ends and low between them on the scale of the box, which a lattice of several periods is
    not. And it is not smoothly periodic: its ends meet in a kink, or they lie on a plateau that is nearly empty.
    """
    depth, points = np.ptp(potential), len(potential)
    if points < 12 or not depth > 1e-12 * abs(potential).max():
        return False
    v = (potential - potential.min()) / depth
    fundamental = 2 * np.mean(v * np.cos(2 * np.pi * np.arange(points) / points))
    if min(fundamental, v[0], v[-1]) < 0.05:
        return False
    across = np.roll(v, 6)[:12]
    if np.ptp(across[4:8]) * points < 0.05:
        return share < 0.1
    rough = abs(np.diff(across, 4))  # the middle four span the seam
    return bool(rough[2:6].max() > 3 * rough[[0, 1, 6, 7]].max())
