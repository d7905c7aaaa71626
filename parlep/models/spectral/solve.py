"""The linear part of a step of the Schrödinger family, which is solved mode by mode."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parlep.codegen.passes import Kernel, Pass
from parlep.models import tridiagonal
from parlep.models.base import LinearPart
from parlep.models.spectral.modes import Modes
from parlep.terms.base import Operator
from parlep.transforms.transform import Transform


class ModeSolve(LinearPart):
    """Solves (G + ihλX) c = -ih (λ ψ₀ e₀ + N) for each mode, with h over hbar. The terms' operators join N.

    Here λ is the symbol plus `shift`. With damping, the constant `mass` takes the place of the identity in G.

    In single precision the carrier holds h (λ ψ₀ e₀ + N), and there is no `begin`. A transform of ψ₀ itself would leave
    its round-off in the highest modes, where λ magnifies it.
    """

    carrier: Transform
    shift: np.ndarray

    def __init__(
        self,
        modes: Modes,
        operators: Sequence[Operator],
        hbar: float,
        X: np.ndarray,
        G: np.ndarray | None,
        mass: complex = 1.0,
    ) -> None:
        self.modes, self._operators, self._hbar, self._X = modes, operators, hbar, X
        self._G = None if G is None else G + (mass - 1) * np.eye(len(X))
        self.strengths: dict[Operator, np.ndarray] = {}
        """For each operator with a drive, the matrix by which that acts on the stages in this step."""
        self.carrier, fields = modes.transform, len(modes.rows)
        self.shift, self.h, self._weight = np.zeros(fields), np.zeros(()), np.ones(())
        self.kinetic = np.zeros(fields)
        """Σ symbol |ψ̂|² over this rank's modes of each field, at the start of the step."""
        self._keep = modes.bind(_keep(modes.rows))
        kernel = solve_kernel(len(X), modes.rows, single=self.carrier.dtype == np.complex64, damped=mass != 1)
        tables = {"shift": self.shift, "h": self.h, "weight": self._weight}
        tables |= {"mass": np.array(mass, complex)} if mass != 1 else {}
        self._solve = [modes.bind(kernel, **tables)] if G is None else modes.on_bands(self._dense, len(X))
        self.explicit = bool(operators)
        if self.explicit:
            self._means = np.zeros((fields * len(X), *self.carrier.layout.local_shape), complex)

    def resize(self, h: float) -> None:
        self.h[...] = h / self._hbar

    def begin(self, state: np.ndarray) -> None:
        self.carrier.take(state)
        (self.kinetic,) = self.carrier.spectral([self._keep], len(state), store=False)

    def store_source(self) -> None:
        """Store λ ψ₀ in the carrier, for a physical pass to load."""
        self.carrier.spectral([self._source], len(self.shift), load=False)

    @cached_property
    def _source(self) -> Pass:
        body = [f"block[{f}] = (symbol[{row}] + shift[{f}]) * spectrum[{f}]" for f, row in enumerate(self.modes.rows)]
        return self.modes.bind(Kernel("source", "block ← λ spectrum.", body), shift=self.shift)

    def solve(self, homogeneous: bool) -> None:
        self._weight[...] = not homogeneous
        self.carrier.spectral(self._solve, len(self.shift) * len(self._X))

    def level(self, shift: np.ndarray, weights: np.ndarray) -> None:
        if self.modes.bands:
            self.modes.bands.level(shift, weights)

    def _dense(self, block: np.ndarray, where: slice) -> None:
        lines, fields = self.carrier.lines(where), len(self.shift)
        symbol = self.modes.symbol(lines).reshape(fields, -1) + self.shift[:, None]
        right = np.moveaxis(block.reshape(fields, len(self._X), -1), 1, -1)
        right[..., 0] += self._weight * symbol * self.modes.spectrum[:, lines].reshape(fields, -1)
        matrix = self._G + 1j * self.h * symbol[..., None, None] * self._X
        right[...] = np.linalg.solve(matrix, -1j * self.h * right[..., None])[..., 0]

    def explicit_terms(self, state: np.ndarray | None, c: np.ndarray) -> np.ndarray:
        means = self._means.reshape(-1, len(self._X), c.shape[1])
        np.matmul(self._X, c.reshape(means.shape).view(float), out=means.view(float))
        if state is not None:
            means[:, 0] += state
        *others, last = self._operators
        added = [self._apply(operator, self._means.copy()) for operator in others]
        return sum(added, self._apply(last, self._means)).reshape(c.shape)

    def _apply(self, operator: Operator, means: np.ndarray) -> np.ndarray:
        if operator in self.strengths:
            by_stage = means.reshape(len(self.shift), len(self._X), -1).view(float)
            by_stage[...] = np.einsum("jl,flp->fjp", self.strengths[operator], by_stage)
        return operator.apply(means)


def _keep(rows: Sequence[int]) -> Kernel:
    body = []
    for f, row in enumerate(rows):
        body += [f"z = block[{f}]", f"spectrum[{f}] = z", f"sums[{f}] += symbol[{row}] * dot(z, z)"]
    return Kernel("keep", "spectrum ← block; sums ← Σ λ |block|² for each field.", body, len(rows))


def solve_kernel(s: int, rows: Sequence[int], single: bool, damped: bool = False) -> Kernel:
    """Row f·s + j of the block is stage j of field f."""
    body = []
    for f, row in enumerate(rows):
        body += [f"frequency = symbol[{row}] + shift[{f}]", "a = narrow(h * frequency)"]
        body += [f"r{j} = block[{f * s + j}]" for j in range(s)]
        body += [] if single else [f"r0 += weight * frequency * spectrum[{f}]"]
        body += tridiagonal.solve_lines(s, "mass" if damped else "1.0")
        body += [f"block[{f * s + j}] = {'-' if single else '-h * '}times_i(r{j})" for j in range(s)]
    return Kernel("solve", "block ← -ih (1 + ihλX)⁻¹ (block + weight λ spectrum e₀), mode by mode.", body, serial=True)
