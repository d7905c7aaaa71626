"""What a term of the energy declares. All else in parlep learns of the term from these methods."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import sympy

from parlep.base.frozen import Frozen
from parlep.errors import InputError
from parlep.expressions import evaluator, symbol
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.terms.products import Product
from parlep.terms.scope import COORDINATES, WAVENUMBERS, Scope, check_coordinates, printed
from parlep.transforms.transform import Transform


class Operator(ABC):
    """The part of a term that is linear in the fields, but diagonal neither on the grid nor in the modes."""

    drive: sympy.Expr = sympy.S.One
    """A factor that depends on t, and that `apply` leaves out."""

    def at(self, time: float, fields: np.ndarray) -> np.ndarray:
        """`apply`, with the drive."""
        result = self.apply(fields)
        if self.drive != 1:
            result *= evaluator(self.drive)({"t": time})
        return result

    @abstractmethod
    def apply(self, fields: np.ndarray) -> np.ndarray:
        """Overwrite a stack of blocks ψ with Aψ, and return it. The term's energy is ∫ ψ* Aψ. Collective."""


class Term(Frozen, ABC):
    """A subclass reads its settings in `read`, and gives its energy in one or more of three forms.

    Those are `pointwise`, `symbol` and `operator`. The equation of motion is iħ ψ_t = δE/δψ*, summed over the terms.
    """

    name: ClassVar[str]
    keys: ClassVar[Mapping[str, Any]]
    """The term's keys in `[equation]`, which are also arguments of `NLS`, with their defaults."""
    takes_files: ClassVar[bool] = False
    """Whether its values may be arrays, for all fields or by field."""
    has_local_law = True
    needs_modes: ClassVar[bool] = False
    """Whether cells cannot hold it."""

    def __init__(self, scope: Scope, settings: Mapping[str, Any]) -> None:
        self.scope = scope
        self.settings = {key: settings.get(key, default) for key, default in self.keys.items()}
        self.read(**self.settings)
        self._freeze()

    @abstractmethod
    def read(self, *args: Any, **settings: Any) -> None:
        """Check the value of each key, and keep what it means. Sees no grid."""

    @abstractmethod
    def meaning(self) -> dict[str, Any]:
        """By key, what must stay the same when a run is resumed. A term that is absent means nothing."""

    def table(self) -> dict[str, Any]:
        """The term's part of `[equation]`."""
        return dict(self.settings)

    def pointwise(self) -> dict[str, sympy.Expr]:
        """Energy densities in the densities, the coordinates and t, by the key that each comes from."""
        return {}

    def products(self) -> Sequence[Product]:
        """The symbols in `pointwise` that stand for fields, or for products of two."""
        return ()

    def arrays(self) -> dict[sympy.Symbol, tuple[Any, str, str]]:
        """The (array, function or file; field; key) behind each symbol in `pointwise` that stands for data."""
        return {}

    def mean_fields(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The ρ behind each symbol Φ that stands for a convolution of it. The energy density is ½ Φ ρ."""
        return {}

    def symbol(self, field: str) -> sympy.Expr:
        """λ(k) in the `WAVENUMBERS`, for the energy Σ λ |ψ̂|² over one field's modes."""
        return sympy.S.Zero

    def mixing(self) -> dict[tuple[int, int], sympy.Expr]:
        """If the symbols are the diagonal of a Hermitian matrix, the entries above it, by row and column."""
        return {}

    def operator(self, grid: Grid, transform: Transform) -> Operator | None:
        return None

    def transport(self, field: str, axis: int, coordinates: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
        """For the local laws: the d and v with which the energy density holds d |∂ψ|² + v Im(ψ* ∂ψ) along an axis."""
        return 0.0, 0.0

    def transfers(self) -> list[Sequence[int]]:
        """How the term moves charge between fields: for each process, the change in each field's charge.

        The term keeps every combination of the charges that no process changes; with none, each field's own.
        """
        return []

    def without_flow(self) -> str | None:
        """Why a split-step cannot solve this term exactly, if it cannot."""
        return None

    def extra_bytes(self, stages: int) -> int:
        """The memory for each grid point that the term needs, beyond its coefficients."""
        return 0

    def coefficient_bytes(self, formula: sympy.Expr, stages: int) -> int:
        """For each point, to tabulate the parts of a pointwise formula that vary in space or time."""
        variables = [*map(self.scope.density, self.scope.fields), *(each.symbol for each in self.products())]
        parts = {term.as_independent(*variables, as_Add=False)[0] for term in sympy.Add.make_args(formula)}
        parts = parts if self.products() else {formula}
        varying = [part for part in parts if part.free_symbols - set(variables)]
        return 8 * sum(2 * stages + 1 if part.has(symbol("t")) else 1 for part in varying)

    def warnings(self) -> list[str]:
        """What is allowed, but is probably a slip."""
        return []

    def check(self, axes: Sequence[str]) -> None:
        """Refuse axes that the term does not fit."""
        for key, formula in self.pointwise().items():
            check_coordinates(formula, key, axes)

    def check_grid(self, grid: Mesh) -> None:
        """Refuse what else does not fit a grid. Needs neither MPI nor an array of the grid's size."""
        if self.needs_modes and not isinstance(grid, Grid) and self.meaning():
            raise InputError(
                f"equation.{next(iter(self.keys))}: needs a grid of points, and this one has cells; give grid.x points "
                "in place of cells"
            )

    def check_walls(self, walled: Sequence[str]) -> None:
        """Refuse walls on these axes unless the term is its own mirror image there. An `operator` must see to that."""
        for axis in walled:
            k = WAVENUMBERS[COORDINATES.index(axis)]
            if any(each.subs(k, -k) != each for each in map(self.symbol, self.scope.fields)):
                raise self.wall_error(axis)

    def wall_error(self, axis: str) -> InputError:
        return InputError(
            f"equation.{next(iter(self.keys))}: cannot keep its energy at the walls of {axis}, since a mirror there "
            f"changes it; drop it, or make {axis} periodic and confine the fields by a steep potential"
        )

    def describe(self, field: str) -> str:
        """The term's part of δE/δψ* with its sign, such as ``+ (x^2/2) psi``; empty if it has none."""
        multiplier = sympy.Add(*self.pointwise().values()).diff(self.scope.density(field))
        return f"+ ({printed(multiplier)}) {field}" if multiplier != 0 else ""

    def around(self, field: str, right: str) -> str:
        """The right-hand side of a field's equation, with a term that is no part of δE/δψ*."""
        return right
