"""The functions that an expression may call, each written with the few that kernels and evaluators know."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import sympy
from sympy import Expr

from parlep.expressions.algebra import (
    HALF,
    ONE,
    TWO,
    ZERO,
    add,
    call,
    divide,
    exp,
    is_real,
    multiply,
    power,
    require_real,
    where,
)
from parlep.expressions.limits import Refusal

Parts = tuple[Expr, Expr]


def parts(z: Expr) -> Parts:
    """The real and imaginary parts, both free of the imaginary unit."""
    if is_real(z):
        return z, ZERO
    if z is sympy.I:
        return ZERO, ONE
    if z.is_Add:
        real, imaginary = zip(*map(parts, z.args), strict=True)
        return add(*real), add(*imaginary)
    if z.is_Mul:
        return reduce(_product, map(parts, z.args))
    if z.is_Pow:
        return _power_parts(*z.args)
    if isinstance(z, sympy.Piecewise):
        (then, condition), *rest = z.args
        first, second = parts(then), parts(sympy.Piecewise(*rest))
        return where(condition, first[0], second[0]), where(condition, first[1], second[1])
    if z.func is sympy.log:
        return call(sympy.log, _abs(z.args[0])), _arg(z.args[0])
    if z.func in (sympy.sin, sympy.cos, sympy.tan):
        turned = multiply(sympy.I, z.args[0])
        hyperbolic = {sympy.sin: sympy.sinh, sympy.cos: sympy.cosh, sympy.tan: sympy.tanh}[z.func]
        a, b = parts(call(hyperbolic, turned))
        return (a, b) if z.func is sympy.cos else (b, -a)
    a, b = parts(z.args[0])
    cos, sin = call(sympy.cos, b), call(sympy.sin, b)
    if z.func is sympy.exp:
        return exp(a) * cos, exp(a) * sin
    if z.func is sympy.sinh:
        return call(sympy.sinh, a) * cos, call(sympy.cosh, a) * sin
    if z.func is sympy.cosh:
        return call(sympy.cosh, a) * cos, call(sympy.sinh, a) * sin
    if z.func is sympy.tanh:
        tanh = call(sympy.tanh, a)
        return _product((tanh * cos, sin), _reciprocal((cos, tanh * sin)))
    raise Refusal(f"{z.func} of a complex value cannot be split into real and imaginary parts; write the parts out")


def _product(first: Parts, second: Parts) -> Parts:
    (a, b), (c, d) = first, second
    return add(a * c, -b * d), add(a * d, b * c)


def _reciprocal(z: Parts) -> Parts:
    a, b = z
    return divide(a, a * a + b * b), divide(-b, a * a + b * b)


def _power_parts(base: Expr, exponent: Expr) -> Parts:
    if exponent == -1:
        return _reciprocal(parts(base))
    if exponent == 2:
        return _product(parts(base), parts(base))
    a, b = parts(exponent)
    size, angle = power(_abs(base), a), multiply(a, _arg(base))
    if b != 0:
        size, angle = size * exp(-b * _arg(base)), angle + b * call(sympy.log, _abs(base))
    return size * call(sympy.cos, angle), size * call(sympy.sin, angle)


def _abs(z: Expr) -> Expr:
    if not is_real(z):
        a, b = parts(z)
        return power(add(power(a, TWO), power(b, TWO)), HALF)
    # SymPy differentiates Abs as a complex function unless it can prove the argument real.
    return call(sympy.Abs, z) if z.is_extended_real else call(sympy.Max, z, -z)


def _arg(z: Expr) -> Expr:
    return call(sympy.atan2, *reversed(parts(z)))


def _conj(z: Expr) -> Expr:
    a, b = parts(z)
    return add(a, -sympy.I * b)


def _sech(u: Expr) -> Expr:
    """2 e^-|u| / (1 + e^-2|u|), whose derivatives stay finite where cosh overflows."""
    if not is_real(u):
        return divide(ONE, call(sympy.cosh, u))
    decay = exp(-_abs(u))
    return divide(TWO * decay, ONE + power(decay, TWO))


def _real_only(function: Any, *arguments: Expr) -> Expr:
    require_real(str(function).lower(), *arguments)
    return call(function, *arguments)


def _extremum(function: Any, *arguments: Expr) -> Expr:
    """Two at a time: SymPy's derivative of a longer list compares all its pairs."""
    return reduce(partial(_real_only, function), arguments)


def _mod(a: Expr, b: Expr) -> Expr:
    return add(a, -multiply(b, _real_only(sympy.floor, divide(a, b))))


def _over(function: Any) -> Callable[[Expr], Expr]:
    return lambda u: divide(ONE, call(function, u))


def _logarithm(base: int) -> Callable[[Expr], Expr]:
    return lambda u: divide(call(sympy.log, u), call(sympy.log, sympy.Integer(base)))


_PLAIN = ["log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf"]
_UNARY: dict[str, Callable[[Expr], Expr]] = {
    **{name: partial(call, getattr(sympy, name)) for name in _PLAIN},
    "exp": exp,
    "sqrt": lambda u: power(u, HALF),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "sec": _over(sympy.cos),
    "csc": _over(sympy.sin),
    "cot": _over(sympy.tan),
    "sech": _sech,
    "csch": _over(sympy.sinh),
    "coth": _over(sympy.tanh),
    "erfc": lambda u: add(ONE, -call(sympy.erf, u)),
    "abs": _abs,
    "arg": _arg,
    "conj": _conj,
    "real": lambda z: parts(z)[0],
    "imag": lambda z: parts(z)[1],
    "sign": partial(_real_only, sympy.sign),
    "heaviside": lambda u: multiply(HALF, add(ONE, _real_only(sympy.sign, u))),
    "floor": partial(_real_only, sympy.floor),
    "ceil": partial(_real_only, sympy.ceiling),
}

FUNCTIONS: dict[str, tuple[Callable[..., Expr], int | None]] = {
    **{name: (function, 1) for name, function in _UNARY.items()},
    "atan2": (partial(_real_only, sympy.atan2), 2),
    "hypot": (lambda a, b: power(add(power(a, TWO), power(b, TWO)), HALF), 2),
    "pow": (power, 2),
    "mod": (_mod, 2),
    "min": (partial(_extremum, sympy.Min), None),
    "max": (partial(_extremum, sympy.Max), None),
    "where": (where, 3),
}
"""Each name's builder and number of arguments; None stands for two or more."""

ALIASES = {
    **{"arc" + name[1:]: name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    **{"ln": "log", "re": "real", "im": "imag", "angle": "arg", "conjugate": "conj", "absolute": "abs"},
    **{"fabs": "abs", "minimum": "min", "maximum": "max", "power": "pow", "ceiling": "ceil"},
}
