"""What a wall means for each kind of equation. Walls must be right in number, and let no energy through."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parlep.base.checks import suggestion
from parlep.base.matrices import spaces
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.space.cells import Cells, Wall

Conditions = dict[str, np.ndarray]
"""For each wall, the rows W of its conditions W z = 0. Empty on a ring."""


def of_system(grid: Cells, fields: Sequence[str], M: np.ndarray, K: np.ndarray) -> Conditions:
    """The flux ½ zᵀK z_t must vanish for all z that a wall allows. That takes half of rank K conditions on each."""
    if not K.any():
        raise InputError("equation.K: is zero, so nothing couples the cells; use a Fourier grid")
    differentiated, ignored = spaces(K)
    usable, needed = ~ignored.any(axis=1), differentiated.shape[1] // 2
    conditions = {}
    for side, wall in grid.walls.items():
        key, names = f"grid.x.boundary.{side}", _names(wall, fields, usable, M.any(axis=0))
        for name in names:
            if name not in fields:
                raise InputError(f"{key}: there is no field {name!r:.60}; {suggestion(name, fields)}")
        vanishing = np.array([name in names for name in fields])
        choices = ", ".join(np.array(fields)[usable])
        if vanishing.sum() != needed:
            raise InputError(
                f"{key}: too {'few' if vanishing.sum() < needed else 'many'} wall conditions: K has rank {2 * needed}, "
                f"so each wall takes {needed}, and {_shown(wall)} gives {vanishing.sum()}; list {needed} of {choices}"
            )
        for name in np.array(fields)[vanishing & ~usable]:
            raise InputError(
                f"{key}: K does not differentiate {name} itself, so no wall can hold it; list {needed} of {choices}"
            )
        for f, g in np.argwhere(K * np.outer(~vanishing, ~vanishing)):
            raise InputError(
                f"{key}: lets energy through the wall, since K couples {fields[f]} with {fields[g]} and neither "
                "vanishes there; list one of them"
            )
        conditions[side] = np.eye(len(fields))[vanishing]
    return conditions


def _names(wall: Wall, fields: Sequence[str], usable: Any, moving: Any) -> Sequence[str]:
    """Among the fields that K differentiates, Dirichlet holds those with a time derivative, and Neumann the rest."""
    if isinstance(wall, str):
        return np.array(fields)[usable & (moving == (wall == "dirichlet"))].tolist()
    return wall


def _shown(wall: Wall) -> str:
    return f'"{wall}"' if isinstance(wall, str) else f"[{', '.join(wall):.80}]"


def of_nls(grid: Cells, equation: NLS) -> Conditions:
    """On (ψ, ψ_x). Neumann's is dispersion·ψ_x + i drift·ψ/2 = 0, which is what stops the flux if there is a drift."""
    dispersion, drift = np.array(equation.transport(0, {})).T
    if not dispersion.all():
        raise InputError("equation.dispersion: must not be zero on cells; give every field one, or use a Fourier grid")
    one, conditions = np.eye(len(drift)), {}
    for side, wall in grid.walls.items():
        if not isinstance(wall, str):
            raise InputError(f'grid.x.boundary.{side}: must be "dirichlet" or "neumann" for the Schrödinger family')
        parts = [one, 0 * one] if wall == "dirichlet" else [np.diag(0.5j * drift / dispersion), one]
        conditions[side] = np.hstack(parts)
    return conditions
