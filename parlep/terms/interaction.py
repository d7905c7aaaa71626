"""The nonlinear term: any real energy density in the densities, the fields themselves, the coordinates and t."""

from collections.abc import Sequence
from typing import Any

import sympy

from parlep.errors import InputError
from parlep.expressions import parse
from parlep.expressions.tokens import tokenize
from parlep.terms.base import Term
from parlep.terms.coupling import Coupling
from parlep.terms.products import Product
from parlep.terms.scope import COORDINATES, printed, real_formula

KEY = "equation.interaction"


def _uses_e(source: Any) -> bool:
    return isinstance(source, str) and any(token.text == "e" for token in tokenize(source))


class Interaction(Term):
    name = "interaction"
    keys = {"interaction": 0}

    def read(self, interaction: Any) -> None:
        names = (*COORDINATES, "t", *self.scope.densities.values())
        self._coupling: Coupling | None = None
        try:  # without the fields first, so that e is still Euler's number where that is all that it can be
            self.formula = real_formula(interaction, KEY, names, self.scope.parameters)
        except InputError:
            typed = parse(interaction, KEY, names, self.scope.parameters, complex_variables=self.scope.fields)
            if all(name.name in names for name in typed.free_symbols):
                raise
            self._coupling = Coupling(typed, self.scope, KEY)
            self.formula = self._coupling.formula

    def meaning(self) -> dict[str, Any]:
        return {"interaction": self.formula}

    def pointwise(self) -> dict[str, sympy.Expr]:
        return {KEY: self.formula}

    def products(self) -> Sequence[Product]:
        return self._coupling.products if self._coupling else ()

    def transfers(self) -> list[Sequence[int]]:
        return list(self._coupling.transfers) if self._coupling else []

    def without_flow(self) -> str | None:
        return "its coupling of the fields changes the densities during a kick" if self.products() else None

    def describe(self, field: str) -> str:
        fields, factors = self.scope.fields, dict[str, Any]()
        for product in self.products():
            half = self.formula.diff(product.symbol) / 2 * (sympy.I if product.imaginary else 1)
            left = "" if product.left is None else fields[product.left]
            if fields[product.right] == field:
                factors[left] = factors.get(left, 0) + half
            if left == field:
                other = fields[product.right]
                factors[other] = factors.get(other, 0) + (-half if product.imaginary else half)
        coupled = (f"+ ({printed(factor)}) {other}".rstrip() for other, factor in factors.items())
        return " ".join(filter(None, (super().describe(field), *coupled)))

    def warnings(self) -> list[str]:
        """Users of other codes give the coupling g, or the g·n of the equation of motion, in place of an energy."""
        if "e" in self.scope.fields and not self._coupling and _uses_e(self.settings["interaction"]):
            return [
                f"{KEY}: e is Euler's number here, and not the field; write n_e for its density, or rename the field"
            ]
        densities = [self.scope.density(field) for field in self.scope.fields]
        is_uniform = self.formula.free_symbols <= set(densities)  # else it may be meant as a potential
        if self.formula == 0 or not is_uniform or any(self.formula.diff(n).free_symbols for n in densities):
            return []
        return [
            f"{KEY}: {printed(self.formula):.60} leaves the equation linear. It is an energy density, so for the term "
            f'g |psi|^2 psi write "g/2*{densities[0]}^2"'
        ]
