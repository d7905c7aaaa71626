"""Putting users' data on a grid: expressions, functions of the coordinates, arrays and files."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import sympy

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.expressions import INDEX, evaluator, parse
from parlep.formats.endings import ENDINGS
from parlep.space.base import Mesh


def is_data(given: Any) -> bool:
    """Whether this is an array, a function or a file, and so not a formula."""
    if isinstance(given, sympy.Basic | np.generic):
        return False
    is_array = isinstance(given, list | tuple) or hasattr(given, "__array__")
    return is_array or _is_path(given) or callable(given) or hasattr(given, "read")


def _is_path(given: Any) -> bool:
    return isinstance(given, PathLike) or (isinstance(given, str) and given.lower().endswith(ENDINGS))


def by_field(given: Any, fields: Iterable[str], key: str) -> dict[str, Any]:
    """A table by field, from such a table or from one value for all."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(fields, given)
    for name in given:
        if name not in fields:
            raise InputError(f"{key}.{name}: there is no such field; {suggestion(str(name), fields)}")
    return dict(given)


def fill(
    out: np.ndarray,
    grid: Mesh,
    given: Any,
    name: str,
    key: str,
    time: float = 0.0,
    parameters: Mapping[str, Any] | None = None,
) -> None:
    """Set this rank's block of the field `name`, and refuse values that do not fit. Collective.

    Initial data come with the `parameters` that a file's `times` may use.
    """
    times = getattr(given, "times", None) if hasattr(given, "read") else None
    if times is not None and parameters is None:
        raise InputError(f"{key}.times: is for initial data only; multiply the array before saving it")
    given = _read(given, grid, name, key)
    with grid.team.together():
        if isinstance(given, sympy.Basic):
            for slab, values in _evaluated(given, grid, time):
                _put(out, slab, values, grid, key)
            return
        values = _array(_call(given, grid, key) if callable(given) else given, key)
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
        if times is not None:
            factor = parse(times, f"{key}.times", (*grid.axes, "t"), parameters or {}, noise=True)
            for slab, values in _evaluated(factor, grid, time):
                _put(out, slab, out[slab] * values, grid, f"{key}.times")


def _evaluated(formula: sympy.Basic, grid: Mesh, time: float) -> Iterator[tuple[slice, Any]]:
    evaluate, indexed = evaluator(formula), any(str(each) == INDEX for each in formula.free_symbols)
    for slab in grid.slabs:
        yield slab, evaluate(grid.variables(slab, time, indexed))


def _read(given: Any, grid: Mesh, name: str, key: str) -> Any:
    """This rank's block of a file or of a DataArray; anything else as it is."""
    is_labelled = hasattr(given, "dims") and hasattr(given, "coords") and hasattr(given, "variable")
    if is_labelled or _is_path(given):
        from parlep.space.sources import FileArray, read_labelled  # a run from formulas need not load the readers

        return read_labelled(given, grid, key) if is_labelled else FileArray(given).read(grid, name, key)
    return given.read(grid, name, key) if hasattr(given, "read") else given


def _array(given: Any, key: str) -> np.ndarray:
    if np.ma.isMaskedArray(given) and np.ma.is_masked(given):
        raise InputError(f"{key}: has {np.ma.count_masked(given)} masked values; fill them in, as with .filled(0)")
    try:
        return np.asarray(given)
    except (ValueError, TypeError):
        raise InputError(f"{key}: is not an array of numbers whose rows are equally long") from None


def _call(function: Callable[..., Any], grid: Mesh, key: str) -> Any:
    """A function's values on this rank's block. It is called once, so it cannot be a drive."""
    try:
        signature = inspect.signature(function)
    except (ValueError, TypeError):  # compiled functions may have none
        return function(*grid.coordinates.values())
    advice = (
        f"a function takes the coordinates alone, as in lambda {', '.join(grid.axes)}: ...; "
        'for anything that depends on time give a formula, such as "x^2/2 + x*sin(t)"'
    )
    try:
        given = signature.bind(*grid.axes).arguments
    except TypeError:
        raise InputError(f"{key}: cannot call a function of {signature} on this grid; {advice}") from None
    for name in signature.parameters.keys() & {"t", "time"}:
        # Initial data belong to one time, which a default may give, and functools.partial fixes one on purpose.
        is_fixed = not key.startswith("equation.") or name in getattr(function, "keywords", ())
        if name in given or not is_fixed:
            raise InputError(f"{key}: the function takes {name}, but is called only once; {advice}")
    if given.keys() == set(grid.axes) and any(name != axis for name, axis in given.items()):
        raise InputError(f"{key}: the function takes {signature}, which is not the order of the axes; {advice}")
    return function(*grid.coordinates.values())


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
