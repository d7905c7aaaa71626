"""The density scheme's part of a step: a turned frame, a split-step guess, and what makes an early stop safe."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from parlep.codegen.passes import Kernel
from parlep.integrators.base import Read, just_inside
from parlep.integrators.crk.convergence import Judge
from parlep.integrators.crk.filter import StiffFilter
from parlep.integrators.crk.guess import StrangGuess
from parlep.integrators.crk.stepper import Stepper
from parlep.integrators.legendre import basis, gauss_rule
from parlep.integrators.method import MOST_POINTS
from parlep.integrators.projection import Projection, along_charges
from parlep.models.base import Step
from parlep.models.force import ForceSource
from parlep.models.spectral.model import SpectralModel
from parlep.models.spectral.solve import ModeSolve

# The projection moves along (H - μ)ψ, which is as small as the step's change. So near a stationary state, the solve's
# error must be a small part of that change, or so small that the energy does not feel it.
_PART_OF_CHANGE, _SQUARE_IS_ROUND_OFF = 0.01, 1e-9


class DensityStepper(Stepper):
    """Steps with H - μN, where μ is the mean energy of each conserved charge, and then puts exp(-iμt) back."""

    model: SpectralModel
    _reach = 0.0  # how far the last attempt may be from its exact solve, relative to the state; zero at round-off
    _invariants: list[float] | None = None  # the energy and the charges that the projection holds on to

    def _exact_points(self) -> int | None:
        """Two more points than stages keep the error in a drive's work far below the step's own."""
        force, s = self.model.force, self.method.stages
        points = max(s + 2 if force.driven else s, np.ceil(s * (force.degree() + 1) / 2))
        return int(points) if points <= MOST_POINTS else None

    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        step = super().attempt(time, size, tolerance)
        if self._reach:
            removed = self._filter.apply(self._turn * self.model.hbar)
            self._reach += 2 * removed
            self.last_step = step = replace(step, solve_error=step.solve_error + removed, filtered=removed)
        return step

    def _solve(self, time: float, size: float, tolerance: float | None, last: Step | None) -> Judge:
        stages = self.stages
        stages.begin()
        assert isinstance(stages.linear, ModeSolve)
        mu = self._mean_energies(stages.linear.kinetic)
        self._turn[:] = mu / self.model.hbar
        stages.turn_by(mu)
        self._guess.make()
        judge = self._solvers.solve(time, size, tolerance, guessed=True)
        if tolerance and stages.scale:
            needed = max(_PART_OF_CHANGE * math.hypot(*stages.norms) / stages.scale, _SQUARE_IS_ROUND_OFF)
            if judge.sizes[-1] > needed:
                judge = self._solvers.solve(time, size, needed, guessed=True)
        self._reach = 2 * (tolerance or 0.0)
        return judge

    def _mean_energies(self, kinetic: np.ndarray) -> np.ndarray:
        """μ for each field, from this rank's Σ λ |ψ̂|². Fields that trade charge turn together."""
        hamiltonian, grid = self.model.hamiltonian, self.model.grid
        charges = self.stages.squares * grid.weights
        energies = grid.team.sum(kinetic) * hamiltonian.mode_weight + self.stages.shift * charges
        for operator in hamiltonian.operators.values():
            energies += hamiltonian.dot(self.state, operator.apply(self.state.copy()))
        if not np.isfinite([charges, energies]).all():
            return np.zeros(len(charges))  # the solve will fail, and say why
        rows = self.model.equation.conserved_charges
        return along_charges(rows, charges, rows @ energies)

    def _finish(self, step: Step, work: float) -> None:
        start, end = just_inside(step.start, step.size)
        if not self._reach or self.model.drives:
            self._invariants = None
        if self._reach and self._invariants is None:
            energy, charges, _ = self.model.hamiltonian.invariants(self.state, start)
            self._invariants = [energy, *charges.tolist()]
        self._phases[:] = [_phase(-turn * step.size) for turn in step.turn]
        finish = self.stages.bound("turn", lambda source: _finish(source, self.method.stages), phases=self._phases)
        self.stages.visit([finish])
        if self._invariants is not None:
            self._projection.restore(end, self._invariants[0] + work, np.array(self._invariants[1:]), self._reach)

    def _variables(self, before: np.ndarray, c: np.ndarray, nodes: np.ndarray) -> Iterator[np.ndarray]:
        """Each density's own polynomial."""
        s = self.method.stages
        tau, weights = gauss_rule(s)
        P, integrals = (each.astype(float) for each in basis(s, tau))
        u, rate = before + np.einsum("ij,fj...->if...", integrals, c), np.einsum("ij,fj...->if...", P, c)
        slopes, start = 2 * (u.conj() * rate).real, before.real**2 + before.imag**2
        for row in (basis(s, nodes)[1] @ (P.T * weights)).astype(float):
            yield (
                abs(start + np.einsum("i,i...->...", row, slopes))
                if self._is_partial
                else start + np.einsum("i,i...->...", row, slopes)
            )

    @cached_property
    def _is_partial(self) -> bool:
        """Whether the force has no value at a negative density."""
        return self.stages.force != self.model.force

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.zeros((len(self.state), 2), complex)

    @cached_property
    def _guess(self) -> StrangGuess:
        return StrangGuess(self.stages)

    @cached_property
    def _filter(self) -> StiffFilter:
        return StiffFilter(self.stages, self.model.modes)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.model, self.state)

    def forget(self) -> None:
        super().forget()
        self._invariants = None

    def save(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The guess needs no earlier step, so no array is saved."""
        return {}, super().save()[1] | {"terms": 0, "invariants": self._invariants}

    def load(self, values: Mapping[str, Any], read: Read) -> None:
        super().load(values, read)
        self._invariants = values.get("invariants")


def _phase(angle: float) -> tuple[complex, complex]:
    """exp(i angle) as a sum of two. Its rounded value alone would change the charge in the same way at every step."""
    rounded = complex(math.cos(angle), math.sin(angle))
    excess = Fraction(rounded.real) ** 2 + Fraction(rounded.imag) ** 2 - 1
    return rounded, -float(excess) / 2 * rounded


def _finish(source: ForceSource, s: int) -> Kernel:
    """The small part of the phase goes in first, so that it has its say in the rounding of the multiply-adds."""
    body = []
    for f in source.fields:
        body += [f"z = state[{f}] + c[{f * s}]", f"phase = phases[{f}, 0]"]
        body.append(f"state[{f}] = phase.real * z + (phase.imag * times_i(z) + phases[{f}, 1] * z)")
    return Kernel("finish", "state ← (state + c₀) exp(-iμh).", body)
