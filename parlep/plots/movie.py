"""An animation of a run's snapshots, on scales that hold still."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from parlep.errors import InputError
from parlep.plots.page import Page
from parlep.plots.panels import limits
from parlep.plots.source import Source
from parlep.plots.views import cuts, views
from parlep.storage.states import SavedState

_FRAMES_PER_SECOND = 12
# A GIF is put together in memory; ffmpeg takes its frames one by one.
_MOST_GIF_FRAMES = 200


def prepare(source: Source, suffix: str) -> Callable[[Path], None]:
    """Refuse what cannot be animated. The result writes the animation to a file with that suffix."""
    is_gif = suffix == ".gif"
    if not (is_gif or shutil.which("ffmpeg")):
        raise InputError(f"output: {suffix} needs ffmpeg, which is not on the PATH; install it, or name a .gif")
    states = source.snapshots(_MOST_GIF_FRAMES if is_gif else None)
    if len(states) < 2:
        raise InputError(
            f"output: an animation needs two snapshots, and {source.layout.path} has {len(states)}; "
            "name a .png, or run with output.snapshots set to the time between frames"
        )
    frames = _frames(source, states, dpi=80 if is_gif else 110)
    first = next(frames)  # so that a bad request is refused before anything is written
    return lambda path: (_write_gif if is_gif else _write_video)(path, first, frames)


def _frames(source: Source, states: Sequence[SavedState], dpi: int) -> Iterator[Image.Image]:
    """Ticks and labels take most of the time of a picture, so what holds still is drawn once."""
    names = source.names(states)
    planes = cuts(states[0], names)
    ranges = np.array([[_finite_range(view.values) for view in views(state, names, planes)] for state in states])
    page = Page(source, states[0], views(states[0], names, planes), [limits([each]) for each in ranges.swapaxes(0, 1)])
    cursors = [axes.axvline(states[0].time, color="0.3", linewidth=1) for axes in page.history]
    page.figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(page.figure)
    page.figure.draw_without_rendering()
    page.figure.set_layout_engine("none")

    moving: list[Artist] = [page.title, *cursors]
    for panel in page.panels:
        moving += [panel.artist, *panel.axes.spines.values()]
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(page.figure.bbox)
    for state in states:
        for panel, view in zip(page.panels, views(state, names, planes), strict=True):
            panel.show(view)
        for cursor in cursors:
            cursor.set_xdata([state.time] * 2)
        page.title.set_text(source.title(state))
        canvas.restore_region(background)
        for artist in moving:
            artist.set_visible(True)
            page.figure.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _write_gif(path: Path, first: Image.Image, later: Iterator[Image.Image]) -> None:
    first.save(path, save_all=True, append_images=later, duration=1000 // _FRAMES_PER_SECOND, loop=0, optimize=False)


def _write_video(path: Path, first: Image.Image, later: Iterator[Image.Image]) -> None:
    given = f"-f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {_FRAMES_PER_SECOND} -i -"
    playable = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p"
    words = ["ffmpeg", "-y", "-loglevel", "error", *given.split(), *playable.split(), str(path)]
    with tempfile.TemporaryFile() as messages:
        ffmpeg = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=messages, stderr=messages)
        with suppress(BrokenPipeError), ffmpeg:
            assert ffmpeg.stdin
            ffmpeg.stdin.writelines(frame.tobytes() for frame in chain([first], later))
        if ffmpeg.returncode:
            messages.seek(0)
            last_words = " ".join(messages.read().decode(errors="replace").split())[-200:]
            raise OSError(f"ffmpeg failed with status {ffmpeg.returncode} ({last_words}); name a .gif to do without it")


def _finite_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (np.nan, np.nan)
