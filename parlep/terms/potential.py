"""An external potential: the energy potential·n, from a formula, an array, a function or a file."""

from typing import Any

import sympy

from parlep.expressions import symbol
from parlep.space.fill import is_data
from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, real_formula


class Potential(Term):
    name = "potential"
    keys = {"potential": 0}
    takes_files = True

    def read(self, potential: Any) -> None:
        self._sources = self.scope.each(potential, "potential", 0)
        self.values = {
            field: symbol(f"potential_{field}")
            if is_data(value)
            else real_formula(value, key, (*COORDINATES, "t"), self.scope.parameters)
            for field, (value, key) in self._sources.items()
        }

    def meaning(self) -> dict[str, Any]:
        """An array stands here as its symbol. Checkpoints hold its values."""
        return {"potential": self.values}

    def table(self) -> dict[str, Any]:
        values = {
            field: {"file": "", "dataset": f"inputs/potential_{field}"} if is_data(value) else value
            for field, (value, _) in self._sources.items()
        }
        return {"potential": self.scope.as_setting(values)}

    def pointwise(self) -> dict[str, sympy.Expr]:
        formulas: dict[str, sympy.Expr] = {}
        for field, (_, key) in self._sources.items():
            formulas[key] = formulas.get(key, 0) + self.values[field] * self.scope.density(field)
        return formulas

    def arrays(self) -> dict[sympy.Symbol, tuple[Any, str, str]]:
        return {
            self.values[field]: (value, field, key) for field, (value, key) in self._sources.items() if is_data(value)
        }
