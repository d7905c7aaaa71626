"""Loss and gain: each density changes at the rate -loss·n. It has no energy of its own."""

from collections.abc import Sequence
from typing import Any

from parlep.expressions.algebra import constant
from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, check_coordinates, printed, real_formula


class Loss(Term):
    name = "loss"
    keys = {"loss": 0}
    has_local_law = False
    needs_modes = True

    def read(self, loss: Any) -> None:
        names = (*COORDINATES, "t", *self.scope.densities.values())
        remedy = "it is a rate, so drop the i; a shift of the energy belongs in the potential"
        self.rates = {
            field: (real_formula(value, key, names, self.scope.parameters, remedy), key)
            for field, (value, key) in self.scope.each(loss, "loss", 0).items()
        }

    def meaning(self) -> dict[str, Any]:
        rates = {field: rate for field, (rate, _) in self.rates.items() if rate != 0}
        return {"loss": rates} if rates else {}

    def table(self) -> dict[str, Any]:
        return super().table() if self.meaning() else {}

    def check(self, axes: Sequence[str]) -> None:
        for rate, key in self.rates.values():
            check_coordinates(rate, key, axes)

    def without_flow(self) -> str | None:
        return "it changes the densities during a kick" if self.meaning() else None

    def extra_bytes(self, stages: int) -> int:
        return sum(self.coefficient_bytes(rate, stages) for rate in {rate for rate, _ in self.rates.values()})

    def around(self, field: str, right: str) -> str:
        rate = self.rates[field][0] * constant(self.scope.hbar / 2)
        return f"{right} - i ({printed(rate)}) {field}" if rate != 0 else right
