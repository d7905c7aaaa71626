"""The grid and the equation that a case's table states. Case files and the cases in checkpoints both come here."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters
from parlep.space.cells import Cells
from parlep.space.grid import Grid
from parlep.space.sources import FileArray

Table = dict[str, Any]

FILE_KEYS = ("file", "dataset", "real", "imag", "axes", "times")


def is_file(value: Any) -> bool:
    return isinstance(value, dict) and ("file" in value or "dataset" in value)


def source(value: Any) -> Any:
    """A table that names a file, as the array in it; anything else as it is."""
    if not is_file(value):
        return value
    return FileArray(value["file"], **{key: value[key] for key in FILE_KEYS[1:] if key in value})


def require(table: Table, where: str, keys: Iterable[str], example: str) -> None:
    for key in keys:
        if key not in table:
            raise InputError(f"{where}.{key}: is missing; write, for example, {example}")


def plain_number(text: Any, key: str, parameters: Table) -> float:
    """Whole numbers come as int, so that a message about one shows it as typed."""
    value = number(text, key, parameters)
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def grid_of(case: Table, comm: Any = None) -> Grid | Cells:
    """A Fourier grid, or Gauss-Legendre cells where the axis has `cells`."""
    settings, parameters = dict(case.get("grid", {})), resolve_parameters(case.get("parameters"))
    example = " = { min = -10, max = 10, points = 128 } under [grid]"
    require(settings, "grid", ["x"], f"x{example}")
    for name in filter(settings.__contains__, "xyz"):
        if not isinstance(settings[name], dict):
            raise InputError(f"grid.{name}: {settings[name]!r:.60} is not an axis; write {name}{example}")
    if "cells" in settings["x"]:
        return _cells(settings, parameters, comm)
    walls = {}
    for name in filter(settings.__contains__, "xyz"):
        axis, key = settings[name], f"grid.{name}"
        for part in filter(axis.__contains__, ("cells", "nodes")):
            raise InputError(
                f"{key}.{part}: a Fourier grid has only points; "
                "for cells and their nodes, give the axis x alone, with cells in place of points"
            )
        if str(axis.get("boundary", "periodic")).lower() != "periodic":
            walls[name] = axis["boundary"]
        parts = ("min", "max", "points")
        require(axis, key, parts, name + example)
        settings[name] = tuple(plain_number(axis[part], f"{key}.{part}", parameters) for part in parts)
    if walls:
        settings["boundary"] = walls
    return Grid(**settings, comm=comm)


def _cells(settings: Table, parameters: Table, comm: Any) -> Cells:
    axis = dict(settings.pop("x"))
    for key in [*settings, *(["x.points"] if "points" in axis else [])]:
        raise InputError(f"grid.{key}: does not go with cells, which fill the axis x alone; remove one of the two")
    require(axis, "grid.x", ("min", "max"), "x = { min = -10, max = 10, cells = 100 }")
    extent = tuple(plain_number(axis.pop(part), f"grid.x.{part}", parameters) for part in ("min", "max", "cells"))
    if "nodes" in axis:
        axis["nodes"] = plain_number(axis["nodes"], "grid.x.nodes", parameters)
    return Cells(x=extent, **axis, comm=comm)


def equation_of(case: Table, checkpoint: Path | None = None) -> Any:
    """Given a checkpoint, potentials that came from files are read from there."""
    settings = dict(case.get("equation", {}))
    if settings.pop("kind", "nls") != "nls":
        from parlep.equations.multisymplectic import MultiSymplectic

        require(settings, "equation", ("fields", "M", "K", "S"), "the keys that `parlep examples breather` shows")
        return MultiSymplectic(**settings, parameters=case.get("parameters"))
    potential, fields = settings.get("potential"), settings.get("fields", ["psi"])
    if is_file(potential) and checkpoint is not None:
        potential = dict.fromkeys(fields, potential)
    if is_file(potential):
        settings["potential"] = source(potential)
    elif isinstance(potential, dict):
        settings["potential"] = {
            field: FileArray(checkpoint, f"inputs/potential_{field}")
            if checkpoint is not None and is_file(value)
            else source(value)
            for field, value in potential.items()
        }
    return NLS(**settings, parameters=case.get("parameters"))
