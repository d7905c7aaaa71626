"""One form for an array of any format: its values, still on disk, and what the file says about them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.formats.blocks import Region, extent, pieces, whole

# Where a format has no parts to read, every rank holds it all: 128 ranks of a node then take 32 GiB.
MOST_WHOLE_BYTES = 2**28
# What NetCDF puts where nothing was written or a value was masked, unless the variable names its own.
_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_DEFAULT_INTEGER_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806}


@dataclass(frozen=True)
class Dimension:
    """One of an array's axes, with as much as the file states."""

    length: int
    name: str | None = None
    points: np.ndarray | None = None
    # In parlep's own files: "periodic", "dirichlet" or "neumann", the series that the values stand for.
    basis: str | None = None

    @property
    def axis(self) -> str | None:
        return axis_named(self.name or "")


@dataclass(frozen=True)
class Stored:
    """An array whose values `fetch` gives, a region at a time, as they are in the file."""

    dimensions: tuple[Dimension, ...]
    fetch: Callable[[Region], np.ndarray]
    dtype: np.dtype
    attributes: Mapping[str, Any] = field(default_factory=dict)
    is_netcdf: bool = False
    # Coordinates by axis that lie beside the array, and do not say which of its dimensions they belong to.
    vectors: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, array: Any, **details: Any) -> Stored:
        """From anything that is sliced as NumPy's arrays are."""
        return cls(tuple(map(Dimension, array.shape or ())), array.__getitem__, array.dtype, **details)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.length for dimension in self.dimensions)

    @cached_property
    def is_complex(self) -> bool:
        """Pairs such as (real, imag) count, as MATLAB and Julia write them."""
        return self.dtype.kind == "c" or [part[0].lower() for part in self.dtype.names or ()] == ["r", "i"]

    @property
    def is_numeric(self) -> bool:
        return self.is_complex or self.dtype.kind in "biuf"

    def transposed(self, order: list[int]) -> Stored:
        def fetch(region: Region) -> np.ndarray:
            return self.fetch(tuple(region[order.index(old)] for old in range(len(order)))).transpose(order)

        return replace(self, dimensions=tuple(self.dimensions[old] for old in order), fetch=fetch)

    def at(self, axis: int, index: int) -> Stored:
        """One entry along an axis, which is dropped."""

        def fetch(region: Region) -> np.ndarray:
            return self.fetch((*region[:axis], slice(index, index + 1), *region[axis:])).squeeze(axis)

        return replace(self, dimensions=self.dimensions[:axis] + self.dimensions[axis + 1 :], fetch=fetch)

    def squeezed(self) -> Stored:
        return self.at(self.shape.index(1), 0).squeezed() if 1 in self.shape else self

    def cut(self, axis: int, kept: slice) -> Stored:
        """A run of entries along an axis, forwards or backwards."""
        old, indices = self.dimensions[axis], range(self.shape[axis])[kept]

        def fetch(region: Region) -> np.ndarray:
            part = indices[region[axis]]
            span = slice(min(part[0], part[-1]), max(part[0], part[-1]) + 1)
            values = self.fetch((*region[:axis], span, *region[axis + 1 :]))
            return values if part.step > 0 else np.flip(values, axis)

        new = replace(old, length=len(indices), points=None if old.points is None else old.points[kept])
        return replace(self, dimensions=(*self.dimensions[:axis], new, *self.dimensions[axis + 1 :]), fetch=fetch)

    def read(self, region: Region | None = None) -> np.ndarray:
        """A region, by default all, unpacked into float64 or complex128. Missing values become NaN."""
        if not self.is_numeric:
            raise InputError(f"holds values of type {self.dtype}, which are not numbers")
        region = whole(self.shape) if region is None else region
        block = np.empty(extent(region), complex if self.is_complex else float)
        with np.errstate(over="ignore", invalid="ignore"):
            for inner, outer in pieces(region):
                self._unpack(self.fetch(outer), block[inner])
        return block

    def missing(self, raw: np.ndarray) -> np.ndarray:
        """Where values are masked, by NetCDF's conventions."""
        found = np.zeros(raw.shape, bool)
        if raw.dtype.kind not in "iuf":
            return found
        stated = self.attributes
        defaults = _DEFAULT_FILL | _DEFAULT_INTEGER_FILL if self.is_netcdf else _DEFAULT_FILL
        for marks in (stated.get("_FillValue", defaults.get(raw.dtype.str[1:], ())), stated.get("missing_value", ())):
            for mark in np.ravel(marks).astype(raw.dtype):
                found |= np.isnan(raw) if np.isnan(mark) else raw == mark
        low, high = stated.get("valid_range", (stated.get("valid_min", -np.inf), stated.get("valid_max", np.inf)))
        return found | (raw < low) | (raw > high)

    def _unpack(self, raw: np.ndarray, out: np.ndarray) -> None:
        if parts := raw.dtype.names:
            out.real, out.imag = raw[parts[0]], raw[parts[1]]
        elif raw.dtype.kind == "i" and str(self.attributes.get("_Unsigned")).lower() == "true":
            out[...] = raw.view(raw.dtype.str.replace("i", "u"))
        else:
            out[...] = raw
        if "scale_factor" in self.attributes:
            out *= np.asarray(self.attributes["scale_factor"], float).item()
        if "add_offset" in self.attributes:
            out += np.asarray(self.attributes["add_offset"], float).item()
        out[self.missing(raw)] = np.nan


@dataclass(frozen=True)
class Contents:
    """A file's arrays by name; the one array of a format without names is called ""."""

    arrays: Mapping[str, Stored]
    # Coordinates and the like, which are taken only when asked for by name.
    auxiliary: frozenset[str] = frozenset()
    has_checksum: bool = False


def axis_named(name: str) -> str | None:
    """The axis that a name such as "x", "X", "nx", "x_um" or "x [m]" stands for."""
    found = re.fullmatch(r"(?:n_?|dim_?)?([xyz])(?:dim|[_ (\[/].*)?", name.strip().lower())
    return found[1] if found else None


def is_monotonic(points: np.ndarray) -> bool:
    return bool((np.diff(points) > 0).all() or (np.diff(points) < 0).all())


def require_small(size: int, kind: str) -> None:
    if size > MOST_WHOLE_BYTES:
        raise InputError(
            f"{kind} is read whole, and its {size / 2**20:,.0f} MiB are past the limit of {MOST_WHOLE_BYTES // 2**20} "
            "MiB; save it as .npy, HDF5, NetCDF or MATLAB 7.3, of which each rank reads only its part"
        )
