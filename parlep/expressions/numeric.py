"""Symbolic expressions as trees of closures over NumPy's functions."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy

from parlep.expressions.overflow import Held, HeldExp, IfPositive, Larger, is_at_risk, kept_in_range
from parlep.expressions.special import Remainder, Special, erf, erfc

INDEX = "@index"
"""The entry of an evaluator's values that holds each point's flat index in the global grid. No user can type it."""

Evaluator = Callable[[Mapping[str, Any]], Any]


class Noise(sympy.Function):
    """Noise(seed, index): a unit normal number that depends on its two arguments alone."""

    is_real = True


def _mix(bits: Any) -> Any:
    """SplitMix64's output for a counter."""
    bits = (bits + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _noise(seed: float, index: Any) -> Any:
    """Box and Muller's transform of two uniform numbers in (0, 1], at the point's own place in the seed's stream."""
    counter = _mix(np.uint64(seed)) + np.uint64(2) * np.asarray(index, np.uint64)
    radial, angular = (((_mix(counter + np.uint64(k)) >> np.uint64(11)) + 1.0) * 2.0**-53 for k in (0, 1))
    return np.sqrt(-2 * np.log(radial)) * np.cos(2 * np.pi * angular)


OPERATIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Pow: np.power,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tan: np.tan,
    sympy.asin: np.arcsin,
    sympy.acos: np.arccos,
    sympy.atan: np.arctan,
    sympy.atan2: np.arctan2,
    sympy.sinh: np.sinh,
    sympy.cosh: np.cosh,
    sympy.tanh: np.tanh,
    sympy.asinh: np.arcsinh,
    sympy.acosh: np.arccosh,
    sympy.atanh: np.arctanh,
    sympy.erf: erf,
    sympy.erfc: erfc,
    **{special: special.numeric for special in Special.__subclasses__()},
    Held: np.positive,
    HeldExp: np.exp,
    Larger: np.maximum,
    sympy.Abs: np.abs,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.Heaviside: np.heaviside,
    sympy.Lt: np.less,
    sympy.Le: np.less_equal,
    sympy.Gt: np.greater,
    sympy.Ge: np.greater_equal,
    sympy.Eq: np.equal,
    sympy.Ne: np.not_equal,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
    sympy.Not: np.logical_not,
    Noise: _noise,
}
# What differentiating a jump leaves behind (SymPy keeps the slopes of floor and sign unevaluated): zero off the jump.
_JUMPS = (sympy.DiracDelta, sympy.Derivative, sympy.Subs)


def evaluator(expr: sympy.Basic) -> Evaluator:
    """A function from values, by symbol name, to the expression's value, with NumPy's broadcasting.

    Real arithmetic stays real: outside a function's domain the result is NaN, silently. The result has only the axes
    that the expression uses, and may be one of the arrays passed in. A value that is in range is found even where the
    exponentials in it are not.
    """
    return np.errstate(all="ignore")(_closure(sympy.sympify(expr, strict=True)))


def scalar(expr: sympy.Basic) -> Any:
    """A constant as a NumPy scalar, which overflows to infinity where Python's would raise."""
    return evaluator(expr)({})


def _closure(expr: sympy.Basic) -> Evaluator:
    """The expression as typed, and rewritten only at the points where that overflows or underflows."""
    plain = _operation(expr, _closure)
    if not is_at_risk(expr):
        return plain
    rewritten = cache(lambda: _with_shared_parts(kept_in_range(expr)))
    names = [str(each).partition(".")[0] for each in expr.free_symbols]

    def guarded(values: Mapping[str, Any]) -> Any:
        first = plain(values)
        if (np.isfinite(first) & (first != 0)).all():
            return first
        first, *given = np.broadcast_arrays(first, *(values[name] for name in names))
        result, doubtful = first.copy(), ~np.isfinite(first) | (first == 0)
        second = rewritten()({name: each[doubtful] for name, each in zip(names, given, strict=True)})
        result[doubtful] = np.where(np.isnan(second), first[doubtful], second)
        return result[()]

    return guarded


def _with_shared_parts(expr: sympy.Basic) -> Evaluator:
    """An unguarded evaluator that computes each distinct part once, as a rewritten form repeats its scales often."""
    steps: dict[sympy.Basic, Evaluator] = {}

    def part(node: sympy.Basic) -> Evaluator:
        if not node.args:
            return _operation(node, part)
        if node not in steps:
            steps[node] = _operation(node, part)
        return operator.itemgetter(node)

    whole = part(expr)

    def evaluate(values: Mapping[str, Any]) -> Any:
        known: dict[Any, Any] = dict(values)
        for node, step in steps.items():
            known[node] = step(known)
        return whole(known)

    return evaluate


def _operation(expr: sympy.Basic, operand: Callable[[sympy.Basic], Evaluator]) -> Evaluator:
    """The outermost operation, on the evaluators that `operand` makes of its arguments."""
    if isinstance(expr, sympy.Symbol):
        name, _, part = expr.name.partition(".")
        return (lambda values: getattr(values[name], part)) if part else operator.itemgetter(name)
    if isinstance(expr, _JUMPS):
        return operand(sympy.S.Zero)
    if not expr.args:
        value = _atom(expr)
        return lambda values: value
    if isinstance(expr, IfPositive):
        test, then, otherwise = map(operand, expr.args)
        return lambda values: np.where(test(values) > 0, then(values), otherwise(values))
    if isinstance(expr, sympy.Piecewise):
        return _branches(expr, operand)
    arguments = expr.args[:2] if isinstance(expr, Remainder) else expr.args
    operation, parts = OPERATIONS[expr.func], [operand(argument) for argument in arguments]
    if expr.is_Pow:
        # The operator has fast paths for squares, roots and reciprocals, but needs a NumPy base.
        base, exponent = parts
        if expr.args[1].is_Number:
            power = float(expr.args[1])
            return lambda values: np.asarray(base(values)) ** power
        return lambda values: operation(1.0 * base(values), exponent(values))
    if len(parts) == 1:
        (only,) = parts
        return lambda values: operation(only(values))
    if len(parts) == 2:
        left, right = parts
        return lambda values: operation(left(values), right(values))
    return lambda values: reduce(operation, (part(values) for part in parts))


def _atom(expr: sympy.Basic) -> Any:
    if expr is sympy.true or expr is sympy.false:
        return np.bool_(bool(expr))
    if expr is sympy.I:
        return np.complex128(1j)
    return np.float64(np.nan if expr is sympy.zoo else float(expr))


def _branches(expr: sympy.Piecewise, operand: Callable[[sympy.Basic], Evaluator]) -> Evaluator:
    branches = [(operand(value), operand(condition)) for value, condition in reversed(expr.args)]

    def choose(values: Mapping[str, Any]) -> Any:
        result: Any = np.nan
        for value, condition in branches:
            result = np.where(condition(values), value(values), result)
        return result

    return choose
