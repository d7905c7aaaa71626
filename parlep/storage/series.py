"""Snapshots stacked in time, as lazy arrays that h5py reads. Needs xarray and dask."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array
import h5py
import numpy as np
import xarray

from parlep.errors import InputError
from parlep.formats.hdf5 import check_version, decoded
from parlep.storage.states import reading

_BY_TIME = ("step", "time", "energy", "charge")
# A snapshot larger than dask's own default chunk is cut along x.
_MOST_CHUNK_BYTES = 2**27


class Run(xarray.Dataset):
    """A dataset whose `to_netcdf` writes complex fields without being asked to."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        if options.setdefault("engine", "h5netcdf") == "netcdf4":
            options.setdefault("auto_complex", True)
        return super().to_netcdf(*arguments, **options)


@dataclass(frozen=True)
class _Stack:
    """One array of each snapshot. A snapshot that lacks it, as before a resume turned it on, gives NaN."""

    paths: list[Path]
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[slice | int, ...]) -> np.ndarray:
        chosen, region = range(self.shape[0])[index[0]], index[1:]
        out = np.empty(np.broadcast_to(0, self.shape)[index].shape, self.dtype)
        rows = [(chosen, out)] if isinstance(chosen, int) else [(n, out[i, ...]) for i, n in enumerate(chosen)]
        for number, row in rows if out.size else ():
            with reading(self.paths[number]) as file:
                if self.name not in file:
                    row[...] = np.nan
                elif row.shape == self.shape[1:]:
                    file[self.name].read_direct(row)
                else:
                    row[...] = file[self.name][region]
        return out

    def lazy(self) -> dask.array.Array:
        size = math.prod(self.shape[1:]) * self.dtype.itemsize
        rows = max(1, _MOST_CHUNK_BYTES * self.shape[1] // size)
        chunks = (1, rows, *self.shape[2:])
        meta = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, chunks, name=f"{self.name}-{uuid4().hex}", fancy=False, meta=meta)


def open_series(paths: list[Path]) -> Run:
    with reading(paths[0]) as file:
        check_version(file)
        points = {axis: np.asarray(file[axis], float) for axis in "xyz" if axis in file and file[axis].is_scale}
        attributes = {key: decoded(value) for key, value in file.attrs.items() if key not in _BY_TIME}
        attributes["bounds"] = attributes["bounds"].ravel()  # format 1 has a row for each axis
    shape = tuple(map(len, points.values()))
    types: dict[str, np.dtype] = {}
    rows = []
    for path in paths:
        with reading(path) as file:
            rows.append([_number(file, name) for name in _BY_TIME])
            for name in [name for name in file if name not in types and name not in points]:
                if file[name].shape != shape:
                    raise InputError(f"{path}: {name} has the shape {file[name].shape}, but the run's grid {shape}")
                types[name] = np.dtype(file[name].dtype.name)
    step, time, energy, charge = np.array(rows).T
    fields = {
        name: (("time", *points), _Stack(paths, name, (len(paths), *shape), dtype).lazy())
        for name, dtype in types.items()
    }
    return Run(
        {**fields, "energy": ("time", energy), "charge": ("time", charge)},
        {"time": [_as_typed(each) for each in time], **points, "step": ("time", step.astype(int))},
        attributes,
    )


def _number(file: h5py.File, name: str) -> float:
    """An attribute that is one number, in a third of the time that `file.attrs` takes."""
    value = np.empty((), float)
    h5py.h5a.open(file.id, name.encode()).read(value, h5py.h5t.NATIVE_DOUBLE)
    return float(value)


def _as_typed(time: float) -> float:
    """0.3 for 3·0.1: the short decimal from which a time differs by round-off alone, so that `.sel` finds it."""
    short = float(f"{time:.12g}")
    return short if abs(short - time) <= 4 * math.ulp(time) else time
