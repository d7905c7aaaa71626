"""General multi-symplectic systems, as users state them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from parlep.equations.base import Equation, field_names
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters, symbol
from parlep.expressions.algebra import constant
from parlep.terms.scope import COORDINATES, check_coordinates, printed, real_formula


class MultiSymplectic(Equation):
    """The system M z_t + K z_x + L z_y = ∇S(z, x, y) for real fields z, with constant skew-symmetric M, K and L.

    Unless S depends on t, it conserves

        energy = ∫ S - ½ zᵀK z_x - ½ zᵀL z_y,

    and unless S depends on position, momentum_x = ∫ ½ zᵀM z_x and likewise along y. Entries of the matrices are
    numbers, or expressions of the parameters. Rows in which M vanishes are constraints.
    """

    dtype = np.dtype(float)

    def __init__(
        self,
        *,
        fields: Sequence[str],
        M: Any,
        K: Any,
        S: Any,
        L: Any = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.fields = field_names(fields)
        self.variables = tuple(map(symbol, self.fields))
        self.parameters = resolve_parameters(parameters, self.fields)
        self.M, self.K = self._matrix(M, "M"), self._matrix(K, "K")
        self.L = None if L is None else self._matrix(L, "L")
        self._arguments = {"fields": list(fields), "M": M, "K": K, "L": L, "S": S, "parameters": parameters}
        self.S = real_formula(S, "equation.S", (*COORDINATES, "t", *self.fields), self.parameters)
        if not self.M.any():
            raise InputError("equation.M: is zero, so nothing moves in time; give it the coefficients of z_t")
        for f, z in enumerate(self.variables):
            if not (self.S.has(z) or any(matrix[f].any() for matrix in (self.M, *self.derivatives))):
                raise InputError(f"equation.fields: {z} appears in none of M, K, L and S; remove it")
        self._freeze()

    def _matrix(self, given: Any, name: str) -> np.ndarray:
        key, n = f"equation.{name}", len(self.fields)
        rows = given.tolist() if isinstance(given, np.ndarray | sympy.MatrixBase) else given
        if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
            raise InputError(f"{key}: must be a list of rows, as in [[0, -1], [1, 0]], not {given!r:.60}")
        sizes = [f"row {i + 1} has {len(row)} entries" for i, row in enumerate(rows) if len(row) != n]
        if len(rows) != n:
            sizes.insert(0, f"it has {len(rows)} rows")
        for size in sizes:
            raise InputError(f"{key}: its size does not match the {n} fields: {size}; make it {n}×{n}")
        matrix = np.array([[number(entry, key, self.parameters) for entry in row] for row in rows])
        for i, j in np.argwhere(abs(matrix + matrix.T) > 1e-14 * abs(matrix)):
            mirror = "on the diagonal" if i == j else f"and row {j + 1}, column {i + 1} holds {matrix[j, i]:.15g}"
            raise InputError(
                f"{key}: is not skew-symmetric: row {i + 1}, column {j + 1} holds {matrix[i, j]:.15g} {mirror}; "
                f"make {name}ᵀ = -{name}"
            )
        return np.triu(matrix) - np.triu(matrix).T

    @property
    def derivatives(self) -> list[np.ndarray]:
        """K, and L if there is one."""
        return [self.K] if self.L is None else [self.K, self.L]

    @property
    def has_momentum(self) -> bool:
        return not self.S.has(*map(symbol, COORDINATES))

    def check_axes(self, axes: Sequence[str]) -> None:
        if len(axes) > 2:
            raise InputError("grid.z: a general system has the axes x and y at most; remove z")
        check_coordinates(self.S, "equation.S", axes)
        if len(axes) == 2 and self.L is None:
            raise InputError("equation.L: is missing, but the grid has the axis y; give the coefficients of z_y")
        if len(axes) == 1 and self.L is not None and self.L.any():
            raise InputError("equation.L: multiplies z_y, but the grid has only x; add the axis y or remove L")

    def describe(self) -> str:
        lines = []
        for f, z in enumerate(self.variables):
            left = sum(
                constant(value) * symbol(f"{name}_{axis}")
                for axis, matrix in zip("txy", (self.M, *self.derivatives), strict=False)
                for name, value in zip(self.fields, matrix[f].tolist(), strict=True)
            )
            lines.append(" = ".join(printed(side) for side in (left, self.S.diff(z))))
        return "\n".join(lines)

    def table(self) -> dict[str, Any]:
        matrices = {name: each.tolist() for name, each in zip("MKL", (self.M, *self.derivatives), strict=False)}
        return {"kind": "multisymplectic", "fields": list(self.fields), **matrices, "S": self._arguments["S"]}

    def meaning(self) -> dict[str, Any]:
        matrices = zip("MKL", (self.M, *self.derivatives), strict=False)
        given = {name: each.tolist() for name, each in matrices if each.any()}
        return {"kind": "multisymplectic", "fields": self.fields, **given, "S": self.S}
