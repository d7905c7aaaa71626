"""Initial data and potentials from files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.storage.blocks import extent, pieces, read_into
from parlep.storage.checkpoints import READ_ERRORS, Checkpoint, datasets
from parlep.storage.disk import cause
from parlep.storage.snapshots import check_version

if TYPE_CHECKING:
    from parlep.space.base import Mesh
    from parlep.space.grid import Grid


class FileArray:
    """An array in an HDF5 or ``.npy`` file, real or complex, of any precision and memory order.

    `dataset` picks one of several arrays; the default is the one named after the field, or the only one. Each rank
    reads only its own block. A file that parlep wrote may be on a finer or coarser Fourier grid over the same box,
    and is then interpolated spectrally.
    """

    def __init__(self, path: str | Path, dataset: str | None = None) -> None:
        self.path = Path(path).expanduser()
        self.dataset = dataset

    def __repr__(self) -> str:
        return f"FileArray({str(self.path)!r}, dataset={self.dataset!r})"

    def check(self, grid: Mesh, name: str, key: str) -> None:
        """Refuse a file that does not hold an array for this grid. Needs no MPI, and reads no values."""
        with self._naming(key), self._opened(name) as array:
            _checked_shape(array, grid)

    def read(self, grid: Grid, name: str, key: str) -> np.ndarray:
        """This rank's block, as float64 or complex128. Collective."""
        with self._naming(key):
            with grid.team.together(), self._opened(name) as array:
                shape = _checked_shape(array, grid)
                is_state = isinstance(array, h5py.Dataset) and array.parent.name == "/"
                from_checkpoint = is_state and {"format_version", "checksum"} <= set(array.file.attrs)
            stored = grid if shape == tuple(grid.shape) else grid.resized(shape)
            region = tuple(stored.local_slice)
            with grid.team.together(), self._opened(name) as array:
                block = _converted(array, region)
                _check_finite(block, stored)
            if from_checkpoint:
                Checkpoint.open(self.path, grid.team)
        return block if stored is grid else grid.interpolate(block, stored)

    @contextmanager
    def _naming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            named = str(error).startswith(str(self.path))
            raise InputError(f"{key}: {error}" if named else f"{key}: {self.path}: {error}") from None

    @contextmanager
    def _opened(self, name: str) -> Iterator[Any]:
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError("not a file; name an HDF5 or .npy file")
            with self.path.open("rb") as raw:
                is_npy = raw.read(6) == b"\x93NUMPY"
            if is_npy:
                if self.dataset is not None:
                    raise InputError(f"a .npy file holds one array, with no name; leave out dataset = {self.dataset!r}")
                yield np.load(self.path, mmap_mode="r", allow_pickle=False)
            elif h5py.is_hdf5(self.path):
                with h5py.File(self.path, "r") as file:
                    yield self._chosen(file, name)
            else:
                raise InputError("neither an HDF5 nor a .npy file; save the array with numpy.save or h5py")
        except InputError:
            raise
        except (*READ_ERRORS, SyntaxError) as error:
            raise InputError(f"cannot be read ({cause(error)})") from None

    def _chosen(self, file: h5py.File, name: str) -> h5py.Dataset:
        arrays = datasets(file)
        if self.dataset is not None or name in arrays:
            wanted = name if self.dataset is None else self.dataset.strip("/")
            if wanted not in arrays:
                raise InputError(f"no dataset '{wanted}'; {suggestion(wanted, arrays)}")
            return arrays[wanted]
        names = [found for found, array in arrays.items() if array.shape and not array.is_scale]
        if _is_ours(file):
            names = [found for found in names if "/" not in found]
        if not names:
            raise InputError("holds no array")
        if len(names) > 1:
            raise InputError(f"no dataset '{name}'; add dataset = \"NAME\" to pick one of: {', '.join(names[:20])}")
        return arrays[names[0]]


def _is_ours(file: h5py.File) -> bool:
    return {"format_version", "bounds", "fourier"} <= set(file.attrs)


def _checked_shape(array: Any, grid: Mesh) -> tuple[int, ...]:
    """The array's shape, if it is the grid's own or one that can be interpolated."""
    shape, wanted = tuple(array.shape or ()), tuple(grid.shape)
    if isinstance(array, h5py.Dataset) and _is_ours(array.file) and len(shape) == len(wanted):
        check_version(array.file)
        box, ours = array.file.attrs["bounds"], np.array(grid.bounds, float)
        if np.abs(box - ours).max() > 1e-12 * np.abs(ours).max():
            raise InputError(f"its box is {box.tolist()}, but the grid's is {ours.tolist()}; use the same min and max")
        if array.file.attrs["fourier"] and grid.periodic:
            return shape
        axis = grid.axes[0]
        if shape == wanted and not np.allclose(array.file[axis], grid.points[axis], rtol=0, atol=1e-9 * np.ptp(ours)):
            raise InputError("its points are not the grid's; only Fourier grids are interpolated")
    if shape != wanted:
        remedy = "transpose it, so that x is its first axis" if shape[::-1] == wanted else "make them equal"
        raise InputError(f"the array's shape is {shape}, but the grid's is {wanted}; {remedy}")
    return shape


def _converted(array: Any, region: tuple[slice, ...]) -> np.ndarray:
    parts = array.dtype.names
    is_pair = parts is not None and [part[0].lower() for part in parts] == ["r", "i"]  # as MATLAB and Julia write
    if not is_pair and array.dtype.kind not in "biufc":
        raise InputError(f"holds values of type {array.dtype}, which are not numbers")
    block = np.empty(extent(region), complex if is_pair or array.dtype.kind == "c" else float)
    with np.errstate(over="ignore", invalid="ignore"):
        if is_pair:
            for inner, outer in pieces(region):
                pairs = array[outer]
                block.real[inner], block.imag[inner] = pairs[parts[0]], pairs[parts[1]]
        else:
            read_into(block, array, region)
    return block


def _check_finite(block: np.ndarray, grid: Mesh) -> None:
    for inner, outer in pieces(tuple(grid.local_slice)):
        finite = np.isfinite(block[inner])
        if not finite.all():
            local = np.unravel_index(finite.argmin(), finite.shape)
            index = [int(part.start + offset) for part, offset in zip(outer, local, strict=True)]
            place = ", ".join(f"{axis} = {grid.points[axis][i]:g}" for axis, i in zip(grid.axes, index, strict=True))
            raise InputError(f"the value at index {index} ({place}) is {block[inner][local]}; all must be finite")
