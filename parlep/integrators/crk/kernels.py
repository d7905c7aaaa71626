"""The pointwise kernels of one step, unrolled over fields and stages so that values stay in registers.

Within a step, field f is z(τ) = z₀ + Σ c_j I_j(τ). Row f·s + j of `c`, and of the block, is its stage j.
"""

from parlep.codegen.passes import Kernel, nest
from parlep.models import tridiagonal
from parlep.models.force import ForceSource

MILD = 1 / 16  # a point is stiff above this hρW: below it, the factor's first-order form is off by under 1%


def load_state(source: ForceSource) -> list[str]:
    return [*(f"z{f} = state[{f}]" for f in source.fields), *source.coefficients()]


def load_stages(source: ForceSource, s: int, array: str) -> list[str]:
    """Lines that set, for instance, c0_1 to stage 1 of field 0 in the array c."""
    return [f"{array}{f}_{j} = {array}[{f * s + j}]" for f in source.fields for j in range(s)]


def survey(source: ForceSource) -> Kernel:
    body, count = load_state(source), len(source.fields)
    body += [f"sums[{f}] += dot(z{f}, z{f})" for f in source.fields]
    if source.force.is_complex:
        body += [*source.variables("z"), *source.terms("middle")]
        body += [f"sums[{count + f}] += W{f} * v{f}" for f in source.fields]
    return Kernel("survey", "sums ← Σ |z_f|² for each field, then Σ W_f |z_f|² for each complex one.", body, 2 * count)


def clear(rows: int) -> Kernel:
    return Kernel("clear", "c ← 0.", [f"c[{row}] = spread(0.0)" for row in range(rows)])


def combine(source: ForceSource, s: int) -> Kernel:
    body = load_stages(source, s, "c")
    for f in source.fields:
        body += [f"c[{f * s + j}] = " + " + ".join(f"E[{j}, {m}] * c{f}_{m}" for m in range(s)) for j in range(s)]
    return Kernel("combine", "c ← E c.", body)


def finish(source: ForceSource, s: int) -> Kernel:
    return Kernel("finish", "state += c₀.", [f"state[{f}] += c[{f * s}]" for f in source.fields])


def pair_of_nodes(name: str, middle: str, s: int) -> list[str]:
    """Lines for the parts of a polynomial that are even and odd about τ = 1/2, at the nodes of pair q."""
    even = [middle, *(f"I[q, {j}] * {name}_{j}" for j in range(1, s, 2))]
    odd = [f"I[q, {j}] * {name}_{j}" for j in range(0, s, 2)]
    return [f"{name}_even = {' + '.join(even)}", f"{name}_odd = {' + '.join(odd)}"]


SIDES = (("late", "+", "(2 * q)"), ("early", "-", "(2 * q + 1)"))
"""For each node of pair q: its name, the sign of the odd part, and its number."""


def integrals(source: ForceSource, s: int, linearised: bool) -> Kernel:
    """The nodes come in mirrored pairs, which halves the work."""
    fields, is_complex = source.fields, source.force.is_complex
    body = [*load_state(source), *load_stages(source, s, "c"), *(f"middle{f} = z{f} + 0.5 * c{f}_0" for f in fields)]
    pair = [line for f in fields for line in pair_of_nodes(f"c{f}", f"middle{f}", s)]
    if linearised:
        body += load_stages(source, s, "d")
        pair += [line for f in fields for line in pair_of_nodes(f"d{f}", f"0.5 * d{f}_0", s)]
    body += source.masses()
    for side, sign, node in SIDES:
        pair += [f"u{f} = c{f}_even {sign} c{f}_odd" for f in fields]
        pair += [f"du{f} = d{f}_even {sign} d{f}_odd" for f in fields if linearised]
        pair += [*source.variables("u", "du" if linearised else None), *source.terms(node, linearised)]
        pair += [f"{side}{f} = {source.force_on(f, linearised)}" for f in fields]
    stages = [(f, j) for f in fields for j in range(s)]
    pair += [f"N{f}_{j} += wP[q, {j}] * (late{f} {'+-'[j % 2]} early{f})" for f, j in stages]
    body += [f"N{f}_{j} = {'times_i(spread(0.0))' if is_complex else 'spread(0.0)'}" for f, j in stages]
    body += nest("for q in range(len(wP)):", pair)
    body += [f"block[{f * s + j}] = N{f}_{j}{source.friction(f, j, linearised)}" for f, j in stages]
    along = ", differentiated along d" if linearised else ""
    return Kernel("integrals", f"block_j ← ∫ P_j N(z(τ)) dτ{along}.", body)


