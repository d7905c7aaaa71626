"""The part of the Schrödinger family that is diagonal in the modes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.codegen.passes import Compiler, Kernel, Pass
from parlep.equations.nls import NLS
from parlep.expressions import evaluator
from parlep.models.spectral.bands import Bands
from parlep.terms.scope import WAVENUMBERS
from parlep.transforms.transform import Transform, Visit


class Modes:
    """Each field's symbol λ, summed over the terms and tabulated in the order of one transform's modes.

    Fields with the same symbol share a row of `table`: that of field f is `rows[f]`. `spectrum` is scratch.
    Where a matrix mixes the fields, `table` holds its eigenvalues, and `bind` and `multiply` act on its `bands`.
    """

    def __init__(self, equation: NLS, transform: Transform, compiler: Compiler) -> None:
        self.transform, self._compiler = transform, compiler
        symbols = [sympy.Add(*(term.symbol(field) for term in equation.terms)) for field in equation.fields]
        distinct = list(dict.fromkeys(symbols))
        self.rows = [distinct.index(each) for each in symbols]
        mixing = {place: entry for term in equation.terms for place, entry in term.mixing().items()}
        if mixing:
            distinct, self.rows = symbols, list(range(len(symbols)))
        self.symbols = distinct
        self.table = aligned((len(distinct), *transform.spectral_shape), float)
        for row, evaluate in zip(self.table, map(evaluator, distinct), strict=True):
            for lines in transform.pieces:
                row[lines] = evaluate(self.variables(lines))
        self.bands = Bands(self.table, mixing, transform, self.variables) if mixing else None
        self.is_matrix = bool(mixing)
        self._changes: dict[int, list[Pass]] = {}
        self.spectrum = transform.new_spectrum(len(symbols))

    def variables(self, lines: slice) -> dict[str, Any]:
        """The wavenumbers on some lines, by name."""
        names = [k.name for k in WAVENUMBERS]
        return dict.fromkeys(names, 0.0) | dict(zip(names, self.transform.wavenumbers(lines), strict=False))

    def symbol(self, lines: slice) -> np.ndarray:
        """λ of all fields on some lines."""
        return self.table[self.rows, lines]

    def multiply(self, fields: np.ndarray, factor: Callable[[slice], Any], out: np.ndarray) -> np.ndarray:
        """`Transform.multiply`, by a function of the `symbol`."""

        def visit(block: np.ndarray, where: slice) -> None:
            by_line = block.reshape(len(block), -1, self.transform.spectral_shape[1])
            by_line *= factor(self.transform.lines(where))

        self.transform.take(fields)
        self.transform.spectral(self.on_bands(visit, 1), len(fields))
        return self.transform.give(len(fields), out)

    def on_bands(self, visit: Visit, depth: int) -> list[Visit]:
        """The visits that make one see the bands, in a block with `depth` rows for each field."""
        if not self.bands:
            return [visit]
        if depth not in self._changes:
            bodies = (self.bands.change(depth, back) for back in (False, True))
            self._changes[depth] = [self._bind(Kernel("bands", "To the bands, or back.", body)) for body in bodies]
        there, back = self._changes[depth]
        return [there, visit, back]

    def bind(self, kernel: Kernel, **tables: np.ndarray) -> Pass:
        """A spectral pass that may read the rows `symbol`, and read or write the rows `spectrum`."""
        return self._bind(self.bands.around(kernel) if self.bands else kernel, **tables)

    def _bind(self, kernel: Kernel, **tables: np.ndarray) -> Pass:
        rows = {
            "symbol": self.table.reshape(len(self.table), -1),
            "spectrum": self.spectrum.reshape(len(self.rows), -1),
        }
        if self.bands:
            rows["vectors"] = self.bands.vectors.reshape(len(self.bands.vectors), -1)
        return self._compiler.bind(kernel, self.transform.spectral_dtype, self.transform.grain, rows, **tables)
