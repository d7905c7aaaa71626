"""Rewriting expressions whose value is moderate although a part of them overflows.

The slope of 1/(1 + exp(u)) is -exp(u)/(1 + exp(u))², which is inf/inf from u = 710 on. Here each part is written as
m·exp(s), with a moderate mantissa m. Products add the scales s, and a sum takes out the largest, so the only
exponential that can overflow is that of the result. The rewritten form is for evaluation, not for differentiation.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr

from parlep.expressions.special import Erfcx, Expm1, Exponential, Log1p, Sech

_MODERATE_SCALE = 40  # exp(±40) is in the range of either precision, and 1 + exp(40) rounds to exp(40)
_LOWEST_SCALE = -1e30  # stands in for -inf, which cannot be taken out of a sum
_ZERO, _ONE = sympy.S.Zero, sympy.S.One


class Held(sympy.Function):
    """Its argument, summed before anything is added to it, so that equal scales cancel exactly."""


class HeldExp(sympy.Function):
    """exp, which SymPy cannot split into factors."""


class Larger(sympy.Function):
    """The larger of two values, without the slow reasoning of SymPy's Max."""


class IfPositive(sympy.Function):
    """IfPositive(u, a, b) is a where u > 0, else b. SymPy's Piecewise would rewrite a u that holds another."""


class _Reach(NamedTuple):
    """Whether an expression may grow, or fall, exponentially."""

    huge: bool = False
    tiny: bool = False


class _Scaled(NamedTuple):
    """mantissa·exp(scale), with a real scale."""

    mantissa: Expr
    scale: Expr = _ZERO

    def value(self) -> Expr:
        return self.mantissa if self.scale == 0 else self.mantissa * HeldExp(self.scale)


def is_at_risk(node: sympy.Basic) -> bool:
    """Whether this operation could make a moderate value of operands that are out of range."""
    if node.is_Mul:
        reaches, shift = [_reach(factor) for factor in node.args], _shift(node)
        reaches.append(_Reach(huge=shift > 0, tiny=shift < 0))
        huge, tiny = ([at for at, reach in enumerate(reaches) if reach[side]] for side in (0, 1))
        return any(a != b for a in huge for b in tiny) or bool(_switches(node))
    is_root = node.is_Pow and node.args[1].is_Number and abs(node.args[1]) < 1
    return bool(is_root or node.func in (sympy.log, Log1p)) and any(_reach(node.args[0]))


def kept_in_range(node: sympy.Basic) -> sympy.Basic:
    """The same function, with every operation that is at risk rewritten."""
    if not is_at_risk(node):
        return _with_safe_arguments(node)
    if node.func in (sympy.log, Log1p):
        return _logarithm(node)
    value = _scaled(node).value()
    for switch in _switches(node):
        is_off = 1 - _size(sympy.sign(kept_in_range(switch), evaluate=False))
        value = IfPositive(is_off, _ZERO, value)
    return value


def _shift(product: sympy.Basic) -> float:
    """c, if this is a multiple of exp(c)·exp(u) with an extreme c: what SymPy makes of exp(u + c) in a substitution."""
    coefficient = product.args[0]
    if not (coefficient.is_Float and any(isinstance(factor, sympy.exp) for factor in product.args)):
        return 0.0
    shift = float(sympy.log(abs(coefficient)))
    return shift if abs(shift) > _MODERATE_SCALE else 0.0


def _switches(node: sympy.Basic) -> list[sympy.Basic]:
    """The steps that the slope of min or max leaves in a quotient. Where one is 0 so is the slope, even over 0."""
    if not (node.is_Mul and any(map(_has_pole, node.args))):
        return []
    return [factor for factor in node.args if _is_switch(factor)]


def _is_switch(factor: sympy.Basic) -> bool:
    return factor.has(sympy.Heaviside, sympy.DiracDelta) and not (_has_pole(factor) or factor.has(sympy.I))


def _has_pole(node: sympy.Basic) -> bool:
    return bool(node.is_Pow and node.args[1].is_negative)


def _with_safe_arguments(node: sympy.Basic) -> sympy.Basic:
    arguments = tuple(map(kept_in_range, node.args))
    if arguments == node.args:
        return node
    if isinstance(node, sympy.exp):
        return HeldExp(*arguments)
    if isinstance(node, (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Rel, sympy.Function)):
        return node.func(*arguments, evaluate=False)
    return node.func(*arguments)