def correct(source: ForceSource, s: int, middle: list[float], rho: float) -> Kernel:
    """Complex fields get the pointwise factor of `docs/method.md`. `middle` holds the I_j(1/2)."""
    body = ["moved = spread(0.0)", "held = spread(0.0)"]
    if source.force.is_complex:
        body += load_state(source)
        for f in source.fields:
            parts = (f"{middle[j]!r} * c[{f * s + j}]" for j in range(s) if j % 2 or j == 0)
            body.append(f"u{f} = z{f} + {' + '.join(parts)}")
        body += [*source.variables("u"), *source.terms("middle"), *source.masses()]
    for f in source.fields:
        body += [f"r{j} = block[{f * s + j}] - x[{f * s + j}]" for j in range(s)]
        if source.force.is_dissipative:
            body += [*_complex_rate(source, f, s), *factor(s, rho, is_complex=True)]
        elif source.force.is_complex:
            body += [f"a = W{f}" if source.single else f"a = h * W{f}", *factor(s, rho)]
        for j in range(s):
            body += [f"x{j} = x[{f * s + j}] + r{j}", f"x[{f * s + j}] = x{j}", f"moved += dot(r{j}, r{j})"]
            body += [f"square = dot(x{j}, x{j})", f"sums[{3 + j}] += square", "held += square"]
    body += ["sums[0] += moved", 'sums[1] += apply("sqrt", (moved * held,))']
    summary = (
        "x += δ = F (block - x), with F taken at c; sums ← Σ|δ|², Σ|δ||x|, the stiff points, Σ|x_0|², Σ|x_1|², ..."
    )
    return Kernel("correct", summary, body, 3 + s, serial=True)


def _complex_rate(source: ForceSource, f: int, s: int) -> list[str]:
    """Lines that set a to h times the factor of a field in its own force. Damping divides a and the r_j by the mass."""
    lines = [f"a = h * (W{f} + {source.loss(f)})" if source.force.losses else f"a = h * W{f}"]
    if source.force.damping:
        lines += [f"a *= join(1.0, -gamma{f})", f"ratio = join(mass_real, mass_imag) * join(1.0, -gamma{f})"]
        lines += [f"r{j} *= ratio" for j in range(s)]
    return lines


def factor(s: int, rho: float, is_complex: bool = False) -> list[str]:
    """Lines that apply F to the r_j, for a = hW: in full, or if `mild` as 1 - iaX, which needs no division."""
    if s == 1:
        return tridiagonal.solve_lines(1, "1.0")
    damped = "B * (1.0 - theta) * (8.0 + square) / (16.0 + square)"
    full = [
        f"B = {rho!r} * a",
        "square = dot(B, B)" if is_complex else "square = B * B",
        f"sums[2] += {MILD**2!r} < square",
        "theta = 1.0 / (1.0 + 4.0 * square)",
        "a *= theta",
        f"diagonal = 1.0 + times_i({damped})" if is_complex else f"diagonal = join(1.0, {damped})",
        *tridiagonal.solve_lines(s, "diagonal"),
    ]
    first_order = [f"Xr{j} = {tridiagonal.product(s, j)}" for j in range(s)]
    first_order += [f"r{j} -= a * times_i(Xr{j})" for j in range(s)]
    return nest("if mild:", first_order) + nest("else:", full)
