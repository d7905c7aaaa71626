"""What a run remembers of its rows, across resumes, and the one definition of a drift."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

Row = Mapping[str, Any]  # one row of diagnostics, or whole columns
Sums = Mapping[str, Mapping[str, float]]  # by the name of each conserved charge, the weights of the columns in it

_DOUBTFUL_DRIFT = 1e-3  # well below the drifts that are warned of
_CANCELLATION = 10  # terms that do not cancel add up to ∫ |energy density| at least


@dataclass
class History:
    """The invariants at the first row, their largest relative changes since, and the step of the latest row.

    The energy is taken less the work, and measured against `energy_scale`: the summed magnitudes of its terms at the
    start. A conserved charge is a column, or one of the weighted `sums` of columns. It is measured against the summed
    magnitudes of its parts at the start, or against all charges if it starts empty; a sum, against its parts' present
    magnitudes once they are larger. A drift that was once not finite stays NaN.
    """

    energy: float
    energy_scale: float
    charges: dict[str, float]
    energy_drift: float = 0.0
    charge_drift: float = 0.0
    last_row: int = 0
    sums: dict[str, dict[str, float]] = field(default_factory=dict)
    charge_scales: dict[str, float] = field(default_factory=dict)

    @classmethod
    def starting(cls, row: Row, energy_scale: float, charges: Iterable[str] | Sums) -> History:
        sums = {name: dict(parts) for name, parts in charges.items()} if isinstance(charges, Mapping) else {}
        history = cls(float(row["energy"] - row.get("work", 0.0)), 0.0, dict.fromkeys(charges, 0.0), sums=sums)
        history.measure_afresh(row, float(energy_scale))
        return history

    @classmethod
    def stored(cls, values: Mapping[str, Any]) -> History:
        """From a checkpoint of any version."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})

    def measure_afresh(self, row: Row, energy_scale: float) -> None:
        """After an assignment to the state, whose change of energy is in the work, the charges start anew."""
        self.charges = {name: float(sum(self._terms(row, name))) for name in self.charges}
        self.charge_scales = {name: float(sum(map(abs, self._terms(row, name)))) for name in self.charges}
        self.energy_scale = max(self.energy_scale, energy_scale)

    def doubts_scale(self, row: Row) -> bool:
        """Whether this is the first row whose drift is large enough to matter."""
        return bool(self.energy_drift <= _DOUBTFUL_DRIFT < self.changes(row)["energy"])

    def widen_scale(self, magnitude: float) -> None:
        """Take ∫ |energy density| as the scale if the terms at the start were far below it.

        A term can cancel within itself, as a lattice cos(x) does under a uniform cloud. Round-off would then pass for a
        large drift.
        """
        if _CANCELLATION * self.energy_scale < magnitude < math.inf:
            self.energy_drift *= (self.energy_scale or 1.0) / magnitude
            self.energy_scale = magnitude

    def parts(self, charge: str) -> dict[str, float]:
        return self.sums.get(charge, {charge: 1.0})

    def _terms(self, row: Row, charge: str) -> list[Any]:
        return [weight * row[name] for name, weight in self.parts(charge).items()]

    def changes(self, row: Row) -> dict[str, Any]:
        """The relative change of the energy less the work, and of each charge."""
        found = {"energy": abs(row["energy"] - row.get("work", 0.0) - self.energy) / (self.energy_scale or 1.0)}
        scales = self.charges | self.charge_scales
        for name, start in self.charges.items():
            terms, scale = self._terms(row, name), scales[name] or sum(scales.values()) or 1.0
            if len(terms) > 1:  # parts that grow from a seed and cancel bring their own round-off
                scale = np.fmax(scale, sum(map(abs, terms)))
            found[name] = abs(sum(terms) - start) / scale
        return found

    def add(self, row: Row) -> None:
        self.last_row = int(row["step"])
        energy, *charges = self.changes(row).values()
        self.energy_drift = _largest(self.energy_drift, energy)
        self.charge_drift = _largest(self.charge_drift, *charges)

    def drifts(self) -> dict[str, float | None]:
        """As the summary has them: None if there is no charge, or if a value was not finite."""
        found = {"energy_drift": self.energy_drift, "charge_drift": self.charge_drift if self.charges else math.nan}
        return {name: drift if math.isfinite(drift) else None for name, drift in found.items()}


def sum_name(weights: Mapping[str, float]) -> str:
    """Such as ``charge_u - 2 charge_v``."""
    terms = []
    for name, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} "
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    return " ".join(terms).removeprefix("+ ")


def _largest(*values: float) -> float:
    """Python's own `max` drops a NaN that does not come first."""
    return float(max(values)) if all(map(math.isfinite, values)) else math.nan


def drift_curves(
    columns: Mapping[str, np.ndarray],
    charges: Iterable[str] | Sums,
    energy_scale: float | None,
    assignments: Sequence[float] = (),
) -> dict[str, np.ndarray]:
    """The changes that a summary reports the largest of, for a whole table: "energy", and each charge by its name.

    `charges` and `assignments` are as in the summary. After an assignment, the charges start anew at the next row.
    """
    columns = dict(columns)
    if "work" in columns:  # a column that came later is empty in the rows before
        columns["work"] = np.where(np.isfinite(columns["work"]).cumsum() > 0, columns["work"], 0.0)

    def row(index: Any) -> Row:
        return {name: values[index] for name, values in columns.items()}

    history = History.starting(row(0), energy_scale or abs(columns["energy"][0]), charges)
    curves = history.changes(columns)
    for first in np.searchsorted(columns["time"], assignments, side="right"):
        if first < len(columns["time"]):
            history.measure_afresh(row(first), 0.0)
            for name, values in history.changes(row(slice(first, None))).items():
                curves[name][first:] = values
    return curves
