"""An animation of a run's snapshots, on scales that hold still."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from subprocess import CalledProcessError

import numpy as np
from matplotlib.animation import AbstractMovieWriter, FFMpegWriter, PillowWriter

from parlep.errors import InputError
from parlep.plots.page import Page
from parlep.plots.panels import limits
from parlep.plots.source import Source
from parlep.plots.views import cuts, views

_FRAMES_PER_SECOND = 12
# A GIF is put together in memory; ffmpeg takes its frames one by one.
_MOST_GIF_FRAMES = 200


def prepare(source: Source, suffix: str) -> Callable[[Path], None]:
    """Refuse what cannot be animated. The result writes the animation to a file with that suffix."""
    is_gif = suffix == ".gif"
    if not (is_gif or FFMpegWriter.isAvailable()):
        raise InputError(f"output: {suffix} needs ffmpeg, which is not on the PATH; install it, or name a .gif")
    states = source.snapshots(_MOST_GIF_FRAMES if is_gif else None)
    if len(states) < 2:
        raise InputError(
            f"output: an animation needs two snapshots, and {source.layout.path} has {len(states)}; "
            "name a .png, or run with output.snapshots set to the time between frames"
        )
    names = source.names(states)
    planes = cuts(states[0], names)
    ranges = np.array([[_finite_range(view.values) for view in views(state, names, planes)] for state in states])
    page = Page(source, states[0], views(states[0], names, planes), [limits([each]) for each in ranges.swapaxes(0, 1)])
    cursors = [axes.axvline(states[0].time, color="0.3", linewidth=1) for axes in page.history]
    page.figure.draw_without_rendering()
    page.figure.set_layout_engine("none")

    def film(writer: AbstractMovieWriter, path: Path) -> None:
        with writer.saving(page.figure, path, dpi=80 if is_gif else 110):
            for state in states:
                for redraw, view in zip(page.redraws, views(state, names, planes), strict=True):
                    redraw(view)
                for cursor in cursors:
                    cursor.set_xdata([state.time] * 2)
                page.title.set_text(source.title(state))
                writer.grab_frame()

    def write(path: Path) -> None:
        try:
            film((PillowWriter if is_gif else FFMpegWriter)(fps=_FRAMES_PER_SECOND), path)
        except CalledProcessError as error:
            raise OSError(f"ffmpeg failed ({str(error.stderr).strip()[-200:]})") from None

    return write


def _finite_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (np.nan, np.nan)
