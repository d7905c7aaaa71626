"""What a search for a ground state gives back."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from parlep.base.checks import suggestion
from parlep.errors import InputError, SolveError
from parlep.space.state import State
from parlep.stationary.landscape import Landscape


class GroundState(State):
    """This rank's block of each field, by name, so it serves as the `initial` of a `Simulation` on the same grid.

    `chemical_potential` is the μ of Hψ = μψ: a number, or a table by field if there are several. `residual` is
    ‖Hψ - μψ‖/(ħ‖ψ‖), the largest of the fields'. `charge` is that of all fields together. `start_energies` says where
    each start led, and `warnings` is empty for a sound state.
    """

    def __init__(self, land: Landscape, iterations: int, start_energies: list[float], warnings: list[str]) -> None:
        fields = land.model.equation.fields
        super().__init__(land.grid, fields, land.psi)
        self.iterations, self.residual = iterations, land.residual
        self.equation, self.start_energies, self.warnings = land.model.equation, start_energies, warnings
        measures = land.model.measure(land.psi, 0.0)
        self.energy, self.charge = measures.energy, float(sum(measures.charges.values()))
        mu = land.here.mu.tolist()
        self.chemical_potential = dict(zip(fields, mu, strict=True)) if len(fields) > 1 else mu[0]
        self.holds_total = len(land.held.rows) == 1 and land.held.holds(np.ones(len(fields)))
        self._columns = dict(measures.columns)
        if len(fields) > 1:
            self._columns |= {f"charge_{name}": charge for name, charge in measures.charges.items()}

    def __repr__(self) -> str:
        return f"GroundState({', '.join(f'{name}={value}' for name, value in self.summary().items())})"

    def summary(self) -> dict[str, Any]:
        """The object that ``--json`` prints. It has the momenta too, and with rotation the angular momentum."""
        names = ("energy", "chemical_potential", "residual", "iterations", "charge")
        starts = {"start_energies": self.start_energies} if len(self.start_energies) > 1 else {}
        return {name: getattr(self, name) for name in names} | self._columns | starts | {"warnings": self.warnings}

    def gather(self, name: str | None = None) -> np.ndarray | None:
        """A whole field, by default the first, on rank 0; None on the others."""
        if name is not None and name not in self:
            raise InputError(f"there is no field {name!r}; {suggestion(str(name), self)}")
        return self.grid.gather(self[name or next(iter(self))])

    def save(self, path: str | Path, case: str | None = None) -> None:
        """Write an HDF5 file laid out as a snapshot, with the summary and the case's text as attributes. Collective."""
        from parlep.storage import write_snapshot

        write_snapshot(Path(path).expanduser(), self.grid, self, self.attributes(case))

    def attributes(self, case: str | None = None) -> dict[str, Any]:
        """The summary as a file holds it."""
        attributes = {"step": 0, "time": 0.0} | self.summary() | ({"case": case} if case else {})
        if attributes.pop("warnings"):
            attributes["warnings"] = "\n".join(self.warnings)
        if isinstance(self.chemical_potential, dict):
            del attributes["chemical_potential"]
            attributes |= {f"chemical_potential_{name}": mu for name, mu in self.chemical_potential.items()}
        return attributes


class UnfinishedError(SolveError):
    """The search was stopped or ran out of iterations. `state` is where it had got to, a guess for the next."""

    def __init__(self, message: str, state: GroundState) -> None:
        super().__init__(message)
        self.state = state
