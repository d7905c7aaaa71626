"""The binary formats that arrays come in, each told by its first bytes. Nothing is unpickled."""

from __future__ import annotations

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy

from parlep.errors import InputError
from parlep.formats.failures import READ_ERRORS, cause
from parlep.formats.hdf5 import boundaries, check_version, datasets, decoded, open_file
from parlep.formats.stored import Contents, Dimension, Stored, require_small
from parlep.formats.text import read_text

_ERRORS = (*READ_ERRORS, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error, struct.error)
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_MASKING = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


@contextmanager
def opened(path: Path, shape: tuple[int, ...]) -> Iterator[Contents]:
    """What a file holds. `shape` is the expected one, which tells a table of text from a matrix."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a file; name the file that holds the array")
        with path.open("rb") as raw:
            start = raw.read(128)
        if start.startswith(b"\x93NUMPY"):
            yield Contents({"": Stored.of(np.load(path, mmap_mode="r", allow_pickle=False))})
        elif start.startswith(b"PK"):
            yield _npz(path)
        elif start.startswith((b"CDF\x01", b"CDF\x02")):
            yield _netcdf3(path)
        elif start.startswith(b"CDF\x05"):
            raise InputError("NetCDF's 64-bit data format is not read; convert it with `nccopy -k nc4`")
        elif h5py.is_hdf5(path):
            with open_file(path) as file:
                yield _hdf5(file, is_matlab=start.startswith(b"MATLAB"))
        elif start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
            yield _matlab5(path)
        else:
            yield read_text(path, shape)
    except InputError:
        raise
    except _ERRORS as error:
        raise InputError(f"cannot be read ({cause(error)})") from None


def _read_whole(load: Callable[[], np.ndarray], shape: tuple[int, ...], dtype: np.dtype, kind: str) -> Stored:
    """An array that has no parts to read, and is loaded when it is first needed."""

    @cache
    def values() -> np.ndarray:
        require_small(math.prod(shape) * dtype.itemsize, kind)
        return load()

    return Stored(tuple(map(Dimension, shape)), lambda region: values()[region], dtype)


def _npz(path: Path) -> Contents:
    def unzipped(name: str) -> np.ndarray:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
                shape, is_fortran, dtype = header(file)
                header_bytes = file.tell()
            if member.compress_type != zipfile.ZIP_STORED or dtype.hasobject or math.prod(shape) < 2:
                arrays[name] = _read_whole(partial(unzipped, name), shape, dtype, "a compressed array")
                continue
            # A member's header has 30 bytes, the last four of which give the lengths of two more parts.
            raw.seek(member.header_offset + 26)
            offset = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4))) + header_bytes
            arrays[name] = Stored.of(np.memmap(path, dtype, "r", offset, shape, "F" if is_fortran else "C"))
    return Contents(arrays)


def _matlab5(path: Path) -> Contents:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        listed = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(_MATLAB_NUMBERS)}
        # The list does not say which arrays are complex, so all are loaded, and counted as if they were.
        require_small(16 * sum(map(math.prod, listed.values())), "a MATLAB 5 file")
        loaded = loadmat(path, variable_names=list(listed))
    except MatReadError as error:
        raise OSError(str(error)) from None
    return Contents({name: Stored.of(loaded[name]) for name in listed if isinstance(loaded[name], np.ndarray)})


def _netcdf3(path: Path) -> Contents:
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        # The arrays outlive the file object on purpose; their map is closed when they go.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with path.open("rb") as raw, netcdf_file(raw, mmap=True) as file:
            variables = dict(file.variables)
    plain = {
        name: Stored.of(variable.data, attributes=_conventions(vars(variable)), is_netcdf=True)
        for name, variable in variables.items()
    }
    scales = {name for name in plain if variables[name].dimensions == (name,) and plain[name].is_numeric}
    arrays = {}
    for name, array in plain.items():
        sides = zip(array.shape, variables[name].dimensions, strict=True)
        dimensions = (Dimension(n, label, plain[label].read() if label in scales else None) for n, label in sides)
        arrays[name] = replace(array, dimensions=tuple(dimensions))
    return Contents(arrays, frozenset(scales))


def _conventions(attributes: Any) -> dict[str, Any]:
    return {name: decoded(attributes[name]) for name in (*_PACKING, *_MASKING) if name in attributes}


def _hdf5(file: h5py.File, is_matlab: bool) -> Contents:
    """Plain HDF5, and what is built on it: NetCDF 4, MATLAB 7.3, XMDS2's output and parlep's own."""
    is_ours = {"format_version", "bounds", "fourier"} <= set(file.attrs)
    if is_ours:
        check_version(file)
    arrays, auxiliary = {}, set()
    for name, dataset in datasets(file).items():
        array = Stored.of(dataset, attributes=_conventions(dataset.attrs), is_netcdf="_NCProperties" in file.attrs)
        dimensions = tuple(_dimension(dataset, axis) for axis in range(len(array.shape)))
        array = replace(array, dimensions=tuple(_with_basis(d, file) for d in dimensions) if is_ours else dimensions)
        kind = str(decoded(dataset.attrs.get("MATLAB_class", "double")))
        if is_matlab or "MATLAB_class" in dataset.attrs:  # its first index runs fastest, so HDF5 sees it transposed
            array = array.transposed(list(reversed(range(len(dimensions)))))
        is_internal = name.startswith("#") or (is_ours and "/" in name) or not kind.startswith(_MATLAB_NUMBERS)
        if is_internal or dataset.is_scale:
            auxiliary.add(name)
        if not _is_bare_dimension(dataset):
            arrays[name] = array
    return Contents(arrays, frozenset(auxiliary), has_checksum=is_ours and "checksum" in file.attrs)


def _is_bare_dimension(dataset: h5py.Dataset) -> bool:
    """NetCDF keeps a dimension that has no coordinates as a dataset of zeros."""
    return "not a netCDF variable" in str(decoded(dataset.attrs.get("NAME", "")))


def _dimension(dataset: h5py.Dataset, axis: int) -> Dimension:
    length, stated = dataset.shape[axis], dataset.dims[axis]
    if dataset.is_scale or not len(stated):
        return Dimension(length, stated.label or None)
    scale = stated[0]
    points = Stored.of(scale, attributes=_conventions(scale.attrs))
    has_points = points.shape == (length,) and points.is_numeric and not _is_bare_dimension(scale)
    return Dimension(length, stated.label or scale.name.rpartition("/")[2], points.read() if has_points else None)


def _with_basis(dimension: Dimension, file: h5py.File) -> Dimension:
    """Add the basis of one of parlep's own axes, unless another program has since cut a part out of it."""
    if dimension.name not in ("x", "y", "z") or dimension.points is None or not file.attrs["fourier"]:
        return dimension
    index = "xyz".index(dimension.name)
    low, high = np.reshape(file.attrs["bounds"], (-1, 2))[index]
    if not math.isclose(np.ptp(dimension.points), (high - low) * (1 - 1 / dimension.length), rel_tol=1e-9):
        return dimension
    return replace(dimension, basis=boundaries(file)[index])
