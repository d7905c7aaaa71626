"""Long-range interactions: each table of `equation.long_range` adds the energy ½ strength ∫ ρ (K ∗ ρ)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from parlep.base import checks
from parlep.errors import InputError
from parlep.expressions import evaluator, is_real, number, parse, symbol
from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, WAVENUMBERS, Scope, printed, real_formula

KEY = "equation.long_range"
TABLE_KEYS = ("kernel", "strength", "density", "axis", "thickness", "periodic")
COULOMB, DIPOLAR = "coulomb", "dipolar"
MOST_TABLES = 16
LENGTH = symbol("k")
"""The length of the wave vector, in a kernel's formula."""


@dataclass(frozen=True)
class Pairing:
    """One table. Its mean field Φ = strength·K ∗ ρ acts on field f as the potential weights[f]·Φ."""

    key: str
    kernel: str | sympy.Expr  # a name, or K̂ in the `WAVENUMBERS` and their `LENGTH`
    strength: float
    weights: tuple[float, ...]  # of each field's density in ρ
    axis: tuple[float, ...]  # of length 1
    thickness: float | None
    periodic: bool

    def formula(self, k: Sequence[Any]) -> np.ndarray:
        """A kernel's formula at wave vectors, given by their parts along the grid's axes."""
        parts = dict.fromkeys(map(str, WAVENUMBERS), np.float64(0)) | dict(zip(map(str, WAVENUMBERS), k, strict=False))
        length = np.sqrt(sum(part * part for part in k))
        return np.broadcast_to(evaluator(self.kernel)(parts | {LENGTH.name: length}), np.shape(length))

    def describe(self) -> str:
        if self.kernel == DIPOLAR:
            kernel = f"dipolar along ({', '.join(f'{part:.6g}' for part in self.axis)})"
            kernel += f", of thickness {self.thickness:g}" if self.thickness else ""
        else:
            kernel = COULOMB if self.kernel == COULOMB else f"{printed(self.kernel)} in k"
        return f"{kernel}, {'periodic' if self.periodic else 'isolated'}"


class LongRange(Term):
    name = "long_range"
    keys = {"long_range": ()}
    has_local_law = False
    needs_modes = True

    def read(self, long_range: Any) -> None:
        if isinstance(long_range, Mapping):
            tables = {KEY: long_range}
        elif isinstance(long_range, list | tuple) and all(isinstance(table, Mapping) for table in long_range):
            tables = {f"{KEY}.{i}" if len(long_range) > 1 else KEY: table for i, table in enumerate(long_range)}
        else:
            raise InputError(
                f'{KEY}: must be a table or a list of tables, not {long_range!r:.60}; write kernel = "dipolar" and '
                f"its strength under [[{KEY}]]"
            )
        if len(tables) > MOST_TABLES:
            raise InputError(f"{KEY}: there are {len(tables)} tables and the limit is {MOST_TABLES}; use fewer")
        self._tables = [dict(table) for table in tables.values()]
        self.pairings = [_pairing(table, key, self.scope) for key, table in tables.items()]

    @property
    def isolated_fields(self) -> list[int]:
        """Those that must keep off the edge of the box."""
        weights = [pairing.weights for pairing in self.pairings if not pairing.periodic]
        return [f for f, each in enumerate(zip(*weights, strict=True)) if any(each)]

    def meaning(self) -> dict[str, Any]:
        meanings = {
            str(i): {name: value for name, value in vars(pairing).items() if name != "key"}
            for i, pairing in enumerate(self.pairings)
        }
        return {"long_range": meanings} if meanings else {}

    def table(self) -> dict[str, Any]:
        tables = [{key: value for key, value in table.items() if value is not None} for table in self._tables]
        return {"long_range": tables} if tables else {}

    def mean_fields(self) -> dict[sympy.Symbol, sympy.Expr]:
        return {symbol(f"@mean{i}"): self._density(pairing) for i, pairing in enumerate(self.pairings)}

    def _density(self, pairing: Pairing) -> sympy.Expr:
        weights = (int(weight) if weight.is_integer() else weight for weight in pairing.weights)
        return sympy.Add(*(a * self.scope.density(field) for a, field in zip(weights, self.scope.fields, strict=True)))

    def check(self, axes: Sequence[str]) -> None:
        for pairing in self.pairings:
            if pairing.kernel == DIPOLAR:
                _check_dipoles(pairing, len(axes))
            elif pairing.kernel != COULOMB:
                _check_formula(pairing, axes)

    def check_walls(self, walled: Sequence[str]) -> None:
        if self.pairings:
            raise InputError(
                f"{KEY}: needs periodic axes, and {walled[0]} has walls, at which the density is not smooth enough to "
                f"convolve; make {walled[0]} periodic and confine the fields by a steep potential"
            )

    def extra_bytes(self, stages: int) -> int:
        """Φ with a copy, its change at each node with a twin for Newton's method, ρ, the spectra and the twists."""
        if not self.pairings:
            return 0
        spectra = sum(1 if pairing.periodic else 4 for pairing in self.pairings)
        twists = 0 if all(pairing.periodic for pairing in self.pairings) else 4
        return 8 * (len(self.pairings) * (2 + 2 * stages) + stages + 1 + spectra) + 16 * twists

    def describe(self, field: str) -> str:
        parts = []
        for pairing in self.pairings:
            if weight := pairing.weights[self.scope.fields.index(field)]:
                rho = printed(self._density(pairing))
                convolution = f"K[{pairing.describe()}] ∗ {rho if rho.isidentifier() else f'({rho})'}"
                parts.append(f"+ ({weight * pairing.strength:g} {convolution}) {field}")
        return " ".join(parts)