@lru_cache(maxsize=4096)
def _reach(node: sympy.Basic) -> _Reach:
    if not node.args or node.is_number:
        return _Reach()
    if node.is_Add or node.is_Mul:
        huge, tiny = zip(*map(_reach, node.args), strict=True)
        return _Reach(any(huge), all(tiny) if node.is_Add else any(tiny))
    if node.is_Pow and node.args[1].is_Number:
        base = _reach(node.args[0])
        return base if node.args[1] > 0 else _Reach(base.tiny, base.huge)
    if isinstance(node, sympy.exp):
        terms = sympy.Add.make_args(_real_terms(node.args[0]))
        return _Reach(not all(map(_is_minus_a_square, terms)), terms != (_ZERO,))
    if node.has(sympy.I):
        return _Reach()
    if isinstance(node, sympy.Abs):
        return _reach(node.args[0])
    return _Reach(
        isinstance(node, (sympy.cosh, sympy.sinh, Expm1, Exponential)),
        isinstance(node, (Sech, sympy.erfc, Exponential)),
    )


def _real_terms(exponent: sympy.Basic) -> Expr:
    return sympy.Add(*(term for term in sympy.Add.make_args(exponent) if not term.has(sympy.I)))


def _is_minus_a_square(term: Expr) -> bool:
    """True for the terms in a Gaussian's exponent, so that the commonest products need no care."""
    coefficient, rest = term.as_coeff_Mul()
    return bool(coefficient <= 0) and (rest == 1 or all(f.is_Pow and f.exp.is_even for f in sympy.Mul.make_args(rest)))


def _scaled(node: sympy.Basic) -> _Scaled:
    if not any(_reach(node)):
        return _Scaled(_with_safe_arguments(node) if node.is_Mul else kept_in_range(node))
    if node.is_Add:
        return _sum([_scaled(term) for term in node.args])
    if node.is_Mul:
        mantissas, scales = zip(*map(_scaled, node.args), strict=True)
        if shift := _shift(node):
            mantissas, scales = (sympy.sign(mantissas[0]), *mantissas[1:]), (Held(sympy.Add(shift, *scales)),)
        return _Scaled(sympy.Mul(*mantissas), sympy.Add(*scales))
    if node.is_Pow:
        base, exponent = _scaled(node.args[0]), node.args[1]
        return _Scaled(base.mantissa**exponent, base.scale * exponent)
    if isinstance(node, sympy.Abs):
        inner = _scaled(node.args[0])
        return _Scaled(sympy.Abs(inner.mantissa, evaluate=False), inner.scale)
    if isinstance(node, sympy.exp):
        real = _real_terms(node.args[0])
        phase = _Scaled(_ONE, kept_in_range(node.args[0] - real)).value()
        return _Scaled(phase, Held(kept_in_range(real)))
    return _scaled_function(node, Held(kept_in_range(node.args[-1])))


def _scaled_function(node: sympy.Basic, u: Expr) -> _Scaled:
    size, sign, positive_part = _size(u), sympy.sign(u, evaluate=False), Larger(u, _ZERO)
    if isinstance(node, Exponential):
        return _Scaled(_ONE, math.log(node.args[0]) * u)
    if isinstance(node, sympy.cosh):
        return _Scaled((1 + HeldExp(-2 * size)) / 2, size)
    if isinstance(node, Sech):
        return _Scaled(2 / (1 + HeldExp(-2 * size)), -size)
    if isinstance(node, sympy.sinh):
        return _Scaled(-sign * Expm1(-2 * size) / 2, size)
    if isinstance(node, Expm1):
        return _Scaled(-sign * Expm1(-size), positive_part)
    tail = IfPositive(u, Erfcx(u), sympy.erfc(u, evaluate=False))
    return _Scaled(tail, -(positive_part**2))


def _sum(terms: list[_Scaled]) -> _Scaled:
    scales = list(dict.fromkeys(term.scale for term in terms))
    largest = _largest(scales if _ZERO in scales else [*scales, sympy.Float(_LOWEST_SCALE)])
    return _Scaled(sympy.Add(*(_Scaled(mantissa, scale - largest).value() for mantissa, scale in terms)), largest)


def _size(u: sympy.Basic) -> Expr:
    return Larger(u, -u)


def _largest(values: list[Expr]) -> Expr:
    """By halves, so that a long sum does not nest deeply."""
    half = len(values) // 2
    return Larger(_largest(values[:half]), _largest(values[half:])) if half else values[0]


def _logarithm(node: sympy.Basic) -> Expr:
    inner = _scaled(node.args[0])
    distance = inner.scale if isinstance(node, Log1p) else _size(inner.scale)
    far = sympy.log(inner.mantissa, evaluate=False) + inner.scale
    return IfPositive(distance - _MODERATE_SCALE, far, node.func(inner.value(), evaluate=False))
