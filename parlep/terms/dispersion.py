"""The kinetic energy, dispersion·|∇ψ|²."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from parlep.expressions import number
from parlep.expressions.algebra import constant
from parlep.terms.base import Term
from parlep.terms.scope import WAVENUMBERS


class Dispersion(Term):
    name = "dispersion"
    keys = {"dispersion": 0.5}

    def read(self, dispersion: Any) -> None:
        self._is_replaced = "kinetic" in self.scope.given
        given = self.scope.each(0 if self._is_replaced else dispersion, "dispersion", self.keys["dispersion"])
        self.values = {field: number(value, key, self.scope.parameters) for field, (value, key) in given.items()}

    def meaning(self) -> dict[str, Any]:
        return {"dispersion": self.values}

    def table(self) -> dict[str, Any]:
        return {} if self._is_replaced else {"dispersion": self.scope.as_setting(self.values)}

    def symbol(self, field: str) -> sympy.Expr:
        return constant(self.values[field]) * sum(k**2 for k in WAVENUMBERS)

    def transport(self, field: str, axis: int, coordinates: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        return self.values[field], 0.0

    def describe(self, field: str) -> str:
        return "" if self._is_replaced else f"{-self.values[field]:g} Δ{field}"
