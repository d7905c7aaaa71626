"""The pointwise part of an equation, as formulas and as lines of a kernel."""

from dataclasses import dataclass

import numpy as np
import sympy

from parlep.codegen.printer import Printer


@dataclass(frozen=True)
class Force:
    """The pointwise term N of an equation, which is the gradient of an `energy` density.

    For complex fields, `variables` are the densities |z_f|² and N_f = terms[f]·z_f. For real fields they are the
    fields and N_f = terms[f]. `fixed` and `driven` are the symbols of coefficients that vary in space, and in time.
    """

    is_complex: bool
    variables: tuple[sympy.Symbol, ...]
    terms: tuple[sympy.Expr, ...]
    fixed: tuple[sympy.Symbol, ...] = ()
    driven: tuple[sympy.Symbol, ...] = ()
    energy: sympy.Expr = sympy.S.Zero

    def degree(self) -> float:
        """Of the terms in the variables; infinite if one is no polynomial."""
        return max(_degree(term, set(self.variables)) for term in self.terms)


def _degree(node: sympy.Basic, variables: set[sympy.Symbol]) -> float:
    if not node.free_symbols & variables or node in variables:
        return float(node in variables)
    if node.is_Add or node.is_Mul:
        return (max if node.is_Add else sum)([_degree(part, variables) for part in node.args])
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        return int(node.exp) * _degree(node.base, variables)
    if isinstance(node, sympy.Piecewise) and not any(_degree(when, variables) for _, when in node.args):
        return max(_degree(value, variables) for value, _ in node.args)
    return np.inf


class ForceSource:
    """Writes the lines by which one kernel evaluates a force.

    They read the rows `fixed` and `driven`, where row node·len(force.driven) + m is coefficient m at that node of a
    step, and the table `p` of `numbers`. The multiplier W_f of a complex field is taken less the table `shift[f]`.

    In `single` precision the fields are scaled to be near 1. The formulas are still evaluated in double and in the
    user's units, at `volume` times the densities, and W is then scaled by `h`.
    """

    def __init__(self, force: Force, single: bool = False) -> None:
        self.force, self.single = force, single
        self.fields = range(len(force.terms))
        self._printer = Printer()

    @property
    def numbers(self) -> np.ndarray:
        return self._printer.numbers

    def coefficients(self) -> list[str]:
        """Lines that load the fixed coefficients, once for each point."""
        return [f"fixed{m} = fixed[{m}]" for m in range(len(self.force.fixed))]

    def variables(self, value: str, change: str | None = None) -> list[str]:
        """Lines that set the variables v_f for the fields `value`, and their change dv_f along the fields `change`."""
        lines = []
        for f in self.fields:
            u, du = f"{value}{f}", f"{change}{f}"
            lines.append(f"v{f} = dot({u}, {u})" if self.force.is_complex else f"v{f} = {u}")
            if change:
                lines.append(f"dv{f} = 2.0 * dot({u}, {du})" if self.force.is_complex else f"dv{f} = {du}")
        return lines

    def terms(self, node: str, linearised: bool = False) -> list[str]:
        """Lines that set W_f to the terms at the variables v_f, and if `linearised`, dW_f to their change."""
        force, names = self.force, self._names(node)
        targets, formulas = [f"W{f}" for f in self.fields], list(force.terms)
        if linearised:
            steps = {v: sympy.Dummy() for v in force.variables}
            names |= {step: self._in_units(f"dv{f}") for f, step in enumerate(steps.values())}
            targets += [f"dW{f}" for f in self.fields]
            formulas += [sympy.Add(*(term.diff(v) * step for v, step in steps.items())) for term in force.terms]
        lines = self._printer.assign(targets, formulas, names)
        if force.is_complex:
            lines += [f"W{f} = W{f} - shift[{f}]" for f in self.fields]
        if self.single:
            lines += [f"{name} = narrow(h * {name})" for name in targets]
        return lines

    def energy(self, node: str) -> list[str]:
        """Lines that set `energy` to the energy density at the variables v_f."""
        return self._printer.assign(["energy"], [self.force.energy], self._names(node))

    def _names(self, node: str) -> dict[sympy.Symbol, str]:
        force, count = self.force, len(self.force.driven)
        names = {symbol: f"fixed{m}" for m, symbol in enumerate(force.fixed)}
        names |= {symbol: f"driven[{count} * {node} + {m}]" for m, symbol in enumerate(force.driven)}
        return names | {symbol: self._in_units(f"v{f}") for f, symbol in enumerate(force.variables)}

    def _in_units(self, variable: str) -> str:
        return f"(volume * {variable})" if self.single else variable
