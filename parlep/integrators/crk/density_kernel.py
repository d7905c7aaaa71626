"""The integrals of the density scheme, in which each density has a polynomial of its own.

At the s Gauss nodes, u_i = z(τ_i) and u'_i = z'(τ_i). The density n(τ) has degree s, with n(0) = |z₀|² and
n'(τ_i) = 2 Re(conj(u_i) u'_i). W is projected along n(τ) on the degrees below s, and N_j = Σ w_i P_j(τ_i) W(τ_i) u_i.
In the linearised kernel every quantity has a twin, its change along d, whose name starts with d.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from parlep.codegen.passes import Kernel, nest
from parlep.integrators.crk.kernels import SIDES, load_stages, load_state, pair_of_nodes
from parlep.integrators.legendre import basis, gauss_rule
from parlep.models.force import Force, ForceSource


def extended(force: Force) -> Force:
    """n(τ) can dip below zero where the field vanishes, so fractional powers and logarithms take their argument's size.

    The energy depends only on the ends of n(τ), which are true densities.
    """

    def is_partial(node: sympy.Basic) -> bool:
        is_root = node.is_Pow and not node.exp.is_integer
        return (is_root or isinstance(node, sympy.log)) and node.args[0].has(*force.all_variables)

    def mirrored(node: sympy.Basic) -> sympy.Basic:
        return node.func(sympy.Abs(node.args[0], evaluate=False), *node.args[1:], evaluate=False)

    def each(terms: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        return tuple(term.replace(is_partial, mirrored) for term in terms)

    return replace(force, terms=each(force.terms), couplings=each(force.couplings), losses=each(force.losses))


class _Nodes:
    """Lines that go between Legendre coefficients and values at the Gauss nodes, two mirrored nodes at a time."""

    def __init__(self, s: int) -> None:
        tau, weights = gauss_rule(s)
        self.s, (self.P, self.I) = s, basis(s, tau)
        self.wP = weights[:, None] * self.P
        self.I[:, 0] -= 0.5

    def _values(self, out: str, name: str, matrix: np.ndarray, start: Sequence[str], even_stages: int) -> list[str]:
        lines = []
        for late in range(self.s // 2, self.s):
            early, parts = self.s - 1 - late, [f"{float(matrix[late, j])!r} * {name}_{j}" for j in range(self.s)]
            even, odd = " + ".join([*start, *parts[even_stages::2]]), " + ".join(parts[1 - even_stages :: 2])
            if early == late:
                lines.append(f"{out}_{late} = {even}")
            else:
                lines += [f"even = {even}", f"odd = {odd}", f"{out}_{late} = even + odd", f"{out}_{early} = even - odd"]
        return lines

    def series(self, out: str, name: str) -> list[str]:
        """out_i = Σ name_j P_j(τ_i)."""
        return self._values(out, name, self.P, [], 0)

    def integral(self, out: str, name: str, middle: str) -> list[str]:
        """out_i = start + Σ name_j I_j(τ_i), given middle = start + name_0 / 2."""
        return self._values(out, name, self.I, [middle], 1)

    def coefficients(self, out: str, name: str, factor: float = 1.0) -> list[str]:
        """out_j = factor Σ w_i P_j(τ_i) name_i."""
        s, lines = self.s, []
        for late in range((s + 1) // 2, s):
            values = f"{name}_{late}", f"{name}_{s - 1 - late}"
            lines += [f"plus{late} = {' + '.join(values)}", f"minus{late} = {' - '.join(values)}"]
        for j in range(s):
            parts = {late: f"{'minus' if j % 2 else 'plus'}{late}" for late in range((s + 1) // 2, s)}
            if s % 2 and j % 2 == 0:
                parts[s // 2] = f"{name}_{s // 2}"
            products = (f"{float(factor * self.wP[i, j])!r} * {part}" for i, part in parts.items())
            lines.append(f"{out}_{j} = {' + '.join(products)}")
        return lines


def integrals(source: ForceSource, s: int, linearised: bool, points: int) -> Kernel:
    """With as many `points` as stages, W is taken at the nodes themselves: for g n²/2 that is the projection."""
    nodes, fields = _Nodes(s), source.fields
    twins = ("", "d") if linearised else ("",)
    body = [*load_state(source), *load_stages(source, s, "c"), *(load_stages(source, s, "d") if linearised else [])]
    for f in fields:
        body += [f"middle = z{f} + 0.5 * c{f}_0", *nodes.integral(f"u{f}", f"c{f}", "middle")]
        body += nodes.series(f"rate{f}", f"c{f}")
        body += [f"half_slope_{i} = dot(u{f}_{i}, rate{f}_{i})" for i in range(s)]
        body += nodes.coefficients(f"n{f}", "half_slope", 2.0)
        body.append(f"n{f}_middle = dot(z{f}, z{f}) + 0.5 * n{f}_0")
        if linearised:
            body += [*nodes.integral(f"du{f}", f"d{f}", f"0.5 * d{f}_0"), *nodes.series(f"drate{f}", f"d{f}")]
            body += [f"half_slope_{i} = dot(du{f}_{i}, rate{f}_{i}) + dot(u{f}_{i}, drate{f}_{i})" for i in range(s)]
            body += [*nodes.coefficients(f"dn{f}", "half_slope", 2.0), f"dn{f}_middle = 0.5 * dn{f}_0"]
    body += _at_the_nodes(source, nodes, twins) if points == s else _projected(source, nodes, twins)
    for f in fields:
        force = "dW{0}_{1} * u{0}_{1} + W{0}_{1} * du{0}_{1}" if linearised else "W{0}_{1} * u{0}_{1}"
        body += [*(f"force_{i} = {force.format(f, i)}" for i in range(s)), *nodes.coefficients("N", "force")]
        body += [f"N_0 += source[{f}]"] if source.single else []
        body += [f"block[{f * s + j}] = N_{j}" for j in range(s)]
    along = ", differentiated along d" if linearised else ""
    return Kernel(
        "integrals", f"block_j ← Σ w_i P_j(τ_i) W(τ_i) z(τ_i), with W along the density's polynomial{along}.", body
    )


def differences(source: ForceSource, s: int, points: int) -> Kernel:
    """The integrals at c + δ less those at c, in single precision. Here each twin is a whole change, not a slope."""
    nodes, fields, twins = _Nodes(s), source.fields, ("", "d")
    body = load_state(source)
    for f in fields:
        body += [f"c{f}_{j} = narrow(factor * double_c[{f * s + j}])" for j in range(s)]
        body += [f"middle = z{f} + 0.5 * c{f}_0", *nodes.integral(f"u{f}", f"c{f}", "middle")]
        body += [*nodes.series("rate", f"c{f}"), *(f"half_slope_{i} = dot(u{f}_{i}, rate_{i})" for i in range(s))]
        body += [*nodes.coefficients(f"n{f}", "half_slope", 2.0), f"n{f}_middle = dot(z{f}, z{f}) + 0.5 * n{f}_0"]
        body += [f"d{f}_{j} = delta[{f * s + j}]" for j in range(s)]
        body += [*nodes.integral(f"du{f}", f"d{f}", f"0.5 * d{f}_0"), *nodes.series("drate", f"d{f}")]
        for i in range(s):
            body.append(f"u{f}_{i} += du{f}_{i}")
            body.append(f"half_slope_{i} = dot(du{f}_{i}, rate_{i}) + dot(u{f}_{i}, drate_{i})")
        body += [*nodes.coefficients(f"dn{f}", "half_slope", 2.0), f"dn{f}_middle = 0.5 * dn{f}_0"]
    body += _at_the_nodes(source, nodes, twins) if points == s else _projected(source, nodes, twins)
    for f in fields:
        body += [f"force_{i} = dW{f}_{i} * u{f}_{i} + W{f}_{i} * du{f}_{i}" for i in range(s)]
        body += [*nodes.coefficients("N", "force"), *(f"block[{f * s + j}] = N_{j}" for j in range(s))]
    return Kernel("differences", "block_j ← h (N_j at c + δ, less N_j at c).", body)


def _at_the_nodes(source: ForceSource, nodes: _Nodes, twins: Sequence[str]) -> list[str]:
    names, s = [(d, f) for d in twins for f in source.fields], nodes.s
    lines = [line for d, f in names for line in nodes.integral(f"{d}v{f}", f"{d}n{f}", f"{d}n{f}_middle")]
    for i in range(s):
        node = 2 * (i - s // 2) if i >= s // 2 else 2 * (s - 1 - i - s // 2) + 1  # its number in the folded rule
        lines += [*(f"{d}v{f} = {d}v{f}_{i}" for d, f in names), *source.terms(str(node), len(twins) > 1)]
        lines += [f"{d}W{f}_{i} = {d}W{f}" for d, f in names]
    return lines


def _projected(source: ForceSource, nodes: _Nodes, twins: Sequence[str]) -> list[str]:
    names, s = [(d, f) for d in twins for f in source.fields], nodes.s
    pair = [line for d, f in names for line in pair_of_nodes(f"{d}n{f}", f"{d}n{f}_middle", s)]
    for side, sign, node in SIDES:
        pair += [f"{d}v{f} = {d}n{f}_even {sign} {d}n{f}_odd" for d, f in names]
        pair += [*source.terms(node, len(twins) > 1), *(f"{d}{side}{f} = {d}W{f}" for d, f in names)]
    pair += [
        f"{d}mean{f}_{j} += wP[q, {j}] * ({d}late{f} {'+-'[j % 2]} {d}early{f})" for d, f in names for j in range(s)
    ]
    lines = [f"{d}mean{f}_{j} = spread(0.0)" for d, f in names for j in range(s)]
    lines += nest("for q in range(len(wP)):", pair)
    return lines + [line for d, f in names for line in nodes.series(f"{d}W{f}", f"{d}mean{f}")]
