"""A kinetic matrix, made diagonal mode by mode: λ(k) = U Λ U†. In that basis each field stands for one band."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel
from parlep.expressions import evaluator
from parlep.terms.charges import groups
from parlep.transforms.transform import Transform


class Bands:
    """Turns `table`, which has a row of the diagonal for each field, into the eigenvalues.

    Only the fields of one of the `groups` are mixed. Row `_rows[f, b]` of `vectors` is field f's part of band b.
    """

    def __init__(
        self,
        table: np.ndarray,
        mixing: Mapping[tuple[int, int], sympy.Expr],
        transform: Transform,
        variables: Callable[[slice], dict[str, Any]],
    ) -> None:
        self._count = len(table)
        self.groups = [group for group in groups(len(table), mixing) if len(group) > 1]
        places = [(f, b) for group in self.groups for f in group for b in group]
        self._rows = {place: row for row, place in enumerate(places)}
        self.vectors = aligned((len(places), *transform.spectral_shape), complex)
        entries = {place: evaluator(entry) for place, entry in mixing.items()}
        for lines in transform.pieces:
            for group in self.groups:
                matrix = np.zeros((*table[0, lines].shape, len(group), len(group)), complex)
                for i, f in enumerate(group):
                    matrix[..., i, i] = table[f, lines]
                    for j, g in enumerate(group):
                        if (f, g) in entries:
                            matrix[..., i, j] = entries[f, g](variables(lines))
                energies, vectors = np.linalg.eigh(matrix, "U")
                table[group, lines] = np.moveaxis(energies, -1, 0)
                rows = [self._rows[f, b] for f in group for b in group]
                self.vectors[rows, lines] = np.moveaxis(vectors.reshape(*matrix.shape[:-2], -1), -1, 0)

    def change(self, depth: int, back: bool) -> list[str]:
        """Lines that take a block with `depth` rows for each field to the bands, or `back` from them."""
        lines = [f"U{f}_{b} = vectors[{row}]" for (f, b), row in self._rows.items()]
        for group in self.groups:
            for j in range(depth):
                lines += [f"given{g} = block[{g * depth + j}]" for g in group]
                for f in group:
                    parts = (f"U{f}_{g} * given{g}" if back else f"conj(U{g}_{f}) * given{g}" for g in group)
                    lines.append(f"block[{f * depth + j}] = {' + '.join(parts)}")
        return lines

    def around(self, kernel: Kernel) -> Kernel:
        """The kernel as it acts on the bands. It must name the last row of its block."""
        rows = 1 + max(map(int, re.findall(r"block\[(\d+)\]", "\n".join(kernel.body))))
        depth = rows // self._count
        body = [*self.change(depth, back=False), *kernel.body, *self.change(depth, back=True)]
        return Kernel(kernel.name, f"In the basis of the bands: {kernel.summary}", body, kernel.sums)

    def level(self, shift: np.ndarray, weights: np.ndarray) -> None:
        """Give the fields of each group their mean shift, since only a common one commutes with U."""
        for group in self.groups:
            total = weights[group].sum()
            shift[group] = shift[group] @ weights[group] / total if total > 0 else 0.0
