"""Source of the kernels of one step, unrolled over fields and stages so that all values stay in registers.

Within a step, field f is z(τ) = z₀ + Σ c_j I_j(τ). Row f·s + j of `c` holds its c_j. A kernel works on `count` points:
from `start` in arrays that span the grid, and from 0 in `block`, the cache-sized piece that the transforms lend it.
The multiplier W_f of a complex field is taken less `shift[f]`, a constant that the linear part has taken over.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from textwrap import indent

import sympy

from parlep.codegen.printer import Printer

MILD = 1 / 16  # a point is stiff above this hρW


@dataclass(frozen=True)
class Force:
    """The pointwise term N of an equation.

    For complex fields, `variables` are the densities |z_f|² and N_f = terms[f]·z_f. For real fields they are the
    fields and N_f = terms[f]. `fixed` and `driven` are the symbols of coefficients that vary in space, and in time.
    """

    is_complex: bool
    variables: tuple[sympy.Symbol, ...]
    terms: tuple[sympy.Expr, ...]
    fixed: tuple[sympy.Symbol, ...] = ()
    driven: tuple[sympy.Symbol, ...] = ()


def _nest(header: str, body: Iterable[str]) -> list[str]:
    return [header, *(indent(line, "    ") for line in body)]


def _function(name: str, summary: str, arguments: dict[str, str], body: Iterable[str]) -> str:
    types = ", ".join(kind for names, kind in arguments.items() for _ in names.split(","))
    header = f"def {name}({', '.join(arguments)}):"
    return "\n".join([f'@kernel("void({types})")', *_nest(header, [f'"""{summary}"""', *body])])


def _each_point(body: Iterable[str]) -> list[str]:
    return _nest("for i in range(0, count, WIDTH):", ["at, left = start + i, count - i", *body])


def _summing(names: list[str], body: Iterable[str]) -> list[str]:
    """A loop over the points whose body adds to these names; their totals go into `sums`."""
    totals = (f"sums[{index}] = total({name})" for index, name in enumerate(names))
    return [*(f"{name} = spread(0.0)" for name in names), *_each_point(body), *totals]


def _xi(j: int) -> float:
    return 0.5 / (4 * j * j - 1) ** 0.5


def _tridiagonal(s: int, diagonal: str) -> list[str]:
    """Lines that replace r_j by the solution of (diagonal + i a X) x = r. The pivots cannot vanish.

    X has 1/2 in its corner, ξ_j = 1/(2√(4j² - 1)) below the diagonal and -ξ_j above.
    """
    lines = [f"g0 = reciprocal({diagonal} + join(0.0, 0.5 * a))", "r0 = g0 * r0"]
    for j in range(1, s):
        lines += [
            f"b{j} = {_xi(j)!r} * a",
            f"g{j} = reciprocal({diagonal} - b{j} * b{j} * g{j - 1})",
            f"r{j} = g{j} * (r{j} - b{j} * times_i(r{j - 1}))",
        ]
    return lines + [f"r{j - 1} += b{j} * g{j - 1} * times_i(r{j})" for j in range(s - 1, 0, -1)]


def mode_solve(s: int) -> str:
    """The Schrödinger family's linear part, for one field. The symbol is λ = across[line] + along[i]."""
    body = [
        "symbol = across[line] + load(along, 0, i, left)",
        "a = h * symbol",
        *(f"r{j} = load(block, {j}, at, left)" for j in range(s)),
        "r0 += weight * symbol * load(spectrum, line, i, left)",
        *_tridiagonal(s, "1.0"),
        *(f"store(block, {j}, at, left, -h * times_i(r{j}))" for j in range(s)),
    ]
    return _function(
        "solve",
        "block ← -ih (1 + ihλX)⁻¹ (block + weight λ spectrum e₀), mode by mode.",
        {"block, spectrum": "c16[:, :]", "along": "f8[:, :]", "across": "f8[:]", "h, weight": "f8"},
        _nest(
            "for line in range(len(across)):", ["count = along.shape[1]", "start = line * count", *_each_point(body)]
        ),
    )


