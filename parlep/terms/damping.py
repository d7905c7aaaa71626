"""Damping towards a chemical potential: iħ ψ_t = (1 - i damping) (δE/δψ* - chemical_potential ψ)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.expressions import evaluator, number
from parlep.space.base import Mesh
from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, check_coordinates, printed, real_formula


def refuse_negative(key: str, lowest: float, highest: float) -> None:
    """A formula that touches zero may dip below it by its round-off."""
    if lowest < -1e-14 * highest or highest < 0:
        raise InputError(
            f"{key}: is negative, down to {lowest:.6g}, which would make the shortest waves grow fastest; give 0 or "
            "more, and for gain a negative equation.loss"
        )


class Damping(Term):
    name = "damping"
    keys = {"damping": 0}
    has_local_law = False
    needs_modes = True

    def read(self, damping: Any) -> None:
        remedy = "the equation has the factor 1 - i*damping, so drop the i"
        self.rates = {
            field: (real_formula(value, key, COORDINATES, self.scope.parameters, remedy), key)
            for field, (value, key) in self.scope.each(damping, "damping", 0).items()
        }
        for rate, key in self.rates.values():
            if rate.is_number:
                refuse_negative(key, float(rate), float(rate))

    def meaning(self) -> dict[str, Any]:
        rates = {field: rate for field, (rate, _) in self.rates.items() if rate != 0}
        return {"damping": rates} if rates else {}

    def table(self) -> dict[str, Any]:
        return super().table() if self.meaning() else {}

    def check(self, axes: Sequence[str]) -> None:
        for rate, key in self.rates.values():
            check_coordinates(rate, key, axes)

    def check_grid(self, grid: Mesh) -> None:
        """At a sample of the points. The model looks at them all."""
        super().check_grid(grid)
        for rate, key in self.rates.values():
            if rate.free_symbols:
                along = [np.append(x[:: len(x) // 64 + 1], x[-1]) for x in map(grid.points.__getitem__, grid.axes)]
                values = evaluator(rate)(dict(zip(grid.axes, np.meshgrid(*along, sparse=True), strict=True)))
                refuse_negative(key, values.min(), max(values.max(), 1.0))

    def without_flow(self) -> str | None:
        return "it changes the densities during a kick" if self.meaning() else None

    def extra_bytes(self, stages: int) -> int:
        return sum(self.coefficient_bytes(rate, stages) for rate in {rate for rate, _ in self.rates.values()})

    def around(self, field: str, right: str) -> str:
        rate = self.rates[field][0]
        return f"(1 - i ({printed(rate)})) [{right}]" if rate != 0 else right


class ChemicalPotential(Term):
    """No part of the energy. Without damping it only turns each field's phase."""

    name = "chemical_potential"
    keys = {"chemical_potential": 0}
    has_local_law = False
    needs_modes = True

    def read(self, chemical_potential: Any) -> None:
        given = self.scope.each(chemical_potential, "chemical_potential", 0)
        self.values = {field: number(value, key, self.scope.parameters) for field, (value, key) in given.items()}

    def meaning(self) -> dict[str, Any]:
        return {"chemical_potential": self.values} if any(self.values.values()) else {}

    def table(self) -> dict[str, Any]:
        return super().table() if self.meaning() else {}

    def describe(self, field: str) -> str:
        return f"- ({self.values[field]:g}) {field}" if self.values[field] else ""
