"""The Schrödinger family on a spectral grid."""

from typing import Any

import numpy as np
import sympy

from parlep.base.workers import Workers
from parlep.equations.nls import NLS
from parlep.models import resolution
from parlep.models.base import Carrier, Measures, Step
from parlep.models.schroedinger import NLSModel
from parlep.models.spectral.hamiltonian import Hamiltonian
from parlep.models.spectral.laws import LocalLaws
from parlep.models.spectral.mean_fields import MeanFields
from parlep.models.spectral.modes import Modes
from parlep.models.spectral.solve import ModeSolve
from parlep.space.grid import Grid
from parlep.terms.kinetic import Kinetic
from parlep.terms.long_range import LongRange
from parlep.terms.rotation import AngularMomentum, Rotation
from parlep.transforms.plan import plan


class SpectralModel(NLSModel):
    grid: Grid

    def __init__(self, equation: NLS, grid: Grid, stages: int, workers: Workers, fft: str) -> None:
        self.carrier = self.transform = plan(grid.layout, complex, len(equation.fields) * stages, workers, fft)
        super().__init__(equation, grid)
        if (kinetic := equation.term(Kinetic)).entries:
            with grid.team.together():
                for lines in self.transform.pieces:
                    kinetic.check_wavenumbers(self.transform.wavenumbers(lines))
        self.modes = Modes(equation, self.transform, self.compiler)
        if pairings := equation.term(LongRange).pairings:
            self.mean_fields = MeanFields(pairings, self.coefficients.fixed, self.transform, self.compiler)
        self.hamiltonian = Hamiltonian(self, grid, self.modes)
        self._laws = LocalLaws(self, self.transform)
        self.fft = fft
        self._single: Modes | None = None

    @property
    def carriers(self) -> list[Carrier]:
        return [self.transform, self._single.transform] if self._single else [self.transform]

    @property
    def drives(self) -> list[sympy.Expr]:
        return [*super().drives, *(each.drive for each in self.hamiltonian.operators.values() if each.drive != 1)]

    def linear_part(self, X: np.ndarray, G: np.ndarray | None, single: bool = False) -> ModeSolve:
        if single and self._single is None:
            double = self.transform
            transform = plan(self.grid.layout, np.complex64, double.depth, double.workers, self.fft, memory=double)
            self._single = Modes(self.equation, transform, self.compiler)
        modes = self._single if single and self._single else self.modes
        return ModeSolve(modes, list(self.hamiltonian.operators.values()), self.hbar, X, G, self.force.mass)

    def measure(self, state: np.ndarray, time: float) -> Measures:
        self.look_at(state)
        energies, charges = self.pointwise_integrals(state, time)
        linear, momenta = self.hamiltonian.linear_energies(state, time)
        columns = {f"momentum_{axis}": value for axis, value in zip(self.grid.axes, momenta, strict=True)}
        if self.equation.rotation and not self.equation.term(Rotation).is_driven:
            columns["angular_momentum"] = -linear["rotation"] / self.equation.rotation
        elif len(self.grid.axes) > 1 and self.drives:
            turned = AngularMomentum(self.grid, self.transform).apply(state.copy())
            columns["angular_momentum"] = float(self.hamiltonian.dot(state, turned).sum())
        return Measures(energies | linear, charges, columns)

    def energy_density(self, state: np.ndarray, time: float) -> np.ndarray:
        return self._laws.energy_density(state, time)

    def local_residual(self, step: Step) -> np.ndarray:
        return self._laws.energy_residual(step)

    def local_charge_residual(self, step: Step) -> np.ndarray:
        return self._laws.charge_residual(step)

    def concerns(self, state: np.ndarray, time: float) -> dict[str, str]:
        def potentials(slab: slice) -> Any:
            return self.hamiltonian.multipliers(np.ones(state[:, slab].shape), self.coefficients.values(slab, time))

        self.look_at(state)
        alone = self.equation.term(LongRange).isolated_fields
        return resolution.tail(self.grid, self.transform, state) | resolution.edge(self.grid, state, potentials, alone)
