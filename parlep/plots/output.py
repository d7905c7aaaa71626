"""From a folder to a file, which is a picture or an animation as its name says."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from parlep.analysis.series import table_path
from parlep.errors import InputError
from parlep.formats.failures import cause
from parlep.plots.modes import modes_figure
from parlep.plots.movie import prepare
from parlep.plots.page import figure
from parlep.plots.source import Source
from parlep.plots.tables import of_columns, of_spectrum, of_vortices
from parlep.storage.disk import writing

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
ANIMATIONS = (".gif", ".mp4")
_DPI = 120


def plot(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    time: float | None = None,
    fields: Sequence[str] = (),
    columns: Sequence[str] = (),
    vortices: bool = False,
    spectrum: bool = False,
    modes: bool = False,
) -> Path:
    """Draw a run's fields and conservation errors into `output`, by default plot.png in its folder; return that path.

    A picture shows the newest saved state, or the one nearest to `time`. A name that ends in .gif or .mp4 gives an
    animation of the snapshots. `fields` names the arrays to draw, if not all. In place of the fields, it can draw
    `columns` of the diagnostics against time, or what `vortices`, `spectrum` or `modes` wrote.
    Under MPI, call it on one rank.
    """
    folder = Path(folder).expanduser()
    kinds = {"columns": columns, "vortices": vortices, "spectrum": spectrum, "modes": modes}
    asked = [name for name, given in kinds.items() if given]
    if len(asked) > 1:
        raise InputError(f"{' and '.join(asked)} are separate pictures; ask for one at a time")
    try:
        if asked:
            beside = table_path(folder, f"{asked[0]}.png")
        else:
            beside = folder.with_suffix(".png") if folder.is_file() else folder / "plot.png"
        path = beside if output is None else Path(output).expanduser()
        if not asked:
            return _write(path, _prepare(folder, path, time, fields))
        if path.suffix.lower() not in PICTURES or path.is_dir():
            raise InputError(f"output: {str(path)!r:.200} must name a picture ({', '.join(PICTURES)})")
        if modes:
            return save(modes_figure(folder, [fields] if isinstance(fields, str) else fields), path)
        source = Source(folder, fields)
        if columns:
            return save(of_columns(source, columns), path)
        return save(of_vortices(source, time, fields) if vortices else of_spectrum(source, time), path)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {cause(error)}") from None


def save(picture: Figure, path: Path) -> Path:
    """Replace a file by a picture in one step."""
    return _write(path, partial(picture.savefig, dpi=_DPI))


def _write(path: Path, write: Callable[[Path], None]) -> Path:
    # The writers choose the format by the suffix, so a draft keeps it.
    draft = path.absolute().with_name(f".plot-{os.getpid()}{path.suffix.lower()}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
            write(draft)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    return path


def _prepare(folder: Path, path: Path, time: float | None, fields: Sequence[str]) -> Callable[[Path], None]:
    suffix = path.suffix.lower()
    if suffix not in PICTURES + ANIMATIONS or path.is_dir():
        raise InputError(
            f"output: {str(path)!r:.200} must name a picture ({', '.join(PICTURES)}) "
            f"or an animation ({', '.join(ANIMATIONS)})"
        )
    if suffix in PICTURES:
        return partial(figure(folder, time=time, fields=fields).savefig, dpi=_DPI)
    if time is not None:
        raise InputError("time: an animation shows the whole run; leave the time out, or name a .png")
    return prepare(Source(folder, fields), suffix)
