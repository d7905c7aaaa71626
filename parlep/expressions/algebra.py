"""Building SymPy expressions safely.

SymPy computes exactly and eagerly, and takes every root or logarithm to be possibly complex. Here constants are folded
in double precision instead, so `9^9^9^9` is merely infinite, and an expression is real unless it holds the imaginary
unit. A constant that is not finite becomes NaN and spreads, so that `where` can still discard it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from parlep.expressions.limits import MAX_EXPONENT, Refusal
from parlep.expressions.numeric import OPERATIONS, scalar
from parlep.expressions.special import Exponential, ReciprocalOrZero, Remainder, symbolic_exp

ZERO, HALF, ONE, TWO = sympy.S.Zero, sympy.S.Half, sympy.S.One, sympy.Integer(2)


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def is_real(expr: sympy.Basic) -> bool:
    """Whether the expression is free of the imaginary unit. `abs`, `real`, `imag` and `arg` remove it."""
    return not expr.has(sympy.I)


def constant(value: complex) -> Expr:
    """A number. Small whole numbers, halves, thirds and the like are exact, so that `n^2.0` is a polynomial."""
    if value.imag:
        return constant(value.real) + sympy.I * constant(value.imag)
    real = float(value.real)
    if not math.isfinite(real):
        return sympy.nan
    if abs(real) <= 1e6 and round(24 * real) / 24 == real:
        return sympy.Rational(round(24 * real), 24)
    return sympy.Float(real)


def add(*terms: Expr) -> Expr:
    return _fold(lambda *values: reduce(np.add, values), terms, sympy.Add)


def multiply(*factors: Expr) -> Expr:
    return _fold(lambda *values: reduce(np.multiply, values), factors, sympy.Mul)


def divide(top: Expr, bottom: Expr) -> Expr:
    return _fold(np.divide, (top, bottom), lambda *_: top * power(bottom, -ONE))


def power(base: Expr, exponent: Expr) -> Expr:
    return _fold(np.power, (base, exponent), _symbolic_power)


def exp(argument: Expr) -> Expr:
    return _fold(np.exp, (argument,), symbolic_exp)


def call(function: Any, *arguments: Expr) -> Expr:
    """One of the functions in `OPERATIONS`, left as typed."""
    operation = OPERATIONS[function]
    numeric = operation if len(arguments) == 1 else lambda *values: reduce(operation, values)
    return _fold(numeric, arguments, lambda *_: function(*arguments, evaluate=False))


def remainder(a: Expr, b: Expr) -> Expr:
    """a - b floor(a/b), which has the sign of b."""
    require_real("mod", a, b)
    if b == 0:
        return sympy.nan
    return _fold(np.mod, (a, b), lambda *_: Remainder(a, b, call(sympy.floor, divide(a, b))))


def derivative(expr: Expr, variable: sympy.Symbol) -> Expr:
    """∂expr/∂variable, taken as zero at the tip of a cone such as sqrt(x^2 + y^2), where SymPy's is 0/0."""
    lengths = [root for root in expr.atoms(sympy.Pow) if root.exp == HALF and root.base.is_nonnegative]
    return expr.diff(variable).xreplace({1 / length: ReciprocalOrZero(length) for length in lengths})


def compare(relation: Any, left: Expr, right: Expr) -> sympy.Basic:
    require_real("a comparison", left, right)
    if left.has(sympy.Piecewise) or right.has(sympy.Piecewise):
        raise Refusal("a comparison cannot hold another condition; join conditions with 'and' and 'or'")
    if left.has(sympy.nan) or right.has(sympy.nan):
        raise Refusal("one side of a comparison is not finite; look for a division by zero or an overflow")
    if left.free_symbols or right.free_symbols:
        return relation(left, right, evaluate=False)
    return sympy.true if OPERATIONS[relation](scalar(left), scalar(right)) else sympy.false


def where(condition: sympy.Basic, then: Expr, otherwise: Expr) -> Expr:
    if not condition.free_symbols:
        return then if condition else otherwise
    return sympy.Piecewise((then, condition), (otherwise, True), evaluate=False)


def require_real(user: str, *arguments: Expr) -> None:
    if not all(map(is_real, arguments)):
        raise Refusal(f"{user} needs real values, not complex ones; take real(...), imag(...) or abs(...) first")


def _fold(numeric: Callable[..., Any], arguments: tuple[Expr, ...], symbolic: Callable[..., Expr]) -> Expr:
    if any(argument is sympy.nan for argument in arguments):
        return sympy.nan
    if any(argument.free_symbols for argument in arguments):
        result = symbolic(*arguments)
        return result if result.free_symbols else constant(scalar(result))
    values = [scalar(argument) for argument in arguments]
    with np.errstate(all="ignore"):
        value = numeric(*values)
        if np.isnan(value):  # sqrt(-1) is i
            value = numeric(*map(np.complex128, values))
    return constant(value)


def _symbolic_power(base: Expr, exponent: Expr) -> Expr:
    if isinstance(base, sympy.exp) and (is_real(base) or exponent.is_Integer):
        return exp(base.args[0] * exponent)
    if isinstance(base, Exponential):
        return power(base.args[0], multiply(base.args[1], exponent))
    if not base.free_symbols:
        if base == 0:
            raise Refusal("zero is raised to a varying power; use where(condition, a, b)")
        if is_real(base) and is_real(exponent) and base > 0 and float(base) not in (1, math.e):
            return Exponential(base, exponent)
        return exp(exponent * call(sympy.log, base))
    scale, rest = base.as_coeff_Mul()
    for inner in (ONE, *(factor.args[1] for factor in sympy.Mul.make_args(rest) if factor.is_Pow)):
        if (total := inner * exponent).is_Number and abs(total) > MAX_EXPONENT:
            raise Refusal(f"the exponent {float(total):g} is past the limit of {MAX_EXPONENT}; use a smaller one")
    return sympy.Pow(constant(float(scale)) * rest, exponent)  # an exact scale could grow without bound
