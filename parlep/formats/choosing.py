"""Which of a file's arrays is meant, and which of its dimensions is which axis."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.formats.blocks import Region
from parlep.formats.stored import Contents, Stored, axis_named, require_small

# How the two parts of a complex array are marked, before or after its name. XMDS2 writes psiR and psiI.
_PARTS = (("R", "I"), ("r", "i"), ("re", "im"), ("Re", "Im"), ("real", "imag"), ("Real", "Imag"))
# A last dimension of two entries with such a name holds the two parts, in NetCDF files that have no complex type.
_PARTS_DIMENSIONS = ("complex", "ri", "reim", "_pfnc_complex")
# The names that xarray and NetCDF make up, which say nothing about the order.
_MADE_UP = re.compile(r"(phony_)?dim_?\d+")
_MOST_LISTED = 20


def choose(contents: Contents, field: str) -> tuple[str, ...]:
    """The name of the array for a field, or those of its two parts: the one named after it, or the only one."""
    if field in contents.arrays:
        return (field,)
    names = [name for name, array in contents.arrays.items() if name not in contents.auxiliary and array.shape]
    if len(names) > 1:
        names = [n for n in names if contents.arrays[n].is_numeric and math.prod(contents.arrays[n].shape) > 1]
        names = [name for name in names if not axis_named(_leaf(name))] or names
    if not names:
        raise InputError("holds no array")
    pairs = {(name, partner): stem for name in names for stem, partner in partners(name) if partner in names}
    paired = {name for pair in pairs for name in pair}
    options = pairs | {(name,): _leaf(name) for name in names if name not in paired}
    fitting = [option for option, stem in options.items() if stem == field] or list(options)
    if len(fitting) == 1:
        return fitting[0]
    real, imag = next(iter(pairs), ("NAME", "NAME"))
    raise InputError(
        f'no dataset \'{field}\'; add dataset = "NAME", or real = "{real}" and imag = "{imag}" for a complex array, '
        f"to pick among: {', '.join(names[:_MOST_LISTED])}"
    )


def partners(name: str) -> list[tuple[str, str]]:
    """If this is a real part: what the whole array might be called, each with the name of its imaginary part."""
    leaf, found = _leaf(name), []
    group = name.removesuffix(leaf)
    for real, imag in _PARTS:
        if leaf.endswith(real):
            stem = leaf.removesuffix(real)
            found.append((stem.strip("_. "), group + stem + imag))
        if leaf.startswith(real):
            stem = leaf.removeprefix(real)
            found.append((stem.strip("_.() "), group + imag + stem))
    return found


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def take(contents: Contents, names: tuple[str, ...]) -> Stored:
    """One array, or a complex one from two, with the coordinates that lie beside it and no axis of length one."""
    parts = [_named(contents, name) for name in names]
    last = parts[0].dimensions[-1] if parts[0].shape else None
    if len(parts) == 1 and last and last.length == 2 and str(last.name).lower() in _PARTS_DIMENSIONS:
        parts = [parts[0].at(len(parts[0].shape) - 1, index) for index in (0, 1)]
    array = parts[0] if len(parts) == 1 else _joined(*parts)
    return _with_neighbours(array, contents, names[0])


def _named(contents: Contents, name: str) -> Stored:
    """`psi[-1]` is the last entry along the first dimension of `psi`."""
    name, index = name.strip("/"), None
    if name not in contents.arrays and (found := re.fullmatch(r"(.*)\[(-?\d{1,9})\]", name)):
        name, index = found[1], int(found[2])
    if name not in contents.arrays:
        if "" in contents.arrays:
            raise InputError(f"this file holds one array, with no name; leave out the name {name!r}")
        raise InputError(f"no dataset '{name}'; {suggestion(name, contents.arrays)}")
    array = contents.arrays[name]
    if index is not None:
        length = array.shape[0] if array.shape else 0
        if not -length <= index < length:
            raise InputError(f"'{name}' has {length} entries along its first dimension, so none is number {index}")
        array = array.at(0, index % length)
    return array.squeezed()


def _joined(real: Stored, imag: Stored) -> Stored:
    if real.is_complex or imag.is_complex:
        raise InputError("real and imag must each name a real array; give a complex one as dataset")
    layouts = [[(each.length, each.axis) for each in part.dimensions] for part in (real, imag)]
    if layouts[0] != layouts[1]:
        raise InputError(f"its real part has the dimensions {describe(real)}, but its imaginary part {describe(imag)}")

    def fetch(region: Region) -> np.ndarray:
        values = real.read(region).astype(complex)
        values.imag = imag.read(region)
        return values

    return Stored(real.dimensions, fetch, np.dtype(complex))


def _with_neighbours(array: Stored, contents: Contents, name: str) -> Stored:
    """Take the coordinates from arrays called x, y and z in the same group: vectors, or what meshgrid makes."""
    group, dimensions = name.strip("/").rpartition("/")[0], list(array.dimensions)
    vectors: dict[str, Stored] = {}
    for other, stored in contents.arrays.items():
        axis, stored = axis_named(_leaf(other)), stored.squeezed()
        is_real = stored.is_numeric and not stored.is_complex
        if axis is None or other == name.strip("/") or other.rpartition("/")[0] != group or not is_real:
            continue
        if len(stored.shape) == 1:
            # A name such as x_um may mean something else, so it counts only if its length fits.
            if _leaf(other).lower() == axis or (axis not in vectors and stored.shape[0] in array.shape):
                vectors[axis] = stored
        elif stored.shape == array.shape and (found := _varying(stored)) and dimensions[found[0]].points is None:
            dimensions[found[0]] = replace(dimensions[found[0]], name=axis, points=found[1])
    return replace(array, dimensions=tuple(dimensions), vectors={axis: v.read() for axis, v in vectors.items()})


def _varying(mesh: Stored) -> tuple[int, np.ndarray] | None:
    """The one dimension along which an array changes, and its values along it."""
    indices = range(len(mesh.shape))
    lines = [mesh.read(tuple(slice(0, mesh.shape[i] if i == along else 1) for i in indices)) for along in indices]
    changing = [index for index in indices if lines[index].size and np.ptp(lines[index]) > 0]
    return (changing[0], lines[changing[0]].ravel()) if len(changing) == 1 else None


def describe(array: Stored) -> str:
    sides = (f"{each.name}: {each.length}" if each.name else str(each.length) for each in array.dimensions)
    return f"({', '.join(sides)})"


def oriented(array: Stored, shape: dict[str, int], axes: str | None) -> Stored:
    """The array with its dimensions in the order of `shape`, which gives a grid's points by axis."""
    wanted = list(shape)
    if axes is not None and sorted(axes) != wanted:
        raise InputError(f"axes = {axes!r} must name each of the grid's axes once, as in {''.join(wanted[::-1])!r}")
    if len(array.shape) != len(wanted):
        array = _unflattened(array, shape, axes)
    order = _order(array, wanted, axes)
    dimensions = []
    for axis, dimension in zip(order, array.dimensions, strict=True):
        points = array.vectors.get(axis) if dimension.points is None else dimension.points
        if points is not None and len(points) != dimension.length:
            raise InputError(
                f"its coordinate {axis} has {len(points)} points, but the array {describe(array)} has "
                f"{dimension.length} along {axis}; correct the coordinate or axes"
            )
        dimensions.append(replace(dimension, name=axis, points=points))
    return replace(array, dimensions=tuple(dimensions)).transposed([order.index(axis) for axis in wanted])


