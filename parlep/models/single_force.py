"""A plain force as lines of a kernel in single precision."""

import numpy as np
import sympy

from parlep.models.force import Force, ForceSource


class SingleSource(ForceSource):
    """The fields are scaled to be near 1: a density is the table `volume` times v_f. Each W_f comes times `h`.

    The user's formulas are evaluated in double precision and in the user's units, which may be far outside the range
    of single precision. Where they are affine in the densities, that is needed only once for each point.

    A change dW_f is here the exact difference W_f(v + dv) - W_f(v), not its linear part.
    """

    single = True

    def __init__(self, force: Force) -> None:
        super().__init__(force)
        self._slopes: dict[tuple[int, int], sympy.Expr] | None = None
        if force.degree() <= 1 and not force.driven:
            slopes = {(f, g): force.terms[f].diff(force.variables[g]) for f in self.fields for g in self.fields}
            self._slopes = {place: slope for place, slope in slopes.items() if slope != 0}

    def coefficients(self) -> list[str]:
        lines = super().coefficients()
        if self._slopes is None:
            return lines
        offsets = [term.xreplace(dict.fromkeys(self.force.variables, sympy.S.Zero)) for term in self.force.terms]
        slopes = [f"slope{f}_{g}" for f, g in self._slopes]
        targets = [*(f"offset{f}" for f in self.fields), *slopes]
        lines += self._printer.assign(targets, [*offsets, *self._slopes.values()], self._names("0"))
        lines += [f"offset{f} = narrow(h * (offset{f} - shift[{f}]))" for f in self.fields]
        return lines + [f"{slope} = narrow(h * volume * {slope})" for slope in slopes]

    def terms(self, node: str, linearised: bool = False) -> list[str]:
        if self._slopes is not None:
            lines = [f"W{f} = {self._affine(f, f'offset{f}', 'v')}" for f in self.fields]
            return lines + [f"dW{f} = {self._affine(f, 'spread(0.0)', 'dv')}" for f in self.fields if linearised]
        lines = self._in_double("W", "v{0}", node)
        if linearised:
            lines += self._in_double("dW", "(wide(v{0}) + dv{0})", node)
            lines += [f"dW{f} = narrow(h * (dW{f} - W{f}))" for f in self.fields]
        return lines + [f"W{f} = narrow(h * (W{f} - shift[{f}]))" for f in self.fields]

    def _affine(self, f: int, offset: str, variable: str) -> str:
        parts = [f"slope{f}_{g} * {variable}{g}" for g in self.fields if (f, g) in (self._slopes or {})]
        return " + ".join(parts if parts and variable == "dv" else [offset, *parts])

    def _in_double(self, target: str, density: str, node: str) -> list[str]:
        densities = {n: f"(volume * {density.format(f)})" for f, n in enumerate(self.force.variables)}
        targets = [f"{target}{f}" for f in self.fields]
        return self._printer.assign(targets, self.force.terms, self._names(node) | densities)


def source_for(force: Force, dtype: np.dtype) -> ForceSource:
    """For a kernel on blocks of this type."""
    return SingleSource(force) if dtype == np.complex64 else ForceSource(force)
