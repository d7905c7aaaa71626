"""The picture of a file of Bogoliubov modes: their frequencies, and how each changes the density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.storage.modes import MODES_FILE, mode_dataset
from parlep.storage.states import SavedState, reading

_MOST_PANELS, _COLUMNS = 24, 4
_MOST_POINTS = 400  # along an axis of an image; a larger field is read with a stride
_PANEL = 2.3  # inches


def modes_figure(source: str | Path, fields: Sequence[str] = ()) -> Figure:
    """For a folder or its file. Three axes are cut across the middle of z."""
    path = Path(source) if Path(source).is_file() else Path(source) / MODES_FILE
    if not path.exists():
        raise InputError(f"{source} holds no modes; find them with `parlep modes`")
    state = SavedState.open(path)
    with reading(path) as file:
        if "modes" not in file:
            raise InputError(f"{path} holds no modes; find them with `parlep modes`")
        omegas, known = file["frequencies"][:] + 1j * file["growth_rates"][:], list(file["modes/0/u"])
    for name in fields:
        if name not in known:
            raise InputError(f"field: there is no {name!r:.60} to draw; {suggestion(str(name), known)}")
    names = list(fields) or known
    together = [names] if len(state.shape) == 1 else [[name] for name in names]
    panels = [(j, group) for j in range(len(omegas)) for group in together][:_MOST_PANELS]
    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(_PANEL * max(columns, 2), _PANEL * (rows + 0.9)), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=(0.8, rows + 0.1))
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    _spectrum(above.subplots(), omegas)
    cut = ", across the middle of z" if "z" in state.shape else ""
    below.suptitle(f"change of the density{cut}", fontsize="medium")
    for place, (j, group) in enumerate(panels):
        axes = below.add_subplot(rows, columns, place + 1)
        _change(axes, state, j, group, known)
        rate = f" + {omegas[j].imag:.4g}i" if omegas[j].imag else ""
        of = f" ({group[0]})" if len(together) > 1 else ""
        axes.set_title(f"{j}{of}: ω = {omegas[j].real:.5g}{rate}", fontsize="small")
    return figure


def _spectrum(axes: Axes, omegas: np.ndarray) -> None:
    axes.plot(omegas.real, "o", label="frequency")
    if omegas.imag.any():
        axes.plot(omegas.imag, "^", color="C3", label="growth rate")
        axes.legend(fontsize="small")
    axes.set(xlabel="mode", ylabel="ω")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def _change(axes: Axes, state: SavedState, mode: int, names: list[str], known: list[str]) -> None:
    """2 Re(ψ* (u + v*)), with one scale for all the fields."""
    sizes = list(state.shape.values())
    stride = [slice(None, None, math.ceil(n / _MOST_POINTS) if len(sizes) > 1 else 1) for n in sizes[:2]]
    region: list[slice | int] = [*stride, *(n // 2 for n in sizes[2:])]
    changes = {}
    for name in known:
        u, v = (state.read(mode_dataset(mode, part, name), *region) for part in "uv")
        changes[name] = 2 * (state.read(name, *region).conj() * (u + v.conj())).real
    points = [state.read(axis, part) for axis, part in zip(state.shape, stride, strict=False)]
    peak = max(abs(change).max() for change in changes.values()) or 1.0
    axes.tick_params(labelsize="x-small")
    if len(points) > 1:
        axes.pcolormesh(*points, changes[names[0]].T / peak, cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
        axes.set_box_aspect(float(np.clip(np.ptp(points[1]) / np.ptp(points[0]), 0.25, 4)))
        return
    for name in names:
        axes.plot(points[0], changes[name] / peak, linewidth=1.2, label=name)
    axes.set(xmargin=0, ylim=(-1.1, 1.1))
    if len(names) > 1 and not mode:
        axes.legend(fontsize="x-small")
