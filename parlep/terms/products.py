"""The real numbers, besides the densities, through which a pointwise energy may depend on the fields."""

from typing import Any, NamedTuple

import sympy


class Product(NamedTuple):
    """The real or the `imaginary` part of conj(ψ_left) ψ_right; with no left field, of ψ_right itself."""

    symbol: sympy.Symbol
    left: int | None
    right: int
    imaginary: bool = False

    def between(self, a: Any, b: Any) -> Any:
        """With the left field taken from the stack a and the right one from b."""
        value = b[self.right] if self.left is None else a[self.left].conj() * b[self.right]
        return value.imag if self.imaginary else value.real

    def value(self, fields: Any) -> Any:
        return self.between(fields, fields)

    def change(self, fields: Any, along: Any) -> Any:
        """The derivative as the fields move `along` a stack."""
        change = self.between(fields, along)
        return change if self.left is None else change + self.between(along, fields)

    def transfer(self, count: int) -> list[int]:
        """The change in each field's charge that an energy in proportion to this product brings about."""
        return [(f == self.right) - (f == self.left) for f in range(count)]