class StageSource:
    """Writes the pointwise kernels for one force and one number of stages."""

    def __init__(self, force: Force, s: int) -> None:
        self.force, self.s = force, s
        self.printer = Printer()
        self._fields = range(len(force.terms))
        self._rows = [(f, j, f * s + j) for f in self._fields for j in range(s)]
        self._array = "c16[:, :]" if force.is_complex else "f8[:, :]"
        self._zero = "join(0.0, 0.0)" if force.is_complex else "spread(0.0)"
        self._common = {"start, count": "i8", "fixed, driven": "f8[:, :]", "p, shift": "f8[::1]"}

    def sweep(self) -> str:
        return "\n\n\n".join([self._survey(), self._extrapolate(), self.integrals(linearised=False), self._correct()])

    def _load(self, name: str, array: str) -> list[str]:
        return [f"{name}{f}_{j} = load({array}, {row}, at, left)" for f, j, row in self._rows]

    def _load_point(self) -> list[str]:
        return self._load_state() + self._load("c", "c")

    def _load_state(self) -> list[str]:
        return [
            *(f"z{f} = load(state, {f}, at, left)" for f in self._fields),
            *(f"fixed{m} = load(fixed, {m}, at, left)" for m in range(len(self.force.fixed))),
        ]

    def _terms(self, node: str, value: str, change: str | None = None) -> list[str]:
        """Lines that set W_f to the terms at one node, and dW_f to their change when the fields change."""
        force, count = self.force, len(self.force.driven)
        names = {symbol: f"fixed{m}" for m, symbol in enumerate(force.fixed)}
        names |= {symbol: f"load(driven, {count} * {node} + {m}, at, left)" for m, symbol in enumerate(force.driven)}
        names |= {symbol: f"v{f}" for f, symbol in enumerate(force.variables)}
        lines = [
            f"v{f} = " + (f"dot({value}{f}, {value}{f})" if force.is_complex else f"{value}{f}") for f in self._fields
        ]
        targets, terms = [f"W{f}" for f in self._fields], list(force.terms)
        if change:
            steps = [sympy.Dummy() for _ in self._fields]
            for f in self._fields:
                names[steps[f]] = f"(2.0 * dot({value}{f}, {change}{f}))" if force.is_complex else f"{change}{f}"
                targets.append(f"dW{f}")
                terms.append(sum(force.terms[f].diff(v) * step for v, step in zip(force.variables, steps, strict=True)))
        lines += self.printer.assign(targets, terms, names)
        return lines + [f"W{f} = W{f} - shift[{f}]" for f in self._fields if force.is_complex]

    def _survey(self) -> str:
        body = self._load_state() + (self._terms("middle", "z") if self.force.is_complex else [])
        for f in self._fields:
            body.append(f"size{f} += dot(z{f}, z{f})")
            body += [f"mean{f} += live(W{f} * v{f}, left)"] * self.force.is_complex
        return _function(
            "survey",
            "sums ← Σ |z_f|² for each field, then Σ W_f |z_f|² for each complex one.",
            {"state": self._array, **self._common, "sums": "f8[::1]", "middle": "i8"},
            _summing([f"{name}{f}" for name in ("size", "mean") for f in self._fields], body),
        )

    def _extrapolate(self) -> str:
        body = self._load("c", "c")
        for f, j, row in self._rows:
            later = " + ".join(f"E[{j}, {m}] * c{f}_{m}" for m in range(j, self.s))
            body.append(f"store(c, {row}, at, left, {later})")
        return _function(
            "extrapolate",
            "c ← E c, for an upper triangular E.",
            {"c": self._array, "start, count": "i8", "E": "f8[:, ::1]"},
            _each_point(body),
        )

    def _halves(self, name: str, base: str) -> list[str]:
        """Lines for the parts of a polynomial that are even and odd about τ = 1/2, at the nodes of pair q."""
        lines = []
        for f in self._fields:
            even = [f"{base}{f}", *(f"I[q, {j}] * {name}{f}_{j}" for j in range(1, self.s, 2))]
            odd = [f"I[q, {j}] * {name}{f}_{j}" for j in range(0, self.s, 2)]
            lines += [f"{name}_even{f} = {' + '.join(even)}", f"{name}_odd{f} = {' + '.join(odd)}"]
        return lines

    def integrals(self, linearised: bool) -> str:
        """The nodes come in mirrored pairs, which halves the work."""
        pair = self._halves("c", "middle") + (self._halves("d", "d_middle") if linearised else [])
        for side, sign, node in (("late", "+", "(2 * q)"), ("early", "-", "(2 * q + 1)")):
            pair += [f"u{f} = c_even{f} {sign} c_odd{f}" for f in self._fields]
            pair += [f"du{f} = d_even{f} {sign} d_odd{f}" for f in self._fields if linearised]
            pair += self._terms(node, "u", "du" if linearised else None)
            forms = ("W{0}", "dW{0}", "W{0} * u{0}", "dW{0} * u{0} + W{0} * du{0}")
            pair += [f"{side}{f} = " + forms[2 * self.force.is_complex + linearised].format(f) for f in self._fields]
        pair += [f"N{f}_{j} += wP[q, {j}] * (late{f} {'+-'[j % 2]} early{f})" for f, j, _ in self._rows]
        body = self._load_point() + [f"middle{f} = z{f} + 0.5 * c{f}_0" for f in self._fields]
        if linearised:
            body += self._load("d", "d") + [f"d_middle{f} = 0.5 * d{f}_0" for f in self._fields]
        body += [f"N{f}_{j} = {self._zero}" for f, j, _ in self._rows]
        body += _nest("for q in range(len(wP)):", pair)
        body += [f"store(block, {row}, i, left, N{f}_{j})" for f, j, row in self._rows]
        return _function(
            "integrals",
            "block_j ← ∫ P_j N(z(τ)) dτ" + (", differentiated along d." if linearised else "."),
            {"block, state, c" + ", d" * linearised: self._array, **self._common, "I, wP": "f8[:, ::1]"},
            _each_point(body),
        )

    def _correct(self) -> str:
        """Complex fields get the pointwise factor: see `docs/method.md`."""
        s, body = self.s, ["moved = spread(0.0)", "held = spread(0.0)"]
        if self.force.is_complex:
            body += self._load_point()
            for f in self._fields:
                body.append(" + ".join([f"u{f} = z{f}", *(f"I[{j}] * c{f}_{j}" for j in range(s) if j % 2 or j == 0)]))
            body += self._terms("middle", "u")
        for f in self._fields:
            rows = [(j, f * s + j) for j in range(s)]
            body += [f"x{j} = load(x, {row}, at, left); r{j} = load(block, {row}, i, left) - x{j}" for j, row in rows]
            if self.force.is_complex:
                body += self._factor(f)
            for j, row in rows:
                body += [f"x{j} += r{j}", f"store(x, {row}, at, left, x{j})"]
                body += [f"square = live(dot(x{j}, x{j}), left)", f"size{j} += square", "held += square"]
                body.append(f"moved += live(dot(r{j}, r{j}), left)")
        body += ["change += moved", 'overlap += apply("sqrt", (moved * held,))']
        return _function(
            "correct",
            "x += δ = F (block - x), with F taken at c; sums ← Σ|δ|², Σ|δ||x|, the stiff points, Σ|x_0|², Σ|x_1|², ...",
            {
                "block, state, c, x": self._array,
                **self._common,
                "I, sums": "f8[::1]",
                "middle, mild": "i8",
                "h, rho": "f8",
            },
            _summing(["change", "overlap", "stiff", *(f"size{j}" for j in range(s))], body),
        )

    def _factor(self, f: int) -> list[str]:
        """Lines that apply F to the r_j: in full, or if `mild` as 1 - ihWX, which needs no division."""
        if self.s == 1:
            return [f"a = h * W{f}", *_tridiagonal(1, "1.0")]
        full = [
            f"B = h * rho * W{f}",
            "square = B * B",
            f"stiff += live({MILD**2!r} < square, left)",
            "theta = 1.0 / (1.0 + 4.0 * square)",
            f"a = h * theta * W{f}",
            "diagonal = join(1.0, B * (1.0 - theta) * (8.0 + square) / (16.0 + square))",
            *_tridiagonal(self.s, "diagonal"),
        ]
        first_order = [f"a = h * W{f}"]
        for j in range(self.s):
            below = f"{_xi(j)!r} * r{j - 1}" if j else "0.5 * r0"
            first_order.append(f"Xr{j} = {below}" + f" - {_xi(j + 1)!r} * r{j + 1}" * (j + 1 < self.s))
        first_order += [f"r{j} = r{j} - a * times_i(Xr{j})" for j in range(self.s)]
        return _nest("if mild:", first_order) + _nest("else:", full)
