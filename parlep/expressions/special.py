"""Functions that SymPy lacks, or that would lose digits if they were written with the others.

SymPy knows only their slopes, so it never rewrites them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from parlep.expressions.limits import MAX_EXPONENT

SQUARE_SPLIT = 64.0
"""x² is split at a multiple of 1/64, whose square is exact in either precision for as long as exp(x²) is finite."""
_ERFC_ENDS = 28.0  # erfc(28) is below the smallest double, and erfcx(-28) above the largest


def erf(x: Any) -> Any:
    from scipy import special  # imported late, as few formulas need it

    return special.erf(x)


def erfc(x: Any) -> Any:
    """SciPy's erfc and erfcx round x² before they take its exponential, which costs x² units of round-off."""
    from scipy import special

    if np.iscomplexobj(x):
        return special.erfc(x)
    return np.where(x > 0.5, special.erfcx(x) * _exp_of_square(x, -1), special.erfc(x))[()]


def erfcx(x: Any) -> Any:
    from scipy import special

    if np.iscomplexobj(x):
        return special.erfcx(x)
    return np.where(x < 0, special.erfc(x) * _exp_of_square(x, 1), special.erfcx(x))[()]


def _exp_of_square(x: Any, sign: int) -> Any:
    """exp(±x²), from x² = h² + (x - h)(x + h) with h² exact."""
    size = np.minimum(np.abs(x), _ERFC_ENDS)
    head = np.floor(size * SQUARE_SPLIT) / SQUARE_SPLIT
    return np.exp(sign * head * head) * np.exp(sign * (size - head) * (size + head))


def log1p(x: Any) -> Any:
    """NumPy's complex log1p is log(1 + x), with no more digits near zero."""
    from_numpy = np.log1p(x)
    if not np.iscomplexobj(x):
        return from_numpy
    a, b = np.real(x), np.imag(x)
    return np.where(np.abs(x) < 0.5, np.log1p(a * (2 + a) + b * b) / 2 + 1j * np.imag(from_numpy), from_numpy)[()]


class Special(sympy.Function):
    """A function that is real for real arguments. `typed` is its name in a formula."""

    typed = ""
    numeric: Callable[..., Any]

    def _eval_evalf(self, precision: int) -> Expr | None:
        """Lets `float` and `subs` work on it, in double precision."""
        values = [argument.evalf() for argument in self.args[:2]]
        if not all(value.is_Number for value in values):
            return None
        with np.errstate(all="ignore"):
            return sympy.Float(float(self.numeric(*map(float, values))))

    def _eval_is_extended_real(self) -> bool | None:
        return True if all(argument.is_extended_real for argument in self.args) else None

    def _sympystr(self, printer: Any) -> str:
        return f"{self.typed}({', '.join(map(printer.doprint, self.args[:2]))})"


class Erfcx(Special):
    """exp(u²) erfc(u)."""

    typed = "erfcx"
    numeric = staticmethod(erfcx)

    def fdiff(self, argindex: int = 1) -> Expr:
        return 2 * self.args[0] * self - 2 / math.sqrt(math.pi)


class Expm1(Special):
    """exp(u) - 1."""

    typed = "expm1"
    numeric = staticmethod(np.expm1)

    def fdiff(self, argindex: int = 1) -> Expr:
        return symbolic_exp(self.args[0])


class Log1p(Special):
    """log(1 + u)."""

    typed = "log1p"
    numeric = staticmethod(log1p)

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.args[0].is_nonnegative else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (1 + self.args[0])


class Sech(Special):
    """1/cosh(u) for real u."""

    typed = "sech"
    numeric = staticmethod(lambda u: 1 / np.cosh(u))

    def fdiff(self, argindex: int = 1) -> Expr:
        return -self * sympy.tanh(self.args[0], evaluate=False)


class Hypot(Special):
    """√(a² + b²) for real a and b. Its even powers are polynomials, and its slope at the origin counts as zero."""

    typed = "hypot"
    numeric = staticmethod(np.hypot)

    def _eval_power(self, exponent: Expr) -> Expr | None:
        a, b = self.args
        return (a**2 + b**2) ** (exponent / 2) if exponent.is_Integer and exponent.is_even else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return self.args[argindex - 1] * ReciprocalOrZero(self)


class Exponential(Special):
    """b^u for a constant b > 0 and real u. As exp(u log b) it would lose |u log b| units of round-off."""

    typed = "pow"
    numeric = staticmethod(np.power)

    def fdiff(self, argindex: int = 1) -> Expr:
        return math.log(self.args[0]) * self if argindex == 2 else sympy.S.Zero


class Remainder(Special):
    """Remainder(a, b, q) is a - b q without its cancellation. The quotient q = floor(a/b) shows where it jumps."""

    typed = "mod"
    numeric = staticmethod(np.mod)

    def fdiff(self, argindex: int = 1) -> Expr:
        _, divisor, quotient = self.args
        return (sympy.S.One, -quotient, -divisor)[argindex - 1]


class ReciprocalOrZero(Special):
    """1/length, and 0 where the length is 0, which gives the tip of a cone the mean of the slopes around it."""

    typed = "reciprocal"
    numeric = staticmethod(lambda length: np.where(length == 0, 0.0, np.divide(1.0, length))[()])

    def fdiff(self, argindex: int = 1) -> Expr:
        return -(self**2)


def symbolic_exp(argument: Expr) -> Expr:
    """SymPy's exp, kept from two rewritings that overflow."""
    if argument.has(sympy.log):  # SymPy turns exp(k log(9x)) into 9^k x^k, exactly if k is exact
        large = (k for k in argument.atoms(sympy.Rational) if abs(k) > MAX_EXPONENT)
        argument = argument.xreplace({k: sympy.Float(k) for k in large})
    # It also takes an inexact c out of exp(x + c), and far from zero that would give 0 * inf.
    shift, rest = argument.as_coeff_Add()
    if shift.is_Float and 1 < abs(shift) < 1e300:
        argument = rest + sympy.Rational(repr(float(shift)))
    return sympy.exp(argument)
