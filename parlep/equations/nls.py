"""The Schrödinger family, as users state it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from parlep.equations import walls
from parlep.equations.base import COORDINATES, Equation, Model, check_coordinates, field_names, real_formula
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters, symbol
from parlep.space.base import Mesh
from parlep.space.cells import Cells
from parlep.space.fill import by_field, is_data
from parlep.space.grid import Grid

if TYPE_CHECKING:
    from parlep.base.workers import Workers


class NLS(Equation):
    """Coupled nonlinear Schrödinger equations. Each field ψ, with density n = |ψ|², obeys

        i ψ_t = -dispersion Δψ - i drift·∇ψ - rotation L_z ψ + potential ψ + (∂ interaction / ∂n) ψ,

    with L_z = -i (x ∂_y - y ∂_x). Unless the potential or interaction depends on t, this conserves

        energy = ∫ Σ [dispersion |∇ψ|² + drift·Im(ψ* ∇ψ) - rotation ψ* L_z ψ + potential n] + interaction.

    With several fields the densities are `n_<field>`, and dispersion, drift and potential may be tables by field.
    """

    dtype = np.dtype(complex)

    def __init__(
        self,
        *,
        potential: Any = 0,
        interaction: Any = 0,
        dispersion: Any = 0.5,
        drift: Any = 0,
        rotation: Any = 0,
        fields: Sequence[str] = ("psi",),
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.fields = field_names(fields)
        self.densities = {name: f"n_{name}" if len(fields) > 1 else "n" for name in self.fields}
        for name in set(self.fields) & {*self.densities.values()}:
            raise InputError(f"equation.fields: '{name}' already stands for a density; choose another name")
        self.parameters = resolve_parameters(parameters, (*self.fields, *self.densities.values()))
        self._interaction_source, self._potential_sources = interaction, self._each(potential, "potential", 0)
        names = (*COORDINATES, "t", *self.densities.values())
        self.interaction = real_formula(interaction, "equation.interaction", names, self.parameters)
        self.rotation = number(rotation, "equation.rotation", self.parameters)
        self.dispersion = {
            name: number(value, key, self.parameters)
            for name, (value, key) in self._each(dispersion, "dispersion", 0.5).items()
        }
        self.drift = {
            name: tuple(number(part, key, self.parameters) for part in np.ravel(np.array(value, object)))
            for name, (value, key) in self._each(drift, "drift", 0).items()
        }
        self.potential: dict[str, sympy.Expr] = {}
        self.potential_data: dict[sympy.Symbol, tuple[Any, str, str]] = {}
        for name, (value, key) in self._potential_sources.items():
            if is_data(value):
                self.potential[name] = symbol(f"potential_{name}")
                self.potential_data[self.potential[name]] = (value, name, key)
            else:
                self.potential[name] = real_formula(value, key, (*COORDINATES, "t"), self.parameters)

    def _each(self, given: Any, setting: str, default: Any) -> dict[str, tuple[Any, str]]:
        """Each field's value of a setting, and its key."""
        key = f"equation.{setting}"
        table, is_table = by_field(given, self.fields, key), isinstance(given, Mapping)
        return {name: (table.get(name, default), f"{key}.{name}" if is_table else key) for name in self.fields}

    def drift_along(self, name: str, axis: int) -> float:
        return self.drift[name][axis] if any(self.drift[name]) else 0.0

    def along_x(self) -> tuple[np.ndarray, np.ndarray]:
        """Each field's dispersion, and its drift along x."""
        return np.array(list(self.dispersion.values())), np.array([self.drift_along(name, 0) for name in self.fields])

    def energy_formulas(self) -> dict[str, sympy.Expr]:
        """The pointwise terms of the energy density, by the key that they come from."""
        formulas: dict[str, sympy.Expr] = {}
        for name, (_, key) in self._potential_sources.items():
            formulas[key] = formulas.get(key, 0) + self.potential[name] * symbol(self.densities[name])
        return formulas | {"equation.interaction": self.interaction}

    def check(self, grid: Mesh) -> None:
        for key, formula in self.energy_formulas().items():
            check_coordinates(formula, key, grid)
        for drift in self.drift.values():
            if any(drift) and len(drift) != len(grid.axes):
                raise InputError(
                    f"equation.drift: has {len(drift)} components, but the grid has {len(grid.axes)} axes; "
                    "give a list with one for each"
                )
        if self.rotation and len(grid.axes) < 2:
            raise InputError("equation.rotation: needs the axes x and y; add y to the grid or drop the rotation")
        if isinstance(grid, Cells):
            walls.of_nls(grid, *self.along_x())

    def describe(self) -> str:
        lines = []
        for name in self.fields:
            multiplier = self.potential[name] + self.interaction.diff(symbol(self.densities[name]))
            terms = [f"{-self.dispersion[name]:g} Δ{name}"]
            terms += [f"- i ({', '.join(f'{v:g}' for v in self.drift[name])})·∇{name}"] * any(self.drift[name])
            terms += [f"- ({self.rotation:g}) L_z {name}"] * bool(self.rotation)
            terms += [f"+ ({sympy.sstr(multiplier, full_prec=False).replace('**', '^')}) {name}"] * (multiplier != 0)
            lines.append(f"i {name}_t = {' '.join(terms)},  {self.densities[name]} = |{name}|^2")
        return "\n".join(lines)

    def table(self) -> dict[str, Any]:
        potential = {
            name: {"file": "", "dataset": f"inputs/potential_{name}"} if is_data(value) else value
            for name, (value, _) in self._potential_sources.items()
        }
        drift = {name: list(drift) if len(drift) > 1 else drift[0] for name, drift in self.drift.items() if drift}
        table: dict[str, Any] = {"dispersion": self.dispersion, "drift": drift, "potential": potential}
        if len(self.fields) == 1:
            table = {key: value.get(self.fields[0], 0) for key, value in table.items()}
        return {
            "fields": list(self.fields),
            **table,
            "interaction": self._interaction_source,
            "rotation": self.rotation,
        }

    def extra_bytes(self, grid: Mesh, stages: int) -> int:
        formulas = {*self.potential.values(), self.interaction}
        fixed = sum(bool(formula.free_symbols) for formula in set(self.potential.values()))
        driven = sum(formula.has(symbol("t")) for formula in formulas) * (2 * stages + 1)
        if isinstance(grid, Cells):
            return 8 * (fixed + driven) + grid.solve_bytes(2 * len(self.fields), stages)
        return 8 * (fixed + driven) + bool(self.rotation) * 16 * len(self.fields) * (2 * stages + 2)

    def discretize(self, grid: Mesh, stages: int, workers: Workers, fft: str) -> Model:
        if isinstance(grid, Cells):
            from parlep.models.cells.models import CellNLS

            return CellNLS(self, grid, stages)
        from parlep.models.spectral.model import FourierNLS

        assert isinstance(grid, Grid)
        return FourierNLS(self, grid, stages, workers, fft)
