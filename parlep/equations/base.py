"""What an equation must provide for the one stepper to advance it.

An `Equation` is the user's statement. On a grid it becomes a `Model`: a pointwise `Force`, a `LinearPart` that is
solved exactly, and the conserved quantities. A state is one array of shape (fields, *grid.local_shape).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import sympy

from parlep.errors import InputError
from parlep.expressions import check_name, is_real, parse
from parlep.space.base import Mesh

if TYPE_CHECKING:
    from parlep.base.workers import Workers
    from parlep.codegen.numba_cache import Compiler
    from parlep.integrators.crk.kernels import Force
    from parlep.models.coefficients import Coefficients
    from parlep.transforms.transform import Visit

MOST_FIELDS = 16
COORDINATES = ("x", "y", "z")
_STORED_NAMES: tuple[str, ...] = ("energy_density", "local_energy_residual", "restart", "inputs", "case")
_STORED_NAMES += ("step", "time", "energy", "charge")  # beside the fields in what `open_run` gives
_STORED_NAMES += ("normalize", "file", "dataset")  # keys that stand beside the fields in a case


class Equation(ABC):
    fields: tuple[str, ...]
    parameters: dict[str, sympy.Expr]
    dtype: np.dtype
    densities: Mapping[str, str] = {}  # the name of each complex field's density

    @abstractmethod
    def check(self, grid: Mesh) -> None:
        """Refuse a grid that this equation does not fit. Needs neither MPI nor memory."""

    @abstractmethod
    def describe(self) -> str:
        """The equation as understood, for people."""

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """The `[equation]` table of a case."""

    @abstractmethod
    def extra_bytes(self, grid: Mesh, stages: int) -> int:
        """Memory per grid point that the model needs beyond the stepper's own arrays."""

    @abstractmethod
    def discretize(self, grid: Mesh, stages: int, workers: Workers, fft: str) -> Model:
        """This equation on a grid, with room for so many stages. Collective."""


class Carrier(Protocol):
    """Lends the stage values to the pointwise kernels, block by block. A `Transform` is one."""

    transpose_seconds: float

    @property
    def seconds(self) -> float: ...

    def physical(self, visit: Visit, count: int, load: bool = True, store: bool = True) -> list[Any]: ...


class LinearPart(ABC):
    """Turns the integrals N_j = ∫ P_j N dτ, stored in the carrier, into the c_j that solve the stage equations."""

    explicit = False  # whether `explicit_terms` has anything to add
    shift: np.ndarray | None = None  # if there is one, the stepper sets it: a constant potential for each complex field

    @abstractmethod
    def begin(self, state: np.ndarray) -> None:
        """Take note of the state that the step starts from."""

    @abstractmethod
    def solve(self, homogeneous: bool) -> None:
        """Solve in place; `homogeneous` takes the starting state as zero, for the Jacobian."""

    def explicit_terms(self, state: np.ndarray | None, c: np.ndarray) -> np.ndarray:
        """Linear terms that `solve` leaves out, shaped like c, to be added to the N_j."""
        raise NotImplementedError

    def accept(self, c: np.ndarray) -> None:  # noqa: B027
        """The step has converged to c, and the state is about to move."""


@dataclass(frozen=True)
class Step:
    """A finished step, as the local energy law needs it. Its polynomial is z(τ) = before + Σ c_j I_j(τ)."""

    after: np.ndarray
    c: np.ndarray  # (fields, stages, *grid.local_shape)
    X: np.ndarray
    size: float
    end: float

    @property
    def before(self) -> np.ndarray:
        return self.after - self.c[:, 0]

    def moments(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each j, the mean ∫ P_j z dτ and the rate c_j / h of all fields."""
        for j, row in enumerate(self.X):
            mean = np.einsum("l,fl...->f...", row, self.c)
            yield mean + self.before if j == 0 else mean, self.c[:, j] / self.size


@dataclass(frozen=True)
class Measures:
    """Global integrals of a state. The energy is the sum of its terms."""

    energy_terms: Sequence[float]
    charges: Mapping[str, float] = field(default_factory=dict)
    columns: Mapping[str, float] = field(default_factory=dict)  # momenta and the like, by column name

    @property
    def energy(self) -> float:
        return float(sum(self.energy_terms))


class Model(ABC):
    """An equation on a grid. All methods are collective."""

    grid: Mesh
    force: Force
    coefficients: Coefficients
    carrier: Carrier

    @abstractmethod
    def linear_part(self, X: np.ndarray, G: np.ndarray | None, h: float, compiler: Compiler) -> LinearPart:
        """For a method with X_jl = ∫ P_j I_l and Gram matrix G, which is None for the identity."""

    @abstractmethod
    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        """Finish a start in which only the fields `given` are set, or refuse it."""

    @abstractmethod
    def measure(self, state: np.ndarray, time: float) -> Measures: ...

    @abstractmethod
    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray: ...

    @abstractmethod
    def local_residual(self, step: Step) -> np.ndarray:
        """The rate of change of the energy density plus the divergence of its flux."""

    def edge_values(self, state: np.ndarray, f: int) -> np.ndarray:
        raise InputError("edge_values: only cells have edges; on a Fourier grid, use `gather`")

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        """Warnings about the state, by kind."""
        return {}

    def stored_arrays(self) -> dict[str, np.ndarray]:
        """What a checkpoint needs besides the fields: views, under names that start `inputs/` or `restart/`."""
        return {}


def field_names(fields: Any) -> tuple[str, ...]:
    if not isinstance(fields, list | tuple) or not 1 <= len(fields) <= MOST_FIELDS:
        raise InputError(f'equation.fields: must list 1 to {MOST_FIELDS} names, as in ["u", "v"], not {fields!r:.60}')
    return tuple(check_name(name, "equation.fields", (*fields[:i], *_STORED_NAMES)) for i, name in enumerate(fields))


def real_formula(source: Any, key: str, variables: Sequence[str], parameters: Mapping[str, sympy.Expr]) -> sympy.Expr:
    formula = parse(source, key, variables, parameters)
    if not is_real(formula):
        raise InputError(f"{key}: is complex, so there would be no energy to conserve; remove the imaginary part")
    return formula


def check_coordinates(formula: sympy.Expr, key: str, grid: Mesh) -> None:
    for name in sorted(map(str, formula.free_symbols)):
        if name in COORDINATES and name not in grid.axes:
            raise InputError(
                f"{key}: uses {name}, but the grid has only {', '.join(grid.axes)}; add that axis or drop it"
            )
