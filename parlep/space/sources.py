"""Initial data and potentials from files, from labelled arrays and from other grids."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from parlep.errors import InputError
from parlep.formats.blocks import pieces
from parlep.formats.checksums import examine
from parlep.formats.choosing import choose, oriented, partners, take
from parlep.formats.readers import opened
from parlep.formats.stored import Contents, Dimension, Stored
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.space.placing import dimensions_of, fitted, interpolated, rehearse


class FileArray:
    """An array in a file: HDF5, NetCDF, ``.npy``, ``.npz``, MATLAB or text, real or complex, of any precision.

    `dataset` picks one of several arrays; the default is the one named after the field, or the only one. `real` and
    `imag` pick the two parts of a complex one. `axes`, such as "yx", is the order of the axes in a file that does not
    state it. An array with coordinates is placed by them, and interpolated spectrally if they are not the grid's.
    `times` is a formula by which initial data are multiplied, as to imprint a vortex.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        dataset: str | None = None,
        *,
        real: str | None = None,
        imag: str | None = None,
        axes: str | None = None,
        times: Any = None,
    ) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"FileArray: needs a file's name, not {path!r:.60}; give an array in memory as it is")
        self.path = Path(path).expanduser()
        self.dataset, self.real, self.imag, self.axes, self.times = dataset, real, imag, axes, times

    def __repr__(self) -> str:
        given = {key: getattr(self, key) for key in ("real", "imag", "axes", "times")}
        more = "".join(f", {key}={value!r}" for key, value in given.items() if value is not None)
        return f"FileArray({str(self.path)!r}, dataset={self.dataset!r}{more})"

    def check(self, grid: Mesh, name: str, key: str) -> None:
        """Refuse a file that does not hold an array for this grid. Needs no MPI, and reads no large array."""
        with _naming(key, self.path), opened(self.path, tuple(grid.shape)) as contents:
            array = _oriented(take(contents, self._names(contents, name)), grid, self.axes)
            array, needed = fitted(array, grid, _is_potential(key))
            array.read(tuple(slice(0, 1) for _ in grid.axes))  # meets a wrong type, or a limit on size
            rehearse(array, grid, needed)

    def read(self, grid: Mesh, name: str, key: str) -> np.ndarray:
        """This rank's block, as float64 or complex128. Collective."""
        names: tuple[str, ...] = ()
        contents = Contents({})

        @contextmanager
        def source() -> Iterator[Stored]:
            nonlocal names, contents
            with opened(self.path, tuple(grid.shape)) as contents:
                names = self._names(contents, name)
                yield _oriented(take(contents, names), grid, self.axes)

        with _naming(key, self.path):
            block = _placed(source, grid, key)
            chosen = names[0].strip("/")
            if contents.has_checksum and "/" not in chosen:
                examine(self.path, grid.team)
        if len(names) == 1 and not _is_potential(key):
            for partner in sorted({partner for _, partner in partners(chosen)} & contents.arrays.keys()):
                grid.team.warn(f'{key}: takes a real part alone; for both, give real = "{chosen}", imag = "{partner}"')
        return block

    def _names(self, contents: Contents, field: str) -> tuple[str, ...]:
        for key in ("dataset", "real", "imag", "axes"):
            if not isinstance(value := getattr(self, key), str | None):
                raise InputError(f"{key} = {value!r:.60} is not a name; give text in quotes")
        if self.real is None and self.imag is None:
            return choose(contents, field) if self.dataset is None else (self.dataset,)
        if self.real is None or self.imag is None or self.dataset is not None:
            raise InputError("give both real and imag, for the two parts of a complex array, or dataset alone")
        return self.real, self.imag


def read_labelled(labelled: Any, grid: Mesh, key: str) -> np.ndarray:
    """This rank's block of an xarray DataArray that every rank has. Collective."""
    dimensions = []
    for name, length in labelled.sizes.items():
        has_points = name in labelled.coords and labelled[name].dtype.kind in "iuf"
        dimensions.append(Dimension(length, str(name), np.asarray(labelled[name], float) if has_points else None))
    array = Stored(tuple(dimensions), lambda part: labelled.variable[part].to_numpy(), labelled.dtype, labelled.attrs)
    outline = [(each.length, None if each.points is None else each.points[:1].tobytes()) for each in dimensions]
    with _naming(key):
        if grid.team.max(outline != grid.team.broadcast(outline)):
            raise InputError("the ranks have different DataArrays; give each the whole one, or its block's .values")
        return _placed(lambda: nullcontext(_oriented(array.squeezed(), grid, None)), grid, key)


def regridded(block: np.ndarray, origin: Mesh, grid: Mesh, key: str) -> np.ndarray:
    """This rank's block of a field on another grid, moved to `grid`, and zero outside its own box. Collective."""
    with _naming(key):
        if origin.axes != grid.axes:
            raise InputError(f"is a state on the axes {', '.join(origin.axes)}, not {', '.join(grid.axes)}")
        outline = replace(Stored.of(block), dimensions=dimensions_of(origin))
        needed = fitted(outline, grid, may_crop=False)[1]
        cut = cast(Grid, grid).resized(origin.shape) if needed else grid
        if grid.team.max(tuple(cut.local_slice) != tuple(origin.local_slice)):
            raise InputError("is a state that is divided among the ranks in another way; save it, and give the file")
        return interpolated(block, cast(Grid, cut), needed, key) if needed else block


def _is_potential(key: str) -> bool:
    return key.startswith("equation.")


def _oriented(array: Stored, grid: Mesh, axes: str | None) -> Stored:
    return oriented(array, dict(zip(grid.axes, grid.shape, strict=True)), axes)


@contextmanager
def _naming(key: str, path: Path | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        is_named = path is None or str(error).startswith(str(path))
        raise InputError(f"{key}: {error}" if is_named else f"{key}: {path}: {error}") from None


def _placed(source: Callable[[], AbstractContextManager[Stored]], grid: Mesh, key: str) -> np.ndarray:
    """Read this rank's share of an oriented array, and move it to the grid's points. Collective."""
    with ExitStack() as stack:
        with grid.team.together(), ExitStack() as opening:
            array, needed = fitted(opening.enter_context(source()), grid, _is_potential(key))
            stack.push(opening.pop_all())
        origin = cast(Grid, grid).resized(array.shape) if needed else grid
        region = tuple(origin.local_slice)  # may communicate, so it stands between the two blocks
        with grid.team.together(), stack.pop_all():
            block = array.read(region)
            _check_finite(block, array, region, grid)
    return interpolated(block, cast(Grid, origin), needed, key) if needed else block


def _check_finite(block: np.ndarray, array: Stored, region: tuple[slice, ...], grid: Mesh) -> None:
    for inner, outer in pieces(region):
        finite = np.isfinite(block[inner])
        if finite.all():
            continue
        local = np.unravel_index(finite.argmin(), finite.shape)
        index = [int(part.start + offset) for part, offset in zip(outer, local, strict=True)]
        place = ", ".join(
            f"{axis} = {(grid.points[axis] if dimension.points is None else dimension.points)[i]:g}"
            for axis, dimension, i in zip(grid.axes, array.dimensions, index, strict=True)
        )
        where = f"the value at index {index} ({place})"
        if array.missing(array.fetch(tuple(slice(i, i + 1) for i in index))).any():
            raise InputError(f"{where} is masked as missing, by _FillValue or its like; fill in the missing values")
        raise InputError(f"{where} is {block[inner][local]}; all must be finite, and none missing or masked")
