"""The nonlinear term: any real energy density in the densities, the coordinates and t."""

from typing import Any

import sympy

from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, printed, real_formula

KEY = "equation.interaction"


class Interaction(Term):
    name = "interaction"
    keys = {"interaction": 0}

    def read(self, interaction: Any) -> None:
        names = (*COORDINATES, "t", *self.scope.densities.values())
        self.formula = real_formula(interaction, KEY, names, self.scope.parameters)

    def meaning(self) -> dict[str, Any]:
        return {"interaction": self.formula}

    def pointwise(self) -> dict[str, sympy.Expr]:
        return {KEY: self.formula}

    def warnings(self) -> list[str]:
        """Users of other codes give the coupling g, or the g·n of the equation of motion, in place of an energy."""
        densities = [self.scope.density(field) for field in self.scope.fields]
        is_uniform = self.formula.free_symbols <= set(densities)  # else it may be meant as a potential
        if self.formula == 0 or not is_uniform or any(self.formula.diff(n).free_symbols for n in densities):
            return []
        return [
            f"{KEY}: {printed(self.formula):.60} leaves the equation linear. It is an energy density, so for the term "
            f'g |psi|^2 psi write "g/2*{densities[0]}^2"'
        ]
