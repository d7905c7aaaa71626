"""The XDMF index through which ParaView shows the snapshots over time.

XDMF has no complex numbers, so the index points at the bytes of each array and has the reader derive density and
phase. It also takes the last axis of an array for x, so it gets the points themselves, from one file beside it.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from parlep.formats.failures import READ_ERRORS
from parlep.formats.hdf5 import open_file
from parlep.storage.disk import last_line
from parlep.storage.folder import Layout
from parlep.storage.snapshots import write_snapshot

if TYPE_CHECKING:
    from parlep.space.base import Mesh

_HEAD = '<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">\n'
_FOOT = "</Grid></Domain></Xdmf>\n"
_DENSITY = "($0 * $0) + ($1 * $1)"
# atan2, which XDMF lacks, by the half angle. The small terms give π on the negative real axis and 0 at the origin.
_PHASE = f"2 * atan(($1 + (1.0e-30 * sqrt({_DENSITY}))) / ((sqrt({_DENSITY}) + $0) + 1.0e-300))"


def write_mesh(path: Path, grid: Mesh) -> None:
    """The coordinates of every point, in single precision. Collective."""
    axes = {"y": np.zeros(1), **grid.coordinates}
    points = {f"points/{axis}": np.broadcast_to(np.float32(axes[axis]), grid.local_shape) for axis in sorted(axes)}
    write_snapshot(path, grid, points, {})


def update_index(folder: Layout, newest: int, added: Path | None = None) -> None:
    """Drop the entries after a step and add a snapshot. An index without entries is made anew from the folder."""
    end = last_line(folder.index, lambda line: _step(line) <= newest)[1]
    if end:
        os.truncate(folder.index, end)
        lines = [_entry(folder, added)] if added else []
    else:
        lines = [_HEAD]
        for path in folder.numbered(folder.snapshots).values():
            with suppress(*READ_ERRORS):  # an old snapshot that has been damaged must not end the run
                lines.append(_entry(folder, path))
    with folder.index.open("a" if end else "w", encoding="utf-8") as file:
        file.write("".join([*lines, _FOOT]))


def _step(line: bytes) -> float:
    found = re.match(rb'<Grid Name="([0-9]+)"', line)
    return int(found[1]) if found else float("inf")


def _entry(folder: Layout, path: Path) -> str:
    """One line that describes a snapshot."""
    name = path.relative_to(folder.path)
    with open_file(path) as file:
        arrays = {key: item for key, item in file.items() if isinstance(item, h5py.Dataset) and not item.is_scale}
        shape = next(iter(arrays.values())).shape
        shape = (1, *shape) if len(shape) == 1 else shape
        size, count = " ".join(map(str, shape)), int(np.prod(shape))
        items = {}
        for key, array in arrays.items():
            if array.dtype.kind != "c":
                items[key] = f'<DataItem Dimensions="{size}" Precision="8" Format="HDF">{name}:/{key}</DataItem>'
                continue
            raw = f'<DataItem Dimensions="{count} 2" Precision="8" Format="Binary" Seek="{array.id.get_offset()}">'
            parts = "".join(
                f'<DataItem ItemType="HyperSlab" Dimensions="{count} 1"><DataItem Dimensions="3 2" NumberType="Int">'
                f"0 {part} 1 1 {count} 1</DataItem>{raw}{name}</DataItem></DataItem>"
                for part in (0, 1)
            )
            for label, formula in (("density", _DENSITY), ("phase", _PHASE)):
                items[f"{label}_{key}"] = (
                    f'<DataItem ItemType="Function" Dimensions="{size}" Function="{formula}">{parts}</DataItem>'
                )
        time = float(file.attrs["time"])
    axes = "XYZ"[: len(shape)]
    points = "".join(
        f'<DataItem Dimensions="{size}" Format="HDF">{folder.mesh.name}:/points/{axis}</DataItem>'
        for axis in axes.lower()
    )
    fields = "".join(
        f'<Attribute Name={quoteattr(key)} Center="Node">{item}</Attribute>' for key, item in items.items()
    )
    return (
        f'<Grid Name="{path.stem}"><Time Value="{time!r}"/>'
        f'<Topology TopologyType="{len(axes)}DSMesh" Dimensions="{size}"/>'
        f'<Geometry GeometryType="{"_".join(axes)}">{points}</Geometry>{fields}</Grid>\n'
    )
