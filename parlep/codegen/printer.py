"""Symbolic expressions as lines of kernel source.

No text of the user's reaches that source: symbols get names that the caller supplies, and numbers go into the table
`p`. So cases that differ only in their constants share one compiled kernel.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from parlep.errors import InputError
from parlep.expressions.overflow import kept_in_range
from parlep.expressions.special import SQUARE_SPLIT

_CIRCULAR = [form.format(name) for name in ("sin", "cos", "tan") for form in ("{}", "a{}", "{}h", "a{}h")]
_C_NAMES = {
    **{name: name for name in ("exp", "log", "atan2", "erf", "erfc", "floor", *_CIRCULAR)},
    **{"Abs": "fabs", "ceiling": "ceil", "Expm1": "expm1", "Log1p": "log1p", "Hypot": "hypot"},
    **{"Pow": "pow", "Exponential": "pow", "HeldExp": "exp", "Larger": "fmax"},
}
# erfcx turns to its continued fraction before erfc underflows in single precision; 12 levels then reach round-off.
_FRACTION_FROM, _FRACTION_LEVELS = 8.0, 12


class Printer:
    """Prints real expressions, and collects the numbers in them."""

    def __init__(self) -> None:
        self._numbers: list[float] = []
        self._lines: list[str] = []
        self._prefix = ""

    @property
    def numbers(self) -> np.ndarray:
        return np.array(self._numbers, float)

    def assign(
        self, targets: Sequence[str], values: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]
    ) -> list[str]:
        """Lines that set each target to its value, with common parts computed once."""
        spare = (sympy.Dummy() for _ in iter(int, 1))
        safe = [kept_in_range(sympy.sympify(value, strict=True)) for value in values]
        shared, reduced = sympy.cse(safe, symbols=spare, order="none")
        known, self._lines, self._prefix = dict(names), [], targets[0] if targets else ""
        for symbol, value in shared:
            known[symbol] = self._named(self._text(value, known))
        results = [f"{name} = {self._text(value, known)}" for name, value in zip(targets, reduced, strict=True)]
        return self._lines + results

    def _named(self, text: str) -> str:
        """The name of a new line that holds this value."""
        name = f"{self._prefix}_t{len(self._lines)}"
        self._lines.append(f"{name} = {text}")
        return name

    def _text(self, node: sympy.Basic, names: Mapping[sympy.Symbol, str]) -> str:
        if node in names:
            return names[node]
        if node.is_number or node in (sympy.true, sympy.false):
            self._numbers.append(float(node if node.is_number else bool(node)))
            return f"spread(p[{len(self._numbers) - 1}])"
        kind = type(node).__name__
        if kind == "Pow" and (2 * node.exp).is_Integer and abs(node.exp) <= 8:
            return _power(self._text(node.base, names), int(2 * node.exp))
        if kind in ("Derivative", "Subs"):  # the slope of a staircase
            raise InputError("equation: floor, ceil and mod cannot act on a field; use smooth, real functions")
        if kind == "DiracDelta":
            return "spread(0.0)"
        if kind == "Piecewise":
            text = "spread(0.0)"
            for value, condition in reversed(node.args):
                text = f"where({self._text(condition, names)}, {self._text(value, names)}, {text})"
            return text
        parts = [self._text(argument, names) for argument in node.args]
        if kind == "Erfcx":
            return self._erfcx(self._named(parts[0]))
        if kind == "Remainder":
            divisor = self._named(parts[1])
            rest = self._named(f'apply("fmod", ({parts[0]}, {divisor}))')
            opposite = f"({rest} < 0.0) * (0.0 < {divisor}) + (0.0 < {rest}) * ({divisor} < 0.0)"
            return f"where({opposite}, {rest} + {divisor}, {rest})"
        return _combine(kind, parts)

    def _erfcx(self, x: str) -> str:
        """The C library has none. It is exp(x²) erfc(x), with x² split so as to be exact, or Laplace's fraction."""
        size = self._named(f'apply("fmin", (apply("fabs", ({x},)), spread({SQUARE_SPLIT})))')
        head = self._named(f'apply("floor", ({size} * {SQUARE_SPLIT},)) / {SQUARE_SPLIT}')
        growth = f'apply("exp", ({head} * {head},)) * apply("exp", (({size} - {head}) * ({size} + {head}),))'
        fraction = x
        for level in range(_FRACTION_LEVELS, 0, -1):
            fraction = f"({x} + {level / 2} / {fraction})"
        near, far = f'{growth} * apply("erfc", ({x},))', f"{1 / math.sqrt(math.pi)!r} / {fraction}"
        return f"where({x} < {_FRACTION_FROM}, {near}, {far})"


def _power(base: str, halves: int) -> str:
    factors = [base] * (abs(halves) // 2) + [f'apply("sqrt", ({base},))'] * (halves % 2)
    product = f"({' * '.join(factors)})"
    return product if halves > 0 else f"(1.0 / {product})"


def _combine(kind: str, parts: list[str]) -> str:
    a, b = parts[0], parts[-1]
    if kind in _C_NAMES:
        return f'apply("{_C_NAMES[kind]}", ({", ".join(parts)},))'
    if kind in ("Min", "Max"):
        rest = b if len(parts) == 2 else _combine(kind, parts[1:])
        return f'apply("f{kind.lower()}", ({a}, {rest}))'
    forms = {
        "Add": " + ".join(parts),
        "Mul": " * ".join(parts),
        "And": " * ".join(parts),
        "Or": " + ".join(parts),
        "Held": a,
        "IfPositive": f"where(0.0 < {', '.join(parts)})",
        "ReciprocalOrZero": f"where({a} == 0.0, spread(0.0), 1.0 / {a})",
        "Sech": f'1.0 / apply("cosh", ({a},))',
        "Not": f"{a} == 0.0",
        "ITE": f"where({', '.join(parts)})",
        "StrictLessThan": f"{a} < {b}",
        "LessThan": f"{a} <= {b}",
        "StrictGreaterThan": f"{b} < {a}",
        "GreaterThan": f"{b} <= {a}",
        "Equality": f"{a} == {b}",
        "Unequality": f"1.0 - ({a} == {b})",
        "sign": f"(0.0 < {a}) - ({a} < 0.0)",
        "Heaviside": f"(0.0 < {a}) + 0.5 * ({a} == 0.0)",
    }
    if kind not in forms:
        raise InputError(f"equation: the nonlinear term needs '{kind}' of a field; use smooth, real functions")
    return f"({forms[kind]})"
