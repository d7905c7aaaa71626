"""Pictures of the tables in a run's folder: columns against time, and what `vortices` and `spectrum` wrote."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parlep.analysis.series import records, table_path
from parlep.analysis.spectra import PARTS, SPECTRUM
from parlep.analysis.vortices import VORTICES, totals_path
from parlep.base.checks import suggestion
from parlep.errors import InputError, log
from parlep.plots.drifts import read_columns
from parlep.plots.source import Source
from parlep.plots.spectra import spectrum_figure
from parlep.plots.vortices import vortex_figure

_TYPES = {"field": str, "normal": str, "charge": int, "track": int}


def of_columns(source: Source, names: Sequence[str]) -> Figure:
    """Each of these columns of the diagnostics against time, one above the other."""
    columns = read_columns(source.layout.diagnostics)
    if not columns:
        raise InputError(f"column: {source.layout.path} holds no diagnostics; give the folder of a run")
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in names:
        if name not in columns:
            raise InputError(f"column: there is no {name!r:.60} in the diagnostics; {suggestion(str(name), columns)}")
    figure = Figure(figsize=(7, 0.8 + 2.2 * len(names)), layout="constrained")
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        known = np.isfinite(columns[name])
        axes.plot(columns["time"][known], columns[name][known], linewidth=1.2, marker="." if known.sum() < 20 else "")
        axes.set_ylabel(name, parse_math=False)
        axes.set_xmargin(0.01)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("t")
    return figure


def of_spectrum(source: Source, time: float | None) -> Figure:
    if time is not None and not math.isfinite(time):
        raise InputError(f"time: must be a finite number, not {time!r:.60}")
    path = table_path(source.layout.path, SPECTRUM)
    return spectrum_figure(_read(path, source, "spectrum", ("time", "k", *PARTS, "occupation")), time)


def of_vortices(source: Source, time: float | None, fields: Sequence[str]) -> Figure:
    path = table_path(source.layout.path, VORTICES)
    rows = _read(path, source, "vortices", ("time", "field", "x", "y", "charge", "track"))
    totals = _read(totals_path(path), source, "vortices", ("time", "field"))
    times = totals["time"]
    shown = times[-1] if time is None else times[abs(times - time).argmin()]
    state = source.state(shown if time is None or math.isfinite(time) else time)
    if state is None or state.time != shown:
        raise InputError(f"{path} is of t = {shown:g}, which has no snapshot now; run `parlep vortices` again")
    if fields:
        totals = totals[np.isin(totals["field"], source.names([state]))]
    if not len(totals):
        raise InputError(f"field: {path} has none of those; run `parlep vortices` for them")
    return vortex_figure(state, rows, totals)


def _read(path: Path, source: Source, command: str, needed: Sequence[str]) -> np.ndarray:
    remedy = f"run `parlep {command} {source.layout.path}`"
    if not path.is_file():
        raise InputError(f"there is no {path}; first {remedy}")
    snapshots = source.layout.numbered(source.layout.snapshots)
    if snapshots and snapshots[max(snapshots)].stat().st_mtime > path.stat().st_mtime:
        log.warning(f"{path} is older than the newest snapshot; to bring it up to date, {remedy}")
    try:
        with path.open(newline="", encoding="utf-8") as file:
            header, *lines = csv.reader(file)
        cells = np.array(lines, str).reshape(len(lines), len(header))
        if not set(needed) <= set(header) or not (lines or "track" in header):
            raise ValueError
        return records({name: cells[:, place].astype(_TYPES.get(name, float)) for place, name in enumerate(header)})
    except (ValueError, csv.Error):
        raise InputError(f"{path} is not a table that parlep wrote; {remedy} again") from None
