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
    compare,
    divide,
    exp,
    is_real,
    multiply,
    power,
    remainder,
    require_real,
    where,
)
from parlep.expressions.limits import Refusal
from parlep.expressions.special import Erfcx, Expm1, Hypot, Log1p, Sech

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
    if z.func is Log1p:
        return parts(call(sympy.log, add(ONE, z.args[0])))
    if z.func in (sympy.sin, sympy.cos, sympy.tan):
        turned = multiply(sympy.I, z.args[0])
        hyperbolic = {sympy.sin: sympy.sinh, sympy.cos: sympy.cosh, sympy.tan: sympy.tanh}[z.func]
        a, b = parts(call(hyperbolic, turned))
        return (a, b) if z.func is sympy.cos else (b, -a)
    a, b = parts(z.args[0])
    cos, sin = call(sympy.cos, b), call(sympy.sin, b)
    if z.func is sympy.exp:
        return exp(a) * cos, exp(a) * sin
    if z.func is Expm1:
        return add(call(Expm1, a) * cos, -TWO * call(sympy.sin, b / 2) ** 2), exp(a) * sin
    if z.func is sympy.sinh:
        return call(sympy.sinh, a) * cos, call(sympy.cosh, a) * sin
    if z.func is sympy.cosh:
        return call(sympy.cosh, a) * cos, call(sympy.sinh, a) * sin
    if z.func is sympy.tanh:
        tanh = call(sympy.tanh, a)
        return _product((tanh * cos, sin), _reciprocal((cos, tanh * sin)))
    name = str(z.func).lower()
    raise Refusal(f"{name} of a complex value cannot be split into real and imaginary parts; write the parts out")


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
    if exponent.is_Integer and 2 < exponent <= 8 and any("." in str(name) for name in base.free_symbols):
        return reduce(_product, [parts(base)] * int(exponent))  # a field's power stays a polynomial, smooth at zero
    a, b = parts(exponent)
    size, angle = power(_abs(base), a), multiply(a, _arg(base))
    if b != 0:
        size, angle = size * exp(-b * _arg(base)), angle + b * call(sympy.log, _abs(base))
    return size * call(sympy.cos, angle), size * call(sympy.sin, angle)


def _abs(z: Expr) -> Expr:
    if not is_real(z):
        return _hypot(*parts(z))
    # SymPy differentiates Abs as a complex function unless it can prove the argument real.
    return call(sympy.Abs, z) if z.is_extended_real else call(sympy.Max, z, -z)


def _hypot(a: Expr, b: Expr) -> Expr:
    if is_real(a) and is_real(b):
        return call(Hypot, a, b)
    return power(add(power(a, TWO), power(b, TWO)), HALF)


def _arg(z: Expr) -> Expr:
    return call(sympy.atan2, *reversed(parts(z)))


def _conj(z: Expr) -> Expr:
    a, b = parts(z)
    return add(a, -sympy.I * b)


def _sech(u: Expr) -> Expr:
    if is_real(u):
        return call(Sech, u)
    # The reciprocal of a complex cosh that has overflowed is NaN, so take the exponential that decays.
    decay = exp(multiply(u, add(multiply(TWO, _is_negative(u)), -ONE)))
    return divide(multiply(TWO, decay), add(ONE, power(decay, TWO)))


def _is_negative(z: Expr) -> Expr:
    """1 where the real part is negative, else 0."""
    return call(sympy.Max, ZERO, -call(sympy.sign, parts(z)[0]))


def _real_only(function: Any, *arguments: Expr) -> Expr:
    require_real(str(function).lower(), *arguments)
    return call(function, *arguments)


def _extremum(function: Any, *arguments: Expr) -> Expr:
    """Two at a time: SymPy's derivative of a longer list compares all its pairs."""
    return reduce(partial(_real_only, function), arguments)


def vortex(x: Expr, y: Expr, x0: Expr, y0: Expr, charge: Expr, core: Expr) -> Expr:
    """exp(i charge θ) (r/√(r² + core²))^|charge|, with r and θ about (x0, y0). It is zero at that point."""
    require_real("vortex", x0, y0, charge, core)
    if not (charge.is_Number and float(charge).is_integer()):
        raise Refusal("a vortex's charge must be a whole number, such as 1 or -1, or its phase would have a cut")
    if core.is_Number and core is not sympy.nan and core < 0:
        raise Refusal(f"a vortex's core is a length, so it cannot be {float(core):g}; use 0 or more")
    dx, dy = add(x, -x0), add(y, -y0)
    r = _hypot(dx, dy)
    depth = where(compare(sympy.Gt, r, ZERO), ONE, ZERO) if core == 0 else divide(r, _hypot(r, core))
    return multiply(exp(multiply(sympy.I, charge, call(sympy.atan2, dy, dx))), power(depth, abs(charge)))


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
    "erfc": partial(call, sympy.erfc),
    "erfcx": partial(call, Erfcx),
    "expm1": partial(call, Expm1),
    "log1p": partial(call, Log1p),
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
    "hypot": (_hypot, 2),
    "pow": (power, 2),
    "mod": (remainder, 2),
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
