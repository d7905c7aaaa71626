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
from parlep.integrators.crk import mixed
from parlep.integrators.crk.convergence import EPSILON, Judge
from parlep.integrators.crk.coupled_kernel import coupling_overlaps
from parlep.integrators.crk.filter import StiffFilter
from parlep.integrators.crk.guess import StrangGuess
from parlep.integrators.crk.stages import Stages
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
# For the same reason, the filter must leave such a state alone: a change below so many tolerances, or this part of it.
_STILL, _MOST_STILL = 30.0, 0.01


class DensityStepper(Stepper):
    """Steps with H - μN, where μ is the mean energy of each conserved charge, and then puts exp(-iμt) back."""

    model: SpectralModel
    _reach = 0.0  # how far the last attempt may be from its exact solve, relative to the state; zero at round-off
    _invariants: list[float] | None = None  # the energy and the charges that the projection holds on to

    def _stages_class(self) -> type[Stages]:
        return mixed.MixedStages if mixed.suits(self.model, self.method.stages) else Stages

    def _exact_points(self) -> int | None:
        """Two more points than stages keep the error in a drive's work far below the step's own."""
        force, s = self.model.force, self.method.stages
        points = max(s + 2 if force.driven else s, np.ceil(s * (force.degree() + 1) / 2))
        return int(points) if points <= MOST_POINTS else None

    def attempt(self, time: float, size: float, tolerance: float | None = None) -> Step:
        step = super().attempt(time, size, tolerance)
        still = min(_STILL * self._reach / 2, _MOST_STILL) * self.stages.scale
        if self._reach and math.hypot(*self.stages.norms) > still:
            removed = self._filter.apply()
            self._reach += 2 * removed
            self.last_step = step = replace(step, solve_error=step.solve_error + removed, filtered=removed)
        return step

    def _solve(self, time: float, size: float, tolerance: float | None, last: Step | None) -> Judge:
        stages = self.stages
        stages.begin()
        assert isinstance(stages.linear, ModeSolve)
        mu = self._mean_energies(stages.linear.kinetic, time + size / 2)
        self._turn[:] = mu / self.model.hbar
        stages.turn_by(mu)
        is_stiff = bool(tolerance) and self._filter.look(mu)
        guessed = stages.plan(tolerance, is_stiff) if tolerance and isinstance(stages, mixed.MixedStages) else stages
        if guessed not in self._guesses:
            self._guesses[guessed] = StrangGuess(guessed)
        self._guesses[guessed].make()
        judge = self._solvers.solve(time, size, tolerance, guessed=True)
        if tolerance and stages.scale:
            needed = max(_PART_OF_CHANGE * math.hypot(*stages.norms) / stages.scale, _SQUARE_IS_ROUND_OFF)
            if judge.sizes[-1] > needed:
                judge = self._solvers.solve(time, size, needed, guessed=True)
        self._reach = 2 * (tolerance or 0.0)
        return judge

    def _mean_energies(self, kinetic: np.ndarray, time: float) -> np.ndarray:
        """μ for each field, from this rank's Σ λ |ψ̂|². Fields that trade charge turn together."""
        hamiltonian, grid, stages = self.model.hamiltonian, self.model.grid, self.stages
        if stages.force.damping:  # it has a frame of its own, that of the chemical potential
            return np.zeros(len(self.state))
        charges = self.stages.squares * grid.weights
        energies = grid.team.sum(kinetic) * hamiltonian.mode_weight + self.stages.shift * charges
        for operator in hamiltonian.operators.values():
            energies += hamiltonian.dot(self.state, operator.at(time, self.state.copy()))
        if stages.force.products:
            (overlaps,) = stages.visit([stages.bound("coupling", coupling_overlaps)], rows=len(charges))
            energies += grid.team.sum(overlaps) * grid.weights
        if not np.isfinite([charges, energies]).all():
            return np.zeros(len(charges))  # the solve will fail, and say why
        rows = self.model.equation.conserved_charges
        return along_charges(rows, charges, rows @ energies)

    def _finish(self, step: Step, work: float, lost: np.ndarray) -> float:
        start, end = just_inside(step.start, step.size)
        projects = bool(self._reach) or not self._keeps_charges
        if not projects or self.model.drives:
            self._invariants = None
        if projects and self._invariants is None:
            energy, charges, _ = self.model.hamiltonian.invariants(self.state, start)
            self._invariants = [energy, *charges.tolist()]
        self._phases[:] = [_phase(-turn * step.size) for turn in step.turn]
        finish = self.stages.bound("turn", lambda source: _finish(source, self.method.stages), phases=self._phases)
        self.stages.visit([finish])
        if self._invariants is None:
            return work
        energy, charges = self._invariants[0] + work, np.array(self._invariants[1:]) - lost
        self._projection.restore(end, energy, charges, self._longest_move(end, charges))
        left = self._unbooked(end, energy) if self.model.keeps_books else 0.0
        self._invariants = [energy + left, *charges.tolist()]
        return work + left

    @cached_property
    def _keeps_charges(self) -> bool:
        """Whether the scheme alone does. It keeps a charge that every product does: for a spin 1, only the total."""
        transfers = np.array([product.transfer(len(self.state)) for product in self.model.force.all_products])
        return not (self.model.equation.conserved_charges @ transfers.T).any()

    def _longest_move(self, time: float, charges: np.ndarray) -> float:
        """Of the projection. In the short steps of a pulse, the quadrature of the drive errs by more than the solve."""
        if not self._reach:
            return self._charge_error(time, charges)
        if self.model.force.driven and self.stages.scale:
            return max(self._reach, _PART_OF_CHANGE * math.hypot(*self.stages.norms) / self.stages.scale)
        return self._reach

    def _charge_error(self, time: float, charges: np.ndarray) -> float:
        """A bound on the move, relative to the state, that makes up the energy once the charges are scaled back."""
        rows, now = self.model.equation.conserved_charges, self.model.hamiltonian.invariants(self.state, time).charges
        scales = along_charges(rows, now, rows @ (charges - now))
        return 4 * math.sqrt(scales**2 @ now / now.sum()) + EPSILON if 0 < now.sum() < math.inf else 0.0

    def _unbooked(self, time: float, energy: float) -> float:
        """What the projection could not make up, as where the charge of a uniform state alone sets its energy.

        After an early stop the energy that was taken is known only as well as the solve, so that much joins the work.
        """
        now = self.model.hamiltonian.invariants(self.state, time)
        return now.energy - energy if abs(now.energy - energy) <= self._reach * now.scale else 0.0

    def _variables(self, before: np.ndarray, c: np.ndarray, nodes: np.ndarray) -> Iterator[Any]:
        """The own polynomial of each density, and of each product."""
        s = self.method.stages
        tau, weights = gauss_rule(s)
        P, integrals = (each.astype(float) for each in basis(s, tau))
        u, rate = before + np.einsum("ij,fj...->if...", integrals, c), np.einsum("ij,fj...->if...", P, c)
        products, fields = self.model.force.all_products, len(before)
        start = np.array([product.value(before) for product in products])
        slopes = np.array([product.change(u.swapaxes(0, 1), rate.swapaxes(0, 1)) for product in products])
        for row in (basis(s, nodes)[1] @ (P.T * weights)).astype(float):
            values = start + np.einsum("i,ki...->k...", row, slopes)
            if self._is_partial:
                values[:fields] = abs(values[:fields])
            yield values

    @cached_property
    def _is_partial(self) -> bool:
        """Whether the force has no value at a negative density."""
        return self.stages.force != self.model.force

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.zeros((len(self.state), 2), complex)

    @cached_property
    def _guesses(self) -> dict[Stages, StrangGuess]:
        return {}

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
