"""Symbolic expressions as lines of kernel source.

No text of the user's reaches that source: symbols get names that the caller supplies, and numbers go into the table
`p`. So cases that differ only in their constants share one compiled kernel.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from parlep.errors import InputError

_CIRCULAR = [form.format(name) for name in ("sin", "cos", "tan") for form in ("{}", "a{}", "{}h", "a{}h")]
_C_NAMES = {"Abs": "fabs", "ceiling": "ceil"} | {
    name: name for name in ("exp", "log", "atan2", "erf", "floor", *_CIRCULAR)
}


class Printer:
    """Prints real expressions, and collects the numbers in them."""

    def __init__(self) -> None:
        self._numbers: list[float] = []

    @property
    def numbers(self) -> np.ndarray:
        return np.array(self._numbers, float)

    def assign(
        self, targets: Sequence[str], values: Sequence[sympy.Expr], names: Mapping[sympy.Symbol, str]
    ) -> list[str]:
        """Lines that set each target to its value, with common parts computed once."""
        spare = (sympy.Dummy() for _ in iter(int, 1))
        shared, reduced = sympy.cse(list(values), symbols=spare, order="none")
        known, lines = dict(names), []
        for index, (symbol, value) in enumerate(shared):
            known[symbol] = f"{targets[0]}_t{index}"
            lines.append(f"{known[symbol]} = {self._text(value, known)}")
        return lines + [f"{name} = {self._text(value, known)}" for name, value in zip(targets, reduced, strict=True)]

    def _text(self, node: sympy.Basic, names: Mapping[sympy.Symbol, str]) -> str:
        if node in names:
            return names[node]
        if node.is_number or node in (sympy.true, sympy.false):
            self._numbers.append(float(node if node.is_number else bool(node)))
            return f"spread(p[{len(self._numbers) - 1}])"
        kind = type(node).__name__
        if kind == "Pow" and (2 * node.exp).is_Integer and abs(node.exp) <= 8:
            return _power(self._text(node.base, names), int(2 * node.exp))
        if kind == "DiracDelta":
            return "spread(0.0)"
        if kind == "Piecewise":
            text = "spread(0.0)"
            for value, condition in reversed(node.args):
                text = f"where({self._text(condition, names)}, {self._text(value, names)}, {text})"
            return text
        return _combine(kind, [self._text(argument, names) for argument in node.args])


def _power(base: str, halves: int) -> str:
    factors = [base] * (abs(halves) // 2) + [f'apply("sqrt", ({base},))'] * (halves % 2)
    product = f"({' * '.join(factors)})"
    return product if halves > 0 else f"(1.0 / {product})"


def _combine(kind: str, parts: list[str]) -> str:
    a, b = parts[0], parts[-1]
    if kind in _C_NAMES or kind == "Pow":
        return f'apply("{_C_NAMES.get(kind, "pow")}", ({", ".join(parts)},))'
    if kind in ("Min", "Max"):
        rest = b if len(parts) == 2 else _combine(kind, parts[1:])
        return f'apply("f{kind.lower()}", ({a}, {rest}))'
    forms = {
        "Add": " + ".join(parts),
        "Mul": " * ".join(parts),
        "And": " * ".join(parts),
        "Or": " + ".join(parts),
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
