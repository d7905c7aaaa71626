"""A moving frame or a group velocity: the energy drift·Im(ψ* ∇ψ)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from parlep.errors import InputError
from parlep.expressions import number
from parlep.expressions.algebra import constant
from parlep.terms.base import Term
from parlep.terms.scope import WAVENUMBERS


class Drift(Term):
    name = "drift"
    keys = {"drift": 0}

    def read(self, drift: Any) -> None:
        self.values = {
            field: tuple(number(part, key, self.scope.parameters) for part in np.ravel(np.array(value, object)))
            for field, (value, key) in self.scope.each(drift, "drift", 0).items()
        }

    def meaning(self) -> dict[str, Any]:
        moving = {field: drift for field, drift in self.values.items() if any(drift)}
        return {"drift": moving} if moving else {}

    def table(self) -> dict[str, Any]:
        values = {field: list(drift) if len(drift) > 1 else sum(drift) for field, drift in self.values.items()}
        return {"drift": self.scope.as_setting(values)}

    def check(self, axes: Sequence[str]) -> None:
        for drift in self.values.values():
            if any(drift) and len(drift) != len(axes):
                raise InputError(
                    f"equation.drift: has {len(drift)} components, but the grid has {len(axes)} axes; "
                    "give a list with one for each"
                )

    def symbol(self, field: str) -> sympy.Expr:
        return sympy.Add(*(constant(v) * k for v, k in zip(self.values[field], WAVENUMBERS, strict=False)))

    def transport(self, field: str, axis: int, coordinates: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        return 0.0, self.values[field][axis] if any(self.values[field]) else 0.0

    def describe(self, field: str) -> str:
        drift = self.values[field]
        return f"- i ({', '.join(f'{v:g}' for v in drift)})·∇{field}" if any(drift) else ""
