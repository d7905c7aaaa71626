"""General multi-symplectic systems, as users state them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from parlep.equations import walls
from parlep.equations.base import COORDINATES, Equation, Model, check_coordinates, field_names, real_formula
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters, symbol
from parlep.expressions.algebra import constant
from parlep.space.base import Mesh
from parlep.space.cells import Cells
from parlep.space.grid import Grid

if TYPE_CHECKING:
    from parlep.base.workers import Workers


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
        self._source = S
        self.S = real_formula(S, "equation.S", (*COORDINATES, "t", *self.fields), self.parameters)
        if not self.M.any():
            raise InputError("equation.M: is zero, so nothing moves in time; give it the coefficients of z_t")
        for f, z in enumerate(self.variables):
            if not (self.S.has(z) or any(matrix[f].any() for matrix in (self.M, *self.derivatives))):
                raise InputError(f"equation.fields: {z} appears in none of M, K, L and S; remove it")

    def _matrix(self, given: Any, name: str) -> np.ndarray:
        key, n = f"equation.{name}", len(self.fields)
        rows = given.tolist() if isinstance(given, np.ndarray | sympy.MatrixBase) else given
        if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
            raise InputError(f"{key}: must be a list of rows, as in [[0, -1], [1, 0]], not {given!r:.60}")
        sizes = [f"row {i + 1} has {len(row)} entries" for i, row in enumerate(rows) if len(row) != n]
        for size in [f"it has {len(rows)} rows"] * (len(rows) != n) + sizes:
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

    def check(self, grid: Mesh) -> None:
        if len(grid.axes) > 2:
            raise InputError("grid.z: a general system has the axes x and y at most; remove z")
        check_coordinates(self.S, "equation.S", grid)
        if len(grid.axes) == 2 and self.L is None:
            raise InputError("equation.L: is missing, but the grid has the axis y; give the coefficients of z_y")
        if len(grid.axes) == 1 and self.L is not None and self.L.any():
            raise InputError("equation.L: multiplies z_y, but the grid has only x; add the axis y or remove L")
        if isinstance(grid, Cells):
            walls.of_system(grid, self.fields, self.M, self.K)

    def describe(self) -> str:
        lines = []
        for f, z in enumerate(self.variables):
            left = sum(
                constant(value) * symbol(f"{name}_{axis}")
                for axis, matrix in zip("txy", (self.M, *self.derivatives), strict=False)
                for name, value in zip(self.fields, matrix[f].tolist(), strict=True)
            )
            lines.append(" = ".join(sympy.sstr(side, full_prec=False) for side in (left, self.S.diff(z))))
        return "\n".join(lines).replace("**", "^")

    def table(self) -> dict[str, Any]:
        matrices = {name: each.tolist() for name, each in zip("MKL", (self.M, *self.derivatives), strict=False)}
        return {"kind": "multisymplectic", "fields": list(self.fields), **matrices, "S": self._source}

    def extra_bytes(self, grid: Mesh, stages: int) -> int:
        n = len(self.fields)
        coefficients = (
            8 * len(self.S.free_symbols - set(self.variables)) * (2 * stages + 1 if self.S.has(symbol("t")) else 1)
        )
        if isinstance(grid, Cells):
            return coefficients + grid.solve_bytes(n, stages)
        # An n×n complex matrix for each stage and each of half as many modes, and room to work on the constraints.
        return coefficients + 8 * n * (n * stages + 8)

    def discretize(self, grid: Mesh, stages: int, workers: Workers, fft: str) -> Model:
        if isinstance(grid, Cells):
            from parlep.models.cells.models import CellSystem

            return CellSystem(self, grid, stages)
        from parlep.models.systems.fourier import FourierSystem

        assert isinstance(grid, Grid)
        return FourierSystem(self, grid, stages, workers, fft)
