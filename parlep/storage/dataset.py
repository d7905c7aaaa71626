"""A whole run as one xarray dataset."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from parlep.errors import InputError
from parlep.storage.folder import Layout

if TYPE_CHECKING:
    import xarray


def open_run(folder: str | Path) -> xarray.Dataset:
    """All the snapshots of a run along a `time` axis, with `step`, `energy` and `charge`. Fields are read when used."""
    if missing := [name for name in ("xarray", "h5netcdf", "dask") if find_spec(name) is None]:
        raise InputError(f"open_run needs {', '.join(missing)}; run pip install xarray h5netcdf 'dask[array]'")
    from parlep.storage.series import open_series

    layout = Layout(folder)
    paths = [path.absolute() for path in layout.numbered(layout.snapshots).values()]
    if not paths:
        raise InputError(f"{layout.snapshots} holds no snapshots; set output.snapshots to the time between them")
    return open_series(paths)
