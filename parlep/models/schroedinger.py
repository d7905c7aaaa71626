"""The pointwise half of the Schrödinger family, which is the same on any grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from parlep.codegen.passes import Compiler
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.expressions import evaluator, symbol
from parlep.expressions.algebra import constant
from parlep.models.base import Model
from parlep.models.coefficients import Coefficients
from parlep.models.force import Force
from parlep.space.base import Mesh
from parlep.terms.damping import ChemicalPotential, Damping, refuse_negative
from parlep.terms.loss import Loss

# Added to each density under a logarithm or a fractional power, so that n^2*log(n) and its slopes are finite at n = 0.
DENSITY_FLOOR = 1e-100


def density(psi: np.ndarray) -> np.ndarray:
    return psi.real**2 + psi.imag**2


class NLSModel(Model):
    """`force` is what steps take. `conservative` is its part that is the gradient of the energy."""

    equation: NLS

    def __init__(self, equation: NLS, grid: Mesh) -> None:
        self.equation, self.grid, self.hbar, self.compiler = equation, grid, equation.hbar, Compiler()
        variables = tuple(map(symbol, equation.densities.values()))
        by_term = {term.name: term.pointwise() for term in equation.terms}
        by_key = {key: formula for formulas in by_term.values() for key, formula in formulas.items()}
        mean_fields = {name: rho for term in equation.terms for name, rho in term.mean_fields().items()}
        products, loss, damping = equation.products, equation.term(Loss), equation.term(Damping)
        rates = {key: rate for term in (loss, damping) for rate, key in term.rates.values()}
        symbols = (*variables, *(product.symbol for product in products))
        self.coefficients = Coefficients(grid, by_key, symbols, equation.potential_data, list(mean_fields), rates)
        energies = {
            name: _floored(sympy.Add(*(self.coefficients.formulas[key] for key in keys)), variables)
            for name, keys in by_term.items()
            if keys
        }
        if mean_fields:
            energies["long_range"] = sympy.Add(*(name * rho / 2 for name, rho in mean_fields.items()))
        energy = sympy.Add(*energies.values())
        # A mean field depends on the densities too, which doubles its share of the gradient.
        terms = tuple((energy + energies.get("long_range", 0)).diff(n) for n in variables)
        coefficients = self.coefficients.fixed_symbols, tuple(self.coefficients.driven)
        couplings = tuple(energy.diff(product.symbol) for product in products)
        self.conservative = Force(True, variables, terms, *coefficients, energy, products, couplings)
        self.chemical_potentials = np.array(list(equation.term(ChemicalPotential).values.values()))
        self.force = self._with_dissipation(self.conservative, loss, damping)
        self._energies = {name: evaluator(formula) for name, formula in energies.items()}

    def _with_dissipation(self, force: Force, loss: Loss, damping: Damping) -> Force:
        rates = self.coefficients.rates
        terms = (term - constant(mu) for term, mu in zip(force.terms, self.chemical_potentials, strict=True))
        force = replace(force, terms=tuple(terms))
        if loss.meaning():
            halves = (constant(self.hbar / 2) * _floored(rates[key], force.variables) for _, key in loss.rates.values())
            force = replace(force, losses=tuple(halves))
        if damping.meaning():
            ranges = {key: self.coefficients.extremes(rates[key]) for _, key in damping.rates.values()}
            for key, (lowest, highest) in ranges.items():
                refuse_negative(key, lowest, highest)
            lowest, highest = min(map(min, ranges.values())), max(map(max, ranges.values()))
            mass = 1 / (1 - 0.5j * (lowest + highest))
            force = replace(force, damping=tuple(rates[key] for _, key in damping.rates.values()), mass=mass)
        return force

    @property
    def keeps_books(self) -> bool:
        """Whether anything but a drive changes the energy."""
        return self.force.is_dissipative or bool(self.chemical_potentials.any())

    @property
    def does_work(self) -> bool:
        return super().does_work or self.keeps_books

    def values(self, state: np.ndarray, slab: slice, time: float) -> dict[str, Any]:
        """The densities, the products and the coefficients on one slab, by name."""
        values = self.coefficients.values(slab, time)
        values.update((product.symbol.name, product.value(state[:, slab])) for product in self.force.products)
        values.update(zip(self.equation.densities.values(), density(state[:, slab]), strict=True))
        return values

    def pointwise_integrals(self, state: np.ndarray, time: float) -> tuple[dict[str, float], dict[str, float]]:
        """The pointwise energy of each term, and the charge of each field."""
        by_slab = []
        for slab in self.grid.slabs:
            values = self.values(state, slab, time)
            parts = [energy(values) for energy in self._energies.values()]
            parts += [values[n] for n in self.equation.densities.values()]
            by_slab.append([self.grid.partial_integral(part, slab) for part in parts])
        sums = self.grid.team.sum(np.ascontiguousarray(np.transpose(by_slab)).sum(axis=1)).tolist()
        charges = sums[len(self._energies) :]
        return dict(zip(self._energies, sums, strict=False)), dict(zip(self.equation.fields, charges, strict=True))

    def pointwise_density(self, state: np.ndarray, time: float) -> np.ndarray:
        """The part of the energy density that holds no derivative."""
        values = self.values(state, slice(None), time)
        return sum((energy(values) for energy in self._energies.values()), np.zeros(self.grid.local_shape))

    def complete(self, state: np.ndarray, given: Sequence[str]) -> None:
        for name in self.equation.fields:
            if name not in given:
                raise InputError(f'initial.{name}: is missing; give it a formula or a file, or "0" to start it empty')

    def stored_arrays(self) -> dict[str, np.ndarray]:
        return {f"inputs/{name}": self.coefficients.block(name) for name in self.equation.potential_data}


def _floored(formula: sympy.Expr, densities: Sequence[sympy.Symbol]) -> sympy.Expr:
    if formula.is_polynomial(*densities):
        return formula
    with sympy.evaluate(False):
        floor = {n: n + DENSITY_FLOOR for n in densities}
    return formula.xreplace(floor)
