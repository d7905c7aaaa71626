"""The pointwise part of an equation, as formulas and as lines of a kernel."""

from dataclasses import dataclass

import numpy as np
import sympy

from parlep.codegen.printer import Printer
from parlep.terms.products import Product


@dataclass(frozen=True)
class Force:
    """The pointwise term N of an equation, which is the gradient of an `energy` density.

    For complex fields, `variables` are the densities |z_f|² and N_f = terms[f]·z_f. For real fields they are the
    fields and N_f = terms[f]. `fixed` and `driven` are the symbols of coefficients that vary in space, and in time.

    With coherent coupling, the energy also depends on `products` of the fields, and its slopes along them are the
    `couplings`. `losses` holds each field's ħ·loss/2, and `damping` its γ. Damping puts the factor m = 1/(1 - iγ)
    on ψ_t: the linear part takes the constant `mass` in its place, and N makes up the difference.
    """

    is_complex: bool
    variables: tuple[sympy.Symbol, ...]
    terms: tuple[sympy.Expr, ...]
    fixed: tuple[sympy.Symbol, ...] = ()
    driven: tuple[sympy.Symbol, ...] = ()
    energy: sympy.Expr = sympy.S.Zero
    products: tuple[Product, ...] = ()
    couplings: tuple[sympy.Expr, ...] = ()
    losses: tuple[sympy.Expr, ...] = ()
    damping: tuple[sympy.Expr, ...] = ()
    mass: complex = 1.0

    @property
    def is_dissipative(self) -> bool:
        return bool(self.losses or self.damping)

    @property
    def is_plain(self) -> bool:
        """Whether the `terms` are all of it."""
        return not (self.products or self.is_dissipative)

    @property
    def all_variables(self) -> tuple[sympy.Symbol, ...]:
        return (*self.variables, *(product.symbol for product in self.products))

    @property
    def all_products(self) -> tuple[Product, ...]:
        """What each of `all_variables` is, for complex fields."""
        return (*(Product(n, f, f) for f, n in enumerate(self.variables)), *self.products)

    @property
    def multipliers(self) -> tuple[sympy.Expr, ...]:
        """The W_k of a kernel: one for each of `all_variables`, and then the losses."""
        return (*self.terms, *self.couplings, *self.losses)

    def degree(self) -> float:
        """Of the terms in the variables; infinite if one is no polynomial."""
        return max(_degree(term, set(self.all_variables)) for term in (*self.terms, *self.couplings))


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
    """

    single = False

    def __init__(self, force: Force) -> None:
        self.force = force
        self.fields = range(len(force.terms))
        self.only_dissipation = False
        """Whether `force_on` leaves out the energy's gradient."""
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
        for k, product in enumerate(self.force.products, len(self.fields)):
            lines.append(f"v{k} = {value_text(product, value + '{}')}")
            if change:
                lines.append(f"dv{k} = {change_text(product, value + '{}', change + '{}')}")
        return lines

    def terms(self, node: str, linearised: bool = False) -> list[str]:
        """Lines that set W_f to the terms at the variables v_f, and if `linearised`, dW_f to their change."""
        force, names = self.force, self._names(node)
        targets, formulas = [f"W{k}" for k in range(len(force.multipliers))], list(force.multipliers)
        if linearised:
            steps = {v: sympy.Dummy() for v in force.all_variables}
            names |= {step: f"dv{f}" for f, step in enumerate(steps.values())}
            targets += [f"d{name}" for name in targets]
            formulas += [sympy.Add(*(term.diff(v) * step for v, step in steps.items())) for term in formulas]
        lines = self._printer.assign(targets, formulas, names)
        if force.is_complex:
            lines += [f"W{f} = W{f} - shift[{f}]" for f in self.fields]
        return lines

    def masses(self) -> list[str]:
        """With damping, lines that set m_f, and drag_f to the factor of c in N: -i (m_f - mass)/h."""
        force = self.force
        if not force.damping:
            return []
        targets = [*(f"gamma{f}" for f in self.fields), "mass_real", "mass_imag"]
        lines = self._printer.assign(targets, [*force.damping, force.mass.real, force.mass.imag], self._names("0"))
        lines += [f"m{f} = reciprocal(join(1.0, -gamma{f}))" for f in self.fields]
        return lines + [f"drag{f} = times_i(join(mass_real, mass_imag) - m{f}) / h" for f in self.fields]

    def friction(self, f: int, j: int, linearised: bool) -> str:
        """What damping adds to the integral N_j of a field."""
        return f" + drag{f} * {'d' if linearised else 'c'}{f}_{j}" if self.force.damping else ""

    def loss(self, f: int, name: str = "W{}") -> str:
        """The complex factor of a field in its own loss, from the multipliers that are named so."""
        rate = f"times_i(-{name.format(len(self.force.all_variables) + f)})"
        return f"(m{f} * {rate})" if self.force.damping else rate

    def force_on(self, f: int, linearised: bool = False, at: str = "") -> str:
        """N_f from the multipliers W_k and the fields u_g, or its change from their twins. Their names end in `at`."""
        W, u = f"W{{}}{at}", f"u{{}}{at}"
        if not self.force.is_complex:
            return ("d" + W if linearised else W).format(f)
        if not linearised:
            return " + ".join(self._parts(f, W, u, True)) or "0.0 * " + u.format(f)
        return " + ".join([*self._parts(f, "d" + W, u, True), *self._parts(f, W, "d" + u, False)])

    def _parts(self, f: int, W: str, u: str, with_constants: bool) -> list[str]:
        parts = [f"{W.format(f)} * {u.format(f)}"]
        for k, (_, left, right, imaginary) in enumerate(self.force.products, len(self.fields)):
            half = f"times_i(0.5 * {W.format(k)})" if imaginary else f"(0.5 * {W.format(k)})"
            if f == right and left is not None:
                parts.append(f"{half} * {u.format(left)}")
            elif f == right and with_constants:
                parts.append(half)
            elif f == left:
                parts.append(f"{'-' if imaginary else ''}{half} * {u.format(right)}")
        losses = [f"{self.loss(f, W)} * {u.format(f)}"] if self.force.losses else []
        return losses if self.only_dissipation else parts + losses

    def energy(self, node: str) -> list[str]:
        """Lines that set `energy` to the energy density at the variables v_f."""
        return self._printer.assign(["energy"], [self.force.energy], self._names(node))

    def _names(self, node: str) -> dict[sympy.Symbol, str]:
        force, count = self.force, len(self.force.driven)
        names = {symbol: f"fixed{m}" for m, symbol in enumerate(force.fixed)}
        names |= {symbol: f"driven[{count} * {node} + {m}]" for m, symbol in enumerate(force.driven)}
        return names | {symbol: f"v{f}" for f, symbol in enumerate(force.all_variables)}


def _between(product: Product, a: str, b: str) -> str:
    """`Product.between`, for stacks whose names have {} in the place of the field's number."""
    right = b.format(product.right)
    if product.left is None:
        return f"{right}.{'imag' if product.imaginary else 'real'}"
    left = a.format(product.left)
    return f"dot(times_i({left}), {right})" if product.imaginary else f"dot({left}, {right})"


def value_text(product: Product, fields: str) -> str:
    return _between(product, fields, fields)


def change_text(product: Product, fields: str, along: str) -> str:
    change = _between(product, fields, along)
    if product.left == product.right:
        return f"2.0 * {change}"
    return change if product.left is None else f"{change} + {_between(product, along, fields)}"