def _order(array: Stored, wanted: list[str], axes: str | None) -> list[str]:
    """The axis of each dimension: as the file says, as `axes` says, as the coordinates' lengths show, or x first."""
    if len(wanted) == 1:
        return wanted
    stated = [dimension.axis for dimension in array.dimensions]
    if set(stated) == set(wanted):
        order = [str(axis) for axis in stated]
        if axes is not None and list(axes) != order:
            raise InputError(f"axes = {axes!r}, but the file states the order {describe(array)}; leave out axes")
        return order
    if axes is not None:
        return list(axes)
    if any(dimension.name and not _MADE_UP.fullmatch(dimension.name) for dimension in array.dimensions):
        raise InputError(
            f"its dimensions {describe(array)} are not the grid's {', '.join(wanted)}; "
            f'rename them, or say which is which, as in axes = "{"".join(wanted)}"'
        )
    fitting = [
        list(order)
        for order in permutations(wanted)
        if all(len(array.vectors[a]) == n for a, n in zip(order, array.shape, strict=True) if a in array.vectors)
    ]
    if len(fitting) > 1 and wanted not in fitting:
        options = " or ".join(f'"{"".join(order)}"' for order in fitting)
        raise InputError(f"the order of its dimensions {describe(array)} is not stated; add axes = {options}")
    return fitting[0] if fitting else wanted


def _unflattened(array: Stored, shape: dict[str, int], axes: str | None) -> Stored:
    """Values in one long run, as Fortran and C programs print them, need their order stated."""
    size = math.prod(shape.values())
    is_flat = len(array.shape) < len(shape) and math.prod(array.shape) == size
    if is_flat and axes is not None:
        require_small(16 * size, "a flattened array")
        return Stored.of(array.read().reshape([shape[axis] for axis in axes]))
    remedy = "make them equal"
    if is_flat:
        remedy = f'if it is flattened, give the order with the fastest axis last, as in axes = "{"".join(shape)}"'
    elif len(array.shape) == len(shape) + 1:
        remedy = 'to take the last entry along its first dimension, write [-1] after its name, as in "psi[-1]"'
    raise InputError(f"the array's shape is {describe(array)}, but the grid's is {tuple(shape.values())}; {remedy}")
