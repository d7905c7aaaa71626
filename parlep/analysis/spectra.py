"""The table of a run's kinetic energy by wavenumber."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parlep.analysis.series import Series, records
from parlep.analysis.shells import Shells
from parlep.base.team import Team
from parlep.storage.states import SavedState

SPECTRUM = "spectrum.csv"
PARTS = ("incompressible", "compressible", "quantum_pressure")


def spectrum(
    folder: str | Path,
    output: str | Path | None = None,
    *,
    fields: Sequence[str] = (),
    time: float | None = None,
    progress: str = "auto",
    comm: Any = None,
) -> np.ndarray:
    """Compute the spectra of a run's snapshots, write them to `output` (spectrum.csv in the folder), and return them.

    The result is a structured array with the columns time, k, incompressible, compressible, quantum_pressure and
    occupation. A row is one shell's share of that part of the kinetic energy, or of the charge, summed over `fields`
    (by default all). `time` picks the nearest snapshot alone. Collective; every rank gets the whole table.
    """
    return spectra(Series(folder, fields, time, Team(comm)), output, progress)[0]


def spectra(series: Series, output: str | Path | None, progress: str) -> tuple[np.ndarray, Path]:
    """The table of spectra, and the path that it was written to."""
    path = series.destination(output, SPECTRUM)
    dispersion, nyquist = _kinetic_term(series)
    shells = Shells(series.box, nyquist, series.team)

    def analyse(state: SavedState) -> np.ndarray:
        return np.sum([shells.split(state, name, dispersion[name]) for name in series.fields], axis=0)

    tables = [
        records({"time": state.time, "k": shells.k, **dict(zip((*PARTS, "occupation"), sums, strict=True))})
        for state, sums in series.each(analyse, progress)
    ]
    rows = np.concatenate(tables)
    series.write(path, rows)
    return rows, path


def summed_over_k(rows: np.ndarray) -> np.ndarray:
    """A row for each time, with the whole of each part and the charge."""
    times, snapshot = np.unique(rows["time"], return_inverse=True)
    return records({"time": times, **{name: np.bincount(snapshot, rows[name]) for name in (*PARTS, "occupation")}})


def _kinetic_term(series: Series) -> tuple[dict[str, float], str]:
    """Each field's factor of |∇ψ|² in the energy, and the grid's `nyquist`."""
    case = series.case()
    if case is None or "kinetic" in case.table.get("equation", {}):
        why = "does not say which equation it solves" if case is None else "has `kinetic` in place of `dispersion`"
        series.team.warn(f"{series.path} {why}, so the spectrum splits ∫|∇ψ|²/2")
        return dict.fromkeys(series.fields, 0.5), "keep"
    return dict(case.equation().dispersion), case.grid().nyquist
