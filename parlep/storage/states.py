"""Parts of the fields in a snapshot, a checkpoint or a ground state, for readers that have no grid."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from parlep.errors import InputError
from parlep.formats.failures import READ_ERRORS, DamagedError, cause
from parlep.formats.hdf5 import boundaries, check_version, open_file


@dataclass(frozen=True)
class SavedState:
    """What a file holds. Its arrays stay on disk until `read` asks for a part of one."""

    path: Path
    step: int
    time: float
    shape: dict[str, int]  # points, by axis
    names: tuple[str, ...]  # of the arrays that cover the grid
    fourier: bool = True  # false on cells
    boundaries: tuple[str, ...] = ()

    @classmethod
    def open(cls, path: Path) -> SavedState:
        with reading(path) as file:
            if "format_version" not in file.attrs:
                raise ValueError("parlep did not write it")
            check_version(file)
            arrays = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
            shape = {axis: len(arrays.pop(axis)) for axis in "xyz" if axis in arrays and arrays[axis].is_scale}
            names = tuple(name for name, array in arrays.items() if array.shape == tuple(shape.values()))
            if not names:
                raise ValueError("it holds no field")
            step, time = int(file.attrs["step"]), float(file.attrs["time"])
            return cls(path, step, time, shape, names, bool(file.attrs["fourier"]), boundaries(file))

    def read(self, name: str, *region: slice | int) -> np.ndarray:
        """Part of a field, or of an axis's coordinates."""
        with reading(self.path) as file:
            return file[name][region]

    def case(self) -> str:
        """The text of the case that the file came from; empty if it holds none."""
        with reading(self.path) as file:
            return bytes(file.attrs.get("case", b"")).decode()


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """One of parlep's files, open; a failure to read it names it."""
    try:
        with open_file(path) as file:
            yield file
    except InputError:
        raise
    except READ_ERRORS as error:
        raise DamagedError(f"cannot read {path}: {cause(error)}") from None
