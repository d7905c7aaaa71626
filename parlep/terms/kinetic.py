"""Any kinetic energy Σ_k ψ̂† λ(k) ψ̂: a real symbol for each field, or a Hermitian matrix that mixes the fields."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import sympy

from parlep.errors import InputError
from parlep.expressions import evaluator, is_real, parse, symbol
from parlep.expressions.tokens import tokenize
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.terms.base import Term
from parlep.terms.scope import COORDINATES, WAVENUMBERS, printed

KEY = "equation.kinetic"
_NAMES = ("kx", "ky", "kz", "k")
_LENGTH = sympy.sqrt(sum(k**2 for k in WAVENUMBERS))
_ROUND_OFF = 1e-13  # between two spellings of one entry, relative to the largest entry at that wavenumber


class Kinetic(Term):
    """`entries` holds the symbols as typed, by (row, column). It is empty unless the key is given."""

    name = "kinetic"
    keys = {"kinetic": None}
    has_local_law = False
    needs_modes = True

    def read(self, kinetic: Any) -> None:
        fields, sources = self.scope.fields, {}
        if isinstance(kinetic, list | tuple | np.ndarray):
            rows = [list(row) if isinstance(row, list | tuple | np.ndarray) else [] for row in kinetic]
            if len(rows) != len(fields) or any(len(row) != len(fields) for row in rows):
                raise InputError(
                    f"{KEY}: a matrix needs {len(fields)} rows of {len(fields)} entries, one for each of "
                    f'{", ".join(fields)}; for a symbol by field write a table, such as {{ {fields[0]} = "k^2/2" }}'
                )
            self.settings["kinetic"] = [[_storable(entry) for entry in row] for row in rows]
            sources = {(f, g): (entry, KEY) for f, row in enumerate(rows) for g, entry in enumerate(row)}
        elif kinetic is not None:
            sources = {(f, f): each for f, each in enumerate(self.scope.each(kinetic, "kinetic", "k^2/2").values())}
        if sources and "dispersion" in self.scope.given:
            raise InputError(f'{KEY}: takes the place of equation.dispersion; keep one (dispersion d is "d*k^2")')
        entries = {place: parse(text, key, _NAMES, self.scope.parameters) for place, (text, key) in sources.items()}
        for (f, g), entry in entries.items():
            if f == g and not is_real(entry):
                raise InputError(
                    f"{sources[f, g][1]}: the symbol of {fields[f]} is complex, so it is not Hermitian and there would "
                    "be no energy to conserve; remove the imaginary part, and for decay give equation.damping or loss"
                )
        self.entries = {(f, g): entry for (f, g), entry in entries.items() if f == g or entry != 0}
        words = {token.text for text, _ in sources.values() if isinstance(text, str) for token in tokenize(text)}
        self._shadowed = [name for name in _NAMES if name in words and name in self.scope.parameters]
        samples = np.random.default_rng(0).normal(size=(3, 8))
        self._check_hermitian(self._values(samples), samples)

    def _entry(self, f: int, g: int) -> sympy.Expr:
        return self.entries.get((f, g), sympy.S.Zero).xreplace({symbol("k"): _LENGTH})

    def meaning(self) -> dict[str, Any]:
        return {"kinetic": {place: self._entry(*place) for place in self.entries}} if self.entries else {}

    def table(self) -> dict[str, Any]:
        return super().table() if self.entries else {}

    def symbol(self, field: str) -> sympy.Expr:
        return self._entry(*[self.scope.fields.index(field)] * 2)

    def mixing(self) -> dict[tuple[int, int], sympy.Expr]:
        return {(f, g): self._entry(f, g) for f, g in self.entries if f < g}

    def transfers(self) -> list[Sequence[int]]:
        return [[(h == f) - (h == g) for h in range(len(self.scope.fields))] for f, g in self.mixing()]

    def check(self, axes: Sequence[str]) -> None:
        for axis, k in zip(COORDINATES, WAVENUMBERS, strict=True):
            if axis not in axes and any(entry.has(k) for entry in self.entries.values()):
                raise InputError(f"{KEY}: uses {k}, but the grid has only {', '.join(axes)}; add that axis or drop it")

    def check_grid(self, grid: Mesh) -> None:
        """At a sample of the grid's wavenumbers that holds the lowest and the highest."""
        super().check_grid(grid)
        if self.entries and isinstance(grid, Grid):
            along = [np.sort(basis.wavenumbers()) for basis in grid.bases]
            along = [np.append(k[:: len(k) // 16 + 1], [k[-1], abs(k).min()]) for k in along]
            self.check_wavenumbers(np.meshgrid(*along))

    def check_wavenumbers(self, wavenumbers: Sequence[np.ndarray]) -> None:
        values = self._values(wavenumbers)
        for value in values.values():
            if not np.isfinite(value).all():
                raise InputError(
                    f"{KEY}: is not finite at {_place(wavenumbers, ~np.isfinite(value))}; give it a value there, as "
                    'in "where(k == 0, 0, 1/k)", and take abs(kx) before a fractional power'
                )
        self._check_hermitian(values, wavenumbers)

    def _values(self, wavenumbers: Any) -> dict[tuple[int, int], np.ndarray]:
        along = np.broadcast_arrays(*wavenumbers)
        names = dict.fromkeys(_NAMES, 0.0) | dict(zip(_NAMES, along, strict=False))
        return {at: np.broadcast_to(evaluator(self._entry(*at))(names), along[0].shape) for at in self.entries}

    def _check_hermitian(self, values: Mapping[tuple[int, int], np.ndarray], wavenumbers: Any) -> None:
        fields, size = self.scope.fields, np.max([abs(value) for value in values.values()], axis=0, initial=0)
        for f, g in combinations(range(len(fields)), 2):
            with np.errstate(all="ignore"):
                differs = abs(values.get((f, g), 0) - np.conj(values.get((g, f), 0))) > _ROUND_OFF * size
            if differs.any():
                raise InputError(
                    f"{KEY}: is not Hermitian, so there would be no energy to conserve: the entry in row {g + 1}, "
                    f"column {f + 1} must be the conjugate of {printed(self.entries.get((f, g), sympy.S.Zero)):.60}, "
                    f"in row {f + 1}, column {g + 1}"
                )

    def check_walls(self, walled: Sequence[str]) -> None:
        super().check_walls(walled)
        for axis in walled:
            k = WAVENUMBERS[COORDINATES.index(axis)]
            if any(entry.subs(k, -k) != entry for entry in self.mixing().values()):
                raise self.wall_error(axis)

    def extra_bytes(self, stages: int) -> int:
        """The eigenvalues and the eigenvectors of each mode."""
        count = len(self.scope.fields)
        return 8 * count + 16 * count**2 if self.mixing() else 8 * len(set(self.entries.values()))

    def warnings(self) -> list[str]:
        return [
            f"{KEY}: {name} is the parameter of that name here, and not a wavenumber; rename the parameter if the "
            "wavenumber is meant"
            for name in self._shadowed
        ]

    def describe(self, field: str) -> str:
        row = [(g, entry) for (f, g), entry in self.entries.items() if self.scope.fields[f] == field]
        return " + ".join(f"({printed(entry)}) {self.scope.fields[g]}" for g, entry in row)


def _storable(entry: Any) -> Any:
    """A case file holds neither complex numbers nor NumPy's."""
    entry = entry.item() if isinstance(entry, np.generic) else entry
    return f"{entry.real!r} + {entry.imag!r}*i" if isinstance(entry, complex) else entry


def _place(wavenumbers: Sequence[np.ndarray], where: np.ndarray) -> str:
    along = np.broadcast_arrays(*wavenumbers)
    return ", ".join(f"{name} = {k[where][0]:.6g}" for name, k in zip(_NAMES, along, strict=False))
