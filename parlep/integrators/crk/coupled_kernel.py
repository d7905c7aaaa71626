"""The density scheme's integrals for a force that is more than W·ψ: one with coherent coupling, loss or damping.

Each product of two fields gets a polynomial of its own, exactly as each density does in `density_kernel.py`, and each
multiplier is projected along them all. Variable k is v_k, with the Legendre coefficients n_k_j of its slope.
"""

from parlep.codegen.passes import Kernel, nest
from parlep.integrators.crk.density_kernel import _Nodes
from parlep.integrators.crk.kernels import SIDES, load_stages, load_state, pair_of_nodes
from parlep.models.force import ForceSource, change_text, value_text


def integrals(source: ForceSource, s: int, linearised: bool) -> Kernel:
    nodes, fields, twins = _Nodes(s), source.fields, ("", "d") if linearised else ("",)
    body = [*load_state(source), *load_stages(source, s, "c"), *(load_stages(source, s, "d") if linearised else [])]
    for f in fields:
        body += [f"middle = z{f} + 0.5 * c{f}_0", *nodes.integral(f"u{f}", f"c{f}", "middle")]
        body += nodes.series(f"rate{f}", f"c{f}")
        if linearised:
            body += [*nodes.integral(f"du{f}", f"d{f}", f"0.5 * d{f}_0"), *nodes.series(f"drate{f}", f"d{f}")]
    for k, product in enumerate(source.force.all_products):
        body += [f"slope_{i} = {change_text(product, f'u{{}}_{i}', f'rate{{}}_{i}')}" for i in range(s)]
        body += [*nodes.coefficients(f"n{k}", "slope"), f"n{k}_middle = {value_text(product, 'z{}')} + 0.5 * n{k}_0"]
        if linearised:
            for i in range(s):
                body.append(f"slope_{i} = {change_text(product, f'u{{}}_{i}', f'drate{{}}_{i}')}")
                if product.left is not None:
                    body.append(f"slope_{i} += {change_text(product, f'du{{}}_{i}', f'rate{{}}_{i}')}")
            body += [*nodes.coefficients(f"dn{k}", "slope"), f"dn{k}_middle = 0.5 * dn{k}_0"]

    variables = [(d, k) for d in twins for k in range(len(source.force.all_products))]
    multipliers = [f"{d}W{k}" for d in twins for k in range(len(source.force.multipliers))]
    pair = [line for d, k in variables for line in pair_of_nodes(f"{d}n{k}", f"{d}n{k}_middle", s)]
    for side, sign, node in SIDES:
        pair += [f"{d}v{k} = {d}n{k}_even {sign} {d}n{k}_odd" for d, k in variables]
        pair += [*source.terms(node, linearised), *(f"{side}{W} = {W}" for W in multipliers)]
    pair += [f"mean{W}_{j} += wP[q, {j}] * (late{W} {'+-'[j % 2]} early{W})" for W in multipliers for j in range(s)]
    body += [f"mean{W}_{j} = spread(0.0)" for W in multipliers for j in range(s)]
    body += nest("for q in range(len(wP)):", pair)
    body += [line for W in multipliers for line in nodes.series(W, f"mean{W}")]

    body += source.masses()
    for f in fields:
        body += [f"force_{i} = {source.force_on(f, linearised, f'_{i}')}" for i in range(s)]
        body += nodes.coefficients("N", "force")
        body += [f"block[{f * s + j}] = N_{j}{source.friction(f, j, linearised)}" for j in range(s)]
    along = ", differentiated along d" if linearised else ""
    return Kernel("integrals", f"block_j ← Σ w_i P_j(τ_i) N_i, along the polynomials of all products{along}.", body)


def coupling_overlaps(source: ForceSource) -> Kernel:
    body = [*load_state(source), *(f"u{f} = z{f}" for f in source.fields), *source.variables("u")]
    body += [*source.terms("middle"), *source.masses()]
    body += [f"sums[{f}] += dot(u{f}, {source.force_on(f)}) - W{f} * v{f}" for f in source.fields]
    return Kernel("coupling_overlaps", "sums ← Re ⟨ψ, N - Wψ⟩ for each field.", body, len(source.fields))
