"""Coherent coupling: an energy density in the fields themselves, rewritten in densities and products of two fields.

Polynomial parts are multiplied out in ψ and conj(ψ). A monomial with p_f factors ψ_f and q_f factors conj(ψ_f) moves
charge in the proportions p - q, so the equation keeps each combination of the charges that no monomial changes. The
argument of any other function is treated in the same way, so a charge that is reported as conserved always is.
"""

from collections.abc import Sequence
from itertools import zip_longest
from operator import add
from typing import Any, NamedTuple

import sympy

from parlep.errors import InputError
from parlep.expressions import symbol
from parlep.expressions.algebra import constant
from parlep.expressions.functions import parts
from parlep.expressions.special import Hypot
from parlep.terms.products import Product
from parlep.terms.scope import Scope

_CANCELLED = 1e-14  # of the summed magnitudes of what makes up a coefficient: all that is left is their round-off
_MOST_PRODUCTS = 100_000  # of two monomials; the interaction of a spin 2 takes a few thousand


class Monomial(NamedTuple):
    conjugates: tuple[int, ...]  # the power of each conj(ψ)
    plain: tuple[int, ...]
    factor: sympy.Expr  # real, and not multiplied out


Polynomial = dict[Monomial, tuple[complex, float]]
"""Each coefficient, with the summed magnitudes of what was added up to give it."""


class Coupling:
    """`formula` is the energy density in the densities and the `products`. `transfers` is as for a `Term`."""

    def __init__(self, typed: sympy.Expr, scope: Scope, key: str) -> None:
        self._scope, self._key, self._work = scope, key, 0
        self._none = (0,) * len(scope.fields)
        self._parts = {
            symbol(f"{name}.{part}"): (f, weight)
            for f, name in enumerate(scope.fields)
            for part, weight in (("real", 0.5), ("imag", -0.5j))
        }
        self._products: set[Product] = set()
        self.transfers: list[Sequence[int]] = []
        real, imaginary = (part.replace(_is_wave, lambda wave: wave.func(*wave.args)) for part in parts(typed))
        if self._expanded(imaginary):
            raise InputError(
                f"{key}: is complex, so there would be no energy to conserve; take the real part, as in "
                '"Omega*real(conj(u)*v)"'
            )
        self.formula = self._rewritten(real)
        used = (product for product in self._products if self.formula.has(product.symbol))
        self.products = tuple(sorted(used, key=lambda product: product.symbol.name))

    def _has_fields(self, node: sympy.Basic) -> bool:
        return not self._parts.keys().isdisjoint(node.free_symbols)

    def _rewritten(self, node: Any) -> Any:
        if not self._has_fields(node):
            return node
        if not isinstance(node, sympy.Expr):  # a condition, or a branch with its condition
            return node.func(*map(self._rewritten, node.args))
        return self._in_products(self._expanded(node))

    def _expanded(self, node: Any) -> Polynomial:
        if node in self._parts:
            f, weight = self._parts[node]
            one = tuple(int(g == f) for g in range(len(self._none)))
            return {
                Monomial(self._none, one, sympy.S.One): (weight, 0.5),
                Monomial(one, self._none, sympy.S.One): (weight.conjugate(), 0.5),
            }
        if not self._has_fields(node):
            return self._whole(node)
        if node.is_Add:
            return _collected([item for term in node.args for item in self._expanded(term).items()])
        if node.is_Mul:
            return self._product([self._expanded(factor) for factor in node.args])
        if node.is_Pow and node.exp.is_Integer and node.exp > 0:
            base = self._expanded(node.base)
            if all(each.conjugates == each.plain for each in base):
                return self._whole(self._in_products(base) ** node.exp)
            return self._product([base] * int(node.exp))
        if node.is_Pow and isinstance(node.base, Hypot):
            return self._expanded(_square(node.base) ** (node.exp / 2))
        if isinstance(node, Hypot):
            return self._whole(sympy.sqrt(self._rewritten(_square(node))))
        return self._whole(node.func(*map(self._rewritten, node.args)))

    def _whole(self, node: sympy.Expr) -> Polynomial:
        number, factor = node.as_coeff_Mul()
        return _collected([(Monomial(self._none, self._none, factor), (complex(number), abs(float(number))))])

    def _product(self, factors: Sequence[Polynomial]) -> Polynomial:
        result = factors[0]
        for other in factors[1:]:
            self._work += len(result) * len(other)
            if self._work > _MOST_PRODUCTS:
                raise InputError(
                    f"{self._key}: has too many terms once its fields are multiplied out; lower its powers"
                )
            result = _collected(
                [
                    (_times(a, b), (x * y, x_size * y_size))
                    for a, (x, x_size) in result.items()
                    for b, (y, y_size) in other.items()
                ]
            )
        return result

    def _in_products(self, polynomial: Polynomial) -> sympy.Expr:
        """The polynomial is real, so a monomial stands for its conjugate too."""
        terms = []
        for (conjugates, plain, factor), (coefficient, _) in polynomial.items():
            if conjugates < plain:
                continue
            transfer = [p - q for p, q in zip(plain, conjugates, strict=True)]
            if any(transfer):
                coefficient *= 2
                if transfer not in self.transfers:
                    self.transfers.append(transfer)
            for name, p, q in zip(self._scope.fields, plain, conjugates, strict=True):
                factor *= self._scope.density(name) ** min(p, q)
            lefts, rights = ([f for f, n in enumerate(transfer) for _ in range(sign * n)] for sign in (-1, 1))
            real, imaginary = constant(coefficient.real), constant(coefficient.imag)
            for left, right in zip_longest(lefts, rights):
                a, b = self._pair(left, right)
                real, imaginary = real * a - imaginary * b, real * b + imaginary * a
            terms.append(factor * real)
        return sympy.Add(*terms)

    def _pair(self, left: int | None, right: int | None) -> tuple[sympy.Expr, sympy.Expr]:
        """The real and imaginary parts of conj(ψ_left) ψ_right, either of which may be missing."""
        if right is None or (left is not None and left > right):
            real, imaginary = self._pair(right, left)
            return real, -imaginary
        names = self._scope.fields
        text = names[right] if left is None else f"conj({names[left]})*{names[right]}"
        real, imaginary = symbol(f"real({text})"), symbol(f"imag({text})")
        self._products |= {Product(real, left, right), Product(imaginary, left, right, True)}
        return real, imaginary


def _is_wave(node: sympy.Basic) -> bool:
    """These are kept as typed, and must be evaluated for sin(-x) to cancel sin(x)."""
    return isinstance(node, sympy.sin | sympy.cos)


def _square(length: Hypot) -> sympy.Expr:
    return length.args[0] ** 2 + length.args[1] ** 2


def _times(a: Monomial, b: Monomial) -> Monomial:
    return Monomial(tuple(map(add, a.conjugates, b.conjugates)), tuple(map(add, a.plain, b.plain)), a.factor * b.factor)


def _collected(items: Sequence[tuple[Monomial, tuple[complex, float]]]) -> Polynomial:
    sums: Polynomial = {}
    for monomial, (value, size) in items:
        before, size_before = sums.get(monomial, (0j, 0.0))
        sums[monomial] = before + value, size_before + size
    return {monomial: pair for monomial, pair in sums.items() if abs(pair[0]) > _CANCELLED * pair[1]}
