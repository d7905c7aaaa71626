"""Bounds of a formula over spans of time, by interval arithmetic. Samples can miss a short pulse, and bounds cannot.

The bounds are too wide where t occurs twice, by an amount that shrinks with the span. Rounding is not directed.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy

from parlep.expressions import evaluator, symbol
from parlep.expressions.special import Remainder

TIME = symbol("t")

Range = tuple[Any, Any]  # the lowest and the highest value; for a condition, whether it always and ever holds
Bounds = Callable[[Mapping[str, Any], Any, Any], Range]


def bounds(formula: sympy.Basic) -> Bounds:
    """A function from the coordinates by name and the ends of spans of time to the formula's range in each span."""
    return np.errstate(all="ignore")(_bounds(formula))


def _bounds(node: Any) -> Bounds:
    if node == TIME:
        return lambda _, start, end: (start, end)
    if not node.has(TIME):
        evaluate = evaluator(node)
        return lambda points, *_: (value := evaluate(points), value)
    operands = [part for pair in node.args for part in pair] if isinstance(node, sympy.Piecewise) else node.args
    rule, parts = _rule(node), [_bounds(operand) for operand in operands]
    return lambda *where: rule(*(part(*where) for part in parts))


def _rule(node: Any) -> Callable[..., Range]:
    if node.func in _RULES:
        return _RULES[node.func]
    if node.func in _FOLDS:
        fold = _FOLDS[node.func]
        return lambda *ranges: (reduce(fold, (low for low, _ in ranges)), reduce(fold, (high for _, high in ranges)))
    names = [f"@{index}" for index in range(len(node.args))]
    varying = [operand.has(TIME) or not operand.is_number for operand in node.args]
    operands = (
        symbol(name) if varies else given for name, varies, given in zip(names, varying, node.args, strict=True)
    )
    evaluate = evaluator(node.func(*operands, evaluate=False))

    def from_corners(*ranges: Range) -> Range:
        """Every other function is monotonic on either side of zero, in each operand."""
        corners: list[dict[str, Any]] = [{}]
        for name, varies, (low, high) in zip(names, varying, ranges, strict=True):
            if varies:
                values = low, high, np.minimum(np.maximum(low, -_TINY), high), np.minimum(np.maximum(low, _TINY), high)
                corners = [corner | {name: value} for corner in corners for value in values]
        return _hull([evaluate(corner) for corner in corners])

    return from_corners


def _hull(values: list[Any]) -> Range:
    """NaN is left out: it marks a point outside a function's domain, or 0·inf."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _product(*ranges: Range) -> Range:
    return reduce(lambda left, right: _hull([a * b for a in left for b in right]), ranges)


def _holds(angles: Range, angle: float, period: float) -> Any:
    """Whether a range holds the angle plus some multiple of the period."""
    return np.ceil((angles[0] - angle) / period) <= np.floor((angles[1] - angle) / period)


def _wave(function: Any, crest: float) -> Callable[[Range], Range]:
    def rule(angles: Range) -> Range:
        low, high = _hull([function(angle) for angle in angles])
        has_trough, has_crest = _holds(angles, crest + np.pi, 2 * np.pi), _holds(angles, crest, 2 * np.pi)
        return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)

    return rule


def _tangent(angles: Range) -> Range:
    has_pole = _holds(angles, np.pi / 2, np.pi)
    return np.where(has_pole, -np.inf, np.tan(angles[0])), np.where(has_pole, np.inf, np.tan(angles[1]))


def _remainder(dividend: Range, divisor: Range, quotient: Range) -> Range:
    low, high = _product(divisor, quotient)
    least, most = np.minimum(divisor[0], 0.0), np.maximum(divisor[1], 0.0)
    return np.clip(dividend[0] - high, least, most), np.clip(dividend[1] - low, least, most)


def _branches(*ranges: Range) -> Range:
    low, high = np.array(np.inf), np.array(-np.inf)
    for value, (always, ever) in reversed(list(zip(ranges[::2], ranges[1::2], strict=True))):
        low = np.where(always, value[0], np.where(ever, np.fmin(low, value[0]), low))
        high = np.where(always, value[1], np.where(ever, np.fmax(high, value[1]), high))
    return low, high


def _equal(a: Range, b: Range) -> Range:
    return (a[0] >= b[1]) & (b[0] >= a[1]), (a[0] <= b[1]) & (b[0] <= a[1])


def _negation(condition: Range) -> Range:
    return np.logical_not(condition[1]), np.logical_not(condition[0])


_TINY = np.finfo(float).tiny  # stands for zero from either side, which differ at a pole
_FOLDS: dict[Any, Any] = {
    sympy.Add: np.add,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
}
_RULES: dict[Any, Callable[..., Range]] = {
    sympy.Mul: _product,
    sympy.sin: _wave(np.sin, np.pi / 2),
    sympy.cos: _wave(np.cos, 0.0),
    sympy.tan: _tangent,
    Remainder: _remainder,
    sympy.Piecewise: _branches,
    sympy.Not: _negation,
    sympy.Lt: lambda a, b: (a[1] < b[0], a[0] < b[1]),
    sympy.Le: lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    sympy.Gt: lambda a, b: (a[0] > b[1], a[1] > b[0]),
    sympy.Ge: lambda a, b: (a[0] >= b[1], a[1] >= b[0]),
    sympy.Eq: _equal,
    sympy.Ne: lambda a, b: _negation(_equal(a, b)),
}
