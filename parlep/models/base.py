"""What an equation on a grid must provide for an integrator to advance it.

That is a pointwise `Force`, a `LinearPart` that is solved exactly, a `Carrier` that moves values between the two, and
the conserved quantities. A state is one array of shape (fields, *grid.local_shape).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import sympy

from parlep.codegen.passes import Compiler
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.models.coefficients import Coefficients
from parlep.models.force import Force
from parlep.space.base import Mesh
from parlep.transforms.transform import Visit


class Carrier(Protocol):
    """Lends the stage values to the pointwise passes, block by block. A `Transform` is one."""

    name: str
    dtype: np.dtype
    grain: int
    transpose_seconds: float

    @property
    def seconds(self) -> float: ...

    def physical(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]: ...


class LinearPart(ABC):
    """Turns the integrals N_j = ∫ P_j N dτ, stored in the carrier, into the c_j that solve the stage equations."""

    carrier: Carrier
    explicit = False  # whether `explicit_terms` has anything to add
    shift: np.ndarray | None = None  # if there is one, the stages set it: a constant potential for each complex field

    @abstractmethod
    def resize(self, h: float) -> None:
        """Prepare for steps of this size, which may take a factorisation."""

    @abstractmethod
    def begin(self, state: np.ndarray) -> None:
        """Take note of the state that the step starts from."""

    @abstractmethod
    def solve(self, homogeneous: bool) -> None:
        """Solve in place; `homogeneous` takes the starting state as zero, for the Jacobian."""

    def level(self, shift: np.ndarray, weights: np.ndarray) -> None:  # noqa: B027
        """Make the shifts equal, in place, for fields that can only be shifted together."""

    def explicit_terms(self, state: np.ndarray | None, c: np.ndarray) -> np.ndarray:
        """Linear terms that `solve` leaves out, shaped like c, to be added to the N_j."""
        raise NotImplementedError

    def accept(self, c: np.ndarray) -> None:  # noqa: B027
        """The step has converged to c, and the state is about to move."""


@dataclass(frozen=True)
class Step:
    """One step's polynomial, z(τ) = before + Σ c_j I_j(τ), in a frame that turns: ψ = exp(-i turn·size·τ) z(τ).

    It shares the integrator's arrays, and so holds only until the next attempt.
    """

    state: np.ndarray  # at the start, or at the end once the step is `taken`
    c: np.ndarray  # (fields, stages, *grid.local_shape)
    X: np.ndarray
    start: float
    size: float
    turn: np.ndarray  # an angular frequency for each field
    sweeps: int = 0
    solve_error: float = 0.0  # what an early stop has left, relative to the state
    taken: bool = False
    filtered: float = 0.0  # the part of `solve_error` that was removed for being too fast for the step

    @property
    def end(self) -> float:
        return self.start + self.size

    @property
    def before(self) -> np.ndarray:
        return self.after - self.c[:, 0] if self.taken else self.state

    @property
    def after(self) -> np.ndarray:
        """z(1)."""
        if not self.taken:
            return self.state + self.c[:, 0]
        return self.state * np.exp(1j * self.size * self._by_field(self.turn)) if self.turn.any() else self.state

    def moments(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each j, the means over the step of P_j ψ and of P_j ψ_t, without the frame's phase."""
        for j, row in enumerate(self.X):
            mean, rate = np.einsum("l,fl...->f...", row, self.c), self.c[:, j] / self.size
            if j == 0:
                mean += self.before
            yield mean, rate - 1j * self._by_field(self.turn) * mean if self.turn.any() else rate

    def _by_field(self, numbers: np.ndarray) -> np.ndarray:
        return numbers.reshape(-1, *(1 for _ in self.state.shape[1:]))


@dataclass(frozen=True)
class Measures:
    """Global integrals of a state. The energy is the sum of its terms, which go by name."""

    energy_terms: Mapping[str, float]
    charges: Mapping[str, float] = field(default_factory=dict)
    columns: Mapping[str, float] = field(default_factory=dict)  # momenta and the like, by column name

    @property
    def energy(self) -> float:
        return float(sum(self.energy_terms.values()))

    @property
    def energy_scale(self) -> float:
        """The summed magnitudes of the energy's terms: what a drift is measured against."""
        return float(sum(map(abs, self.energy_terms.values())))


class Model(ABC):
    """An equation on a grid. All methods are collective."""

    equation: Equation
    grid: Mesh
    force: Force
    coefficients: Coefficients
    carrier: Carrier
    compiler: Compiler
    hbar = 1.0
    mean_fields: Any = None  # the `MeanFields` of an equation with long-range terms

    @property
    def carriers(self) -> list[Carrier]:
        """All that are in use, one for each precision."""
        return [self.carrier]

    @property
    def drives(self) -> list[sympy.Expr]:
        """Every formula of t in the equation."""
        return list(self.coefficients.driven.values())

    @property
    def does_work(self) -> bool:
        """Whether the energy may change."""
        return bool(self.drives)

    @abstractmethod
    def linear_part(self, X: np.ndarray, G: np.ndarray | None) -> LinearPart:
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

    def look_at(self, state: np.ndarray) -> None:
        """Make the coefficients that are mean fields those of a state. That destroys what the carrier holds."""
        if self.mean_fields:
            self.mean_fields.look_at(state)

    def local_charge_residual(self, step: Step) -> np.ndarray:
        """The same for each field's density."""
        raise InputError("local_charge_residual: only the Schrödinger family on a spectral grid has this law")

    def edge_values(self, state: np.ndarray, f: int) -> np.ndarray:
        raise InputError("edge_values: only cells have edges; on a Fourier grid, use `gather`")

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        """Warnings about the state, by kind."""
        return {}

    def stored_arrays(self) -> dict[str, np.ndarray]:
        """What a checkpoint needs besides the fields: views, under names that start `inputs/` or `restart/`."""
        return {}