def _pairing(table: Mapping[str, Any], key: str, scope: Scope) -> Pairing:
    for name in table:
        if name not in TABLE_KEYS:
            raise InputError(f"{key}.{name!s:.60}: unknown key; {checks.suggestion(str(name), TABLE_KEYS)}")
    if "kernel" not in table:
        raise InputError(f'{key}.kernel: is missing; write "{COULOMB}", "{DIPOLAR}" or a formula such as "exp(-k^2)"')
    kernel, thickness = _kernel(table["kernel"], f"{key}.kernel", scope), table.get("thickness")
    for name in ("axis", "thickness"):
        if kernel != DIPOLAR and table.get(name) is not None:
            raise InputError(f'{key}.{name}: only the kernel "{DIPOLAR}" has one; remove the key')
    if thickness is not None:
        thickness = checks.positive(number(thickness, f"{key}.thickness", scope.parameters), f"{key}.thickness")
    if not isinstance(periodic := table.get("periodic", False), bool | np.bool_):
        raise InputError(f"{key}.periodic: must be true or false, without quotes, not {periodic!r:.60}")
    return Pairing(
        key,
        kernel,
        number(table.get("strength", 1), f"{key}.strength", scope.parameters),
        _weights(table.get("density"), f"{key}.density", scope),
        _direction(table.get("axis"), f"{key}.axis", scope),
        thickness,
        bool(periodic),
    )


def _kernel(source: Any, key: str, scope: Scope) -> str | sympy.Expr:
    """The energy sees only the part of K̂ that is even in k, so that is the part which is kept."""
    names = [each.name for each in (*WAVENUMBERS, LENGTH)]
    word = source.strip() if isinstance(source, str) else ""
    if word.lower() in (COULOMB, DIPOLAR) or (word.isalpha() and word not in (*names, *scope.parameters, "pi")):
        return checks.choice(word, key, (COULOMB, DIPOLAR))
    formula = parse(source, key, names, scope.parameters)
    if not is_real(formula):
        raise InputError(f"{key}: is complex, so there would be no energy to conserve; remove the imaginary part")
    mirrored = formula.xreplace({k: -k for k in WAVENUMBERS})
    if formula != 0 and mirrored == -formula:
        raise InputError(f"{key}: is odd in k, so it holds no energy; a kernel must have the same value at k and -k")
    return formula if mirrored == formula else (formula + mirrored) / 2


def _weights(source: Any, key: str, scope: Scope) -> tuple[float, ...]:
    if source is None:
        return (1.0,) * len(scope.fields)
    formula = real_formula(source, key, (*scope.densities.values(), *COORDINATES, "t"), scope.parameters)
    densities = [scope.density(field) for field in scope.fields]
    slopes = [formula.diff(n) for n in densities]
    is_linear = not formula.has(sympy.Piecewise) and all(slope.is_Number for slope in slopes)
    if not (is_linear and any(slopes) and formula.xreplace(dict.fromkeys(densities, 0)) == 0):
        example = " - ".join(f"{i + 2}*{n}" for i, n in enumerate(densities[:2]))
        raise InputError(f'{key}: must be a sum of numbers times densities, such as "{example}", not {source!r:.60}')
    return tuple(map(float, slopes))


def _direction(given: Any, key: str, scope: Scope) -> tuple[float, ...]:
    if given is None:
        return (0.0, 0.0, 1.0)
    is_vector = isinstance(given, list | tuple) or np.ndim(given) == 1
    parts = [number(part, key, scope.parameters) for part in given] if is_vector and len(given) == 3 else []
    if not any(parts):
        raise InputError(f"{key}: must be three numbers, not all zero, such as [0, 0, 1], not {given!r:.60}")
    return tuple(part / math.hypot(*parts) for part in parts)


def _check_dipoles(pairing: Pairing, dimensions: int) -> None:
    if dimensions == 1:
        raise InputError(
            f'{pairing.key}.kernel: "{DIPOLAR}" needs three axes, or two and a thickness; on one axis give the '
            "kernel as a formula of k"
        )
    if dimensions == 2 and pairing.thickness is None:
        raise InputError(
            f"{pairing.key}.thickness: is missing, and dipoles on two axes need it; give the l of the wave function "
            "exp(-z^2/(2*l^2)) across the plane"
        )
    if dimensions == 3 and pairing.thickness is not None:
        raise InputError(f"{pairing.key}.thickness: is for a grid of two axes, and this one has z too; remove the key")


def _check_formula(pairing: Pairing, axes: Sequence[str]) -> None:
    assert isinstance(pairing.kernel, sympy.Expr)
    for k, axis in zip(WAVENUMBERS, COORDINATES, strict=True):
        if axis not in axes and pairing.kernel.has(k):
            raise InputError(f"{pairing.key}.kernel: uses {k}, but the grid has only {', '.join(axes)}; drop it")
    with np.errstate(all="ignore"):
        if not np.isfinite(pairing.formula([np.zeros(1)] * len(axes))).all():
            raise InputError(
                f'{pairing.key}.kernel: is not finite at k = 0; for 1/k^2 write "{COULOMB}", or give the value there, '
                'as in "where(k > 0, sin(k)/k, 1)"'
            )
