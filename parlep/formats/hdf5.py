"""Opening HDF5 files, and the version of those that parlep writes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py

from parlep.errors import InputError

FORMAT_VERSION = 2


def open_file(path: str | Path) -> h5py.File:
    """Open a file for reading without a lock, which many clusters' file systems cannot give.

    None is needed, since a file never changes once it has its name.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    # This process has the file open already, with a lock, and HDF5 wants the same setting again.
    return h5py.File(path, "r")


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """All the arrays in a file, by their full names."""
    found = {}
    file.visititems(lambda name, item: found.update({name: item}) if isinstance(item, h5py.Dataset) else None)
    return found


def decoded(value: Any) -> Any:
    """An attribute, with bytes as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def boundaries(file: h5py.File) -> tuple[str, ...]:
    """What ends each axis of one of parlep's files. Only those with walls say so."""
    if "boundary" in file.attrs:
        return tuple(decoded(file.attrs["boundary"]).split(","))
    return ("periodic",) * (file.attrs["bounds"].size // 2)


def check_version(file: h5py.File) -> None:
    version = file.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(f"{file.filename} has format version {version}, from a newer parlep; upgrade to read it")
