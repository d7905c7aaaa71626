"""Putting users' data on a grid: expressions, functions of the coordinates, arrays and files."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.expressions import INDEX, evaluator
from parlep.space.base import Mesh


def is_data(given: Any) -> bool:
    """Whether this is an array, a function or a file, and so not a formula."""
    return not isinstance(given, sympy.Basic) and (
        isinstance(given, np.ndarray) or callable(given) or hasattr(given, "read")
    )


def by_field(given: Any, fields: Iterable[str], key: str) -> dict[str, Any]:
    """A table by field, from such a table or from one value for all."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(fields, given)
    for name in given:
        if name not in fields:
            raise InputError(f"{key}.{name}: there is no such field; {suggestion(str(name), fields)}")
    return dict(given)


def fill(out: np.ndarray, grid: Mesh, given: Any, name: str, key: str, time: float = 0.0) -> None:
    """Set this rank's block of the field `name`, and refuse values that do not fit. Collective."""
    if hasattr(given, "read"):
        given = given.read(grid, name, key)
    with grid.team.together():
        if isinstance(given, sympy.Basic):
            evaluate, indexed = evaluator(given), any(str(each) == INDEX for each in given.free_symbols)
            for slab in grid.slabs:
                _put(out, slab, evaluate(grid.variables(slab, time, indexed)), grid, key)
            return
        values = np.asarray(given(*grid.coordinates.values()) if callable(given) else given)
        if values.shape == grid.shape:
            values = values[grid.local_slice]
        sizes = zip(values.shape[::-1], out.shape[::-1], strict=False)
        broadcasts = callable(given) and values.ndim <= out.ndim and all(n in (1, wanted) for n, wanted in sizes)
        if values.shape != out.shape and not broadcasts:
            local = f", or this rank's {out.shape}" if out.shape != grid.shape else ""
            raise InputError(f"{key}: has shape {values.shape}, but needs the grid's {grid.shape}{local}")
        if values.dtype.kind not in "biufc":
            raise InputError(f"{key}: holds {values.dtype}, but must hold numbers")
        for slab in grid.slabs:
            _put(out, slab, np.broadcast_to(values, out.shape)[slab], grid, key)


def _put(out: np.ndarray, slab: slice, values: Any, grid: Mesh, key: str) -> None:
    faults = {"is not finite": ~np.isfinite(values)}
    if np.iscomplexobj(values) and not np.iscomplexobj(out):
        faults["must be real, but is complex"] = np.imag(values) != 0
        values = np.real(values)
    for fault, found in faults.items():
        if found.any():
            first, *rest = np.argwhere(np.broadcast_to(found, out[slab].shape))[0]
            raise InputError(f"{key}: {fault} at {grid.place((slab.start + first, *rest))}; change it or the grid")
    out[slab] = values
