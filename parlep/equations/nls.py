"""The Schrödinger family, as users state it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import sympy

from parlep.base import checks
from parlep.equations.base import Equation, field_names
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters, symbol
from parlep.terms.base import Term
from parlep.terms.charges import conserved
from parlep.terms.dispersion import Dispersion
from parlep.terms.drift import Drift
from parlep.terms.interaction import Interaction
from parlep.terms.potential import Potential
from parlep.terms.products import Product
from parlep.terms.registry import TERMS
from parlep.terms.rotation import Rotation
from parlep.terms.scope import Scope, printed

T = TypeVar("T", bound=Term)


class NLS(Equation):
    """Coupled nonlinear Schrödinger equations, i hbar ψ_t = δE/δψ*, with an energy E that is a sum of `terms`.

    Each term brings its own keyword arguments, which are its keys in a case. With the usual ones, each field ψ, of
    density n = |ψ|², obeys

        i hbar ψ_t = -dispersion Δψ - i drift·∇ψ - rotation L_z ψ + potential ψ + (∂ interaction / ∂n) ψ,

    with L_z = -i (x ∂_y - y ∂_x). Unless a term depends on t, this conserves

        E = ∫ Σ [dispersion |∇ψ|² + drift·Im(ψ* ∇ψ) - rotation ψ* L_z ψ + potential n] + interaction.

    With several fields the densities are `n_<field>`, and dispersion, drift and potential may be tables by field.
    `docs/terms.md` has the rest: an interaction that uses the fields, any `kinetic` symbol, `damping` and `loss`.
    """

    dtype = np.dtype(complex)

    def __init__(
        self,
        *,
        fields: Sequence[str] = ("psi",),
        parameters: Mapping[str, Any] | None = None,
        hbar: Any = 1,
        **settings: Any,
    ) -> None:
        self.fields = field_names(fields)
        self.densities = {name: f"n_{name}" if len(fields) > 1 else "n" for name in self.fields}
        for name in set(self.fields) & {*self.densities.values()}:
            raise InputError(f"equation.fields: '{name}' already stands for a density; choose another name")
        known = [key for kind in TERMS for key in kind.keys]
        for key in settings.keys() - known:
            raise InputError(f"equation.{key}: unknown key; {checks.suggestion(key, [*known, 'fields', 'hbar'])}")
        self.parameters = resolve_parameters(parameters, (*self.fields, *self.densities.values()))
        self.hbar = checks.positive(number(hbar, "equation.hbar", self.parameters), "equation.hbar")
        self._arguments = {**settings, "fields": list(fields), "parameters": parameters, "hbar": hbar}
        self._freeze()
        given = frozenset(key for key, value in settings.items() if value is not None)
        scope = Scope(self.fields, self.densities, self.parameters, self.hbar, given)
        self.terms: tuple[Term, ...]
        vars(self)["terms"] = tuple(kind(scope, settings) for kind in TERMS)

    def term(self, kind: type[T]) -> T:
        return next(term for term in self.terms if isinstance(term, kind))

    @property
    def dispersion(self) -> Mapping[str, float]:
        return self.term(Dispersion).values

    @property
    def drift(self) -> Mapping[str, tuple[float, ...]]:
        return self.term(Drift).values

    @property
    def rotation(self) -> float:
        """At t = 0."""
        return self.term(Rotation).value

    @property
    def potential(self) -> Mapping[str, sympy.Expr]:
        return self.term(Potential).values

    @property
    def interaction(self) -> sympy.Expr:
        return self.term(Interaction).formula

    @property
    def potential_data(self) -> dict[sympy.Symbol, tuple[Any, str, str]]:
        """The (array, function or file; field; key) behind each symbol that stands for data."""
        return {name: source for term in self.terms for name, source in term.arrays().items()}

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(message for term in self.terms for message in term.warnings())

    @cached_property
    def conserved_charges(self) -> np.ndarray:
        """A row for each combination of the fields' charges that changes by loss and damping alone."""
        return conserved([change for term in self.terms for change in term.transfers()], len(self.fields))

    @property
    def products(self) -> tuple[Product, ...]:
        return tuple(product for term in self.terms for product in term.products())

    def check_local_law(self) -> None:
        for term in self.terms:
            if not term.has_local_law and term.meaning():
                raise InputError(
                    f"output.local_energy: this equation.{next(iter(term.keys))} has no local law of energy; remove "
                    "one of the two keys"
                )

    def transport(self, axis: int, coordinates: Mapping[str, np.ndarray]) -> list[tuple[Any, Any]]:
        """For each field, the d and v with which the energy density holds d |∂ψ|² + v Im(ψ* ∂ψ) along an axis."""
        parts = [[term.transport(field, axis, coordinates) for term in self.terms] for field in self.fields]
        return [(sum(d for d, _ in pairs), sum(v for _, v in pairs)) for pairs in parts]

    def check_axes(self, axes: Sequence[str]) -> None:
        for term in self.terms:
            term.check(axes)

    def describe(self) -> str:
        left = "i" if self.hbar == 1 else f"i {self.hbar:.9g}"
        lines = []
        for field in self.fields:
            right = " ".join(filter(None, (term.describe(field) for term in self.terms)))
            for term in self.terms:
                right = term.around(field, right)
            lines.append(f"{left} {field}_t = {right},  {self.densities[field]} = |{field}|^2")
        if len(self.conserved_charges) < len(self.fields):
            rows = self.conserved_charges.astype(int).tolist()
            sums = (sympy.Matrix([row]).dot(list(map(symbol, self.densities.values()))) for row in rows)
            lines.append(f"conserved charges: {', '.join(f'∫({printed(each)})' for each in sums) or 'none'}")
        return "\n".join(lines)

    def table(self) -> dict[str, Any]:
        settings = {key: value for term in self.terms for key, value in term.table().items()}
        return {"fields": list(self.fields), **self._hbar_entry(), **settings}

    def meaning(self) -> dict[str, Any]:
        meanings = {key: value for term in self.terms for key, value in term.meaning().items()}
        return {"fields": self.fields, **self._hbar_entry(), **meanings}

    def _hbar_entry(self) -> dict[str, float]:
        return {} if self.hbar == 1 else {"hbar": self.hbar}
