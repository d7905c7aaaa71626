"""A frame that turns about the z axis: the energy -rotation·ψ* L_z ψ, with L_z = -i (x ∂_y - y ∂_x)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.expressions import number
from parlep.space.grid import Grid
from parlep.terms.base import Operator, Term
from parlep.transforms.transform import Transform


class AngularMomentum(Operator):
    """strength·L_z."""

    def __init__(self, grid: Grid, transform: Transform, strength: float = 1.0) -> None:
        self._grid, self._transform, self._strength = grid, transform, strength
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
    name = "rotation"
    keys = {"rotation": 0}

    def read(self, rotation: Any) -> None:
        self.value = number(rotation, "equation.rotation", self.scope.parameters)

    def meaning(self) -> dict[str, Any]:
        return self.table() if self.value else {}

    def table(self) -> dict[str, Any]:
        return {"rotation": self.value}

    def check(self, axes: Sequence[str]) -> None:
        if self.value and len(axes) < 2:
            raise InputError("equation.rotation: needs the axes x and y; add y to the grid or drop the rotation")

    def check_walls(self, walled: Sequence[str]) -> None:
        if self.value and walled[0] != "z":
            raise self.wall_error(walled[0])

    def operator(self, grid: Grid, transform: Transform) -> Operator | None:
        return AngularMomentum(grid, transform, -self.value) if self.value else None

    def transport(self, field: str, axis: int, coordinates: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        """Rotation is a drift of rotation·(y, -x)."""
        if not self.value or axis > 1:
            return 0.0, 0.0
        return 0.0, self.value * (-coordinates["x"] if axis else coordinates["y"])

    def without_flow(self) -> str | None:
        return "rotation is diagonal neither on the grid nor in the modes" if self.value else None

    def extra_bytes(self, stages: int) -> int:
        return 16 * len(self.scope.fields) * (2 * stages + 2) if self.value else 0

    def describe(self, field: str) -> str:
        return f"- ({self.value:g}) L_z {field}" if self.value else ""
