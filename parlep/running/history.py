"""What a run remembers of its rows, across resumes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass
class History:
    """The invariants at the first row, their largest relative changes since, and the step of the latest row.

    The energy is taken less the work of a drive, and measured against `energy_scale`: the summed magnitudes of its
    terms at the start. Each field's charge is measured against its own, or against the total if it starts empty.
    """

    energy: float
    energy_scale: float
    charges: dict[str, float]
    energy_drift: float = 0.0
    charge_drift: float = 0.0
    last_row: int = 0

    @classmethod
    def starting(cls, row: Mapping[str, float], energy_scale: float, charge_columns: Iterable[str]) -> History:
        charges = {name: float(row[name]) for name in charge_columns}
        return cls(float(row["energy"] - row.get("work", 0.0)), float(energy_scale), charges)

    def add(self, row: Mapping[str, float]) -> None:
        self.last_row = int(row["step"])
        change = abs(row["energy"] - row.get("work", 0.0) - self.energy)
        self.energy_drift = max(self.energy_drift, float(change / (self.energy_scale or 1.0)))
        for name, start in self.charges.items():
            size = start or sum(self.charges.values()) or 1.0
            self.charge_drift = max(self.charge_drift, float(abs(row[name] - start) / size))

    def drifts(self) -> dict[str, float | None]:
        """As the summary has them. A general system has no charge."""
        return {"energy_drift": self.energy_drift, "charge_drift": self.charge_drift if self.charges else None}
