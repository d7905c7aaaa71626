"""From a folder to a file, which is a picture or an animation as its name says."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from parlep.errors import InputError
from parlep.plots import movie
from parlep.plots.page import figure
from parlep.plots.source import Source
from parlep.storage.disk import cause, writing

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
ANIMATIONS = (".gif", ".mp4")


def plot(
    folder: str | Path, output: str | Path | None = None, *, time: float | None = None, fields: Sequence[str] = ()
) -> Path:
    """Draw a run's fields and conservation errors into `output`, by default plot.png in its folder; return that path.

    A picture shows the newest saved state, or the one nearest to `time`. A name that ends in .gif or .mp4 gives an
    animation of the snapshots. `fields` names the arrays to draw, if not all. Under MPI, call it on one rank.
    """
    folder = Path(folder).expanduser()
    try:
        beside = folder.with_suffix(".png") if folder.is_file() else folder / "plot.png"
        path = beside if output is None else Path(output).expanduser()
        write = _prepare(folder, path, time, fields)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder}: {cause(error)}") from None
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
        return partial(figure(folder, time=time, fields=fields).savefig, dpi=120)
    if time is not None:
        raise InputError("time: an animation shows the whole run; leave the time out, or name a .png")
    return movie.prepare(Source(folder, fields), suffix)
