"""A frame that turns about the z axis: the energy -rotation·ψ* L_z ψ, with L_z = -i (x ∂_y - y ∂_x)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from parlep.errors import InputError
from parlep.expressions import evaluator
from parlep.space.grid import Grid
from parlep.terms.base import Operator, Term
from parlep.terms.scope import printed, real_formula
from parlep.transforms.transform import Transform


class AngularMomentum(Operator):
    """strength·L_z."""

    def __init__(self, grid: Grid, transform: Transform, strength: float = 1.0, drive: Any = 1) -> None:
        self._grid, self._transform, self._strength, self.drive = grid, transform, strength, sympy.sympify(drive)
        self._spare = np.empty((0, *grid.local_shape), complex)

    def apply(self, fields: np.ndarray) -> np.ndarray:
        if len(self._spare) < len(fields):
            self._spare = np.empty_like(fields)
        x, y = (self._grid.coordinates[axis] for axis in "xy")
        along_y = self._transform.derivative(fields, 1, self._spare[: len(fields)])
        self._transform.derivative(fields, 0, fields)
        along_y *= -1j * self._strength * x
        fields *= 1j * self._strength * y
        fields += along_y
        return fields


class Rotation(Term):
    """`formula` may depend on t, and `value` is what it gives at t = 0."""

    name = "rotation"
    keys = {"rotation": 0}

    def read(self, rotation: Any) -> None:
        self.formula = real_formula(rotation, "equation.rotation", ("t",), self.scope.parameters, "give a real number")
        self.value = float(evaluator(self.formula)({"t": np.float64(0)}))
        self.is_on, self.is_driven = self.formula != 0, bool(self.formula.free_symbols)
        self.has_local_law = not self.is_driven

    def meaning(self) -> dict[str, Any]:
        return {"rotation": self.formula if self.is_driven else self.value} if self.is_on else {}

    def table(self) -> dict[str, Any]:
        return {"rotation": self.settings["rotation"] if self.is_driven else self.value}

    def check(self, axes: Sequence[str]) -> None:
        if self.is_on and len(axes) < 2:
            raise InputError("equation.rotation: needs the axes x and y; add y to the grid or drop the rotation")

    def check_walls(self, walled: Sequence[str]) -> None:
        if self.is_on and walled[0] != "z":
            raise self.wall_error(walled[0])

    def operator(self, grid: Grid, transform: Transform) -> Operator | None:
        if self.is_driven:
            return AngularMomentum(grid, transform, -1.0, self.formula)
        return AngularMomentum(grid, transform, -self.value) if self.is_on else None

    def transport(self, field: str, axis: int, coordinates: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        """Rotation is a drift of rotation·(y, -x)."""
        if not self.value or axis > 1:
            return 0.0, 0.0
        return 0.0, self.value * (-coordinates["x"] if axis else coordinates["y"])

    def without_flow(self) -> str | None:
        return "rotation is diagonal neither on the grid nor in the modes" if self.is_on else None

    def extra_bytes(self, stages: int) -> int:
        return 16 * len(self.scope.fields) * (2 * stages + 2) if self.is_on else 0

    def describe(self, field: str) -> str:
        speed = printed(self.formula) if self.is_driven else f"{self.value:g}"
        return f"- ({speed}) L_z {field}" if self.is_on else ""
