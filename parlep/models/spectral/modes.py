"""The part of the Schrödinger family that is diagonal in the modes."""

from typing import Any

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.codegen.passes import Compiler, Kernel, Pass
from parlep.equations.nls import NLS
from parlep.expressions import evaluator
from parlep.terms.scope import WAVENUMBERS
from parlep.transforms.transform import Transform


class Modes:
    """Each field's symbol λ, summed over the terms and tabulated in the order of one transform's modes.

    Fields with the same symbol share a row of `table`: that of field f is `rows[f]`. `spectrum` is scratch.
    """

    def __init__(self, equation: NLS, transform: Transform, compiler: Compiler) -> None:
        self.transform, self._compiler = transform, compiler
        symbols = [sympy.Add(*(term.symbol(field) for term in equation.terms)) for field in equation.fields]
        distinct = list(dict.fromkeys(symbols))
        self.rows = [distinct.index(each) for each in symbols]
        self.table = aligned((len(distinct), *transform.spectral_shape), float)
        for row, evaluate in zip(self.table, map(evaluator, distinct), strict=True):
            for lines in transform.pieces:
                row[lines] = evaluate(self.variables(lines))
        self.spectrum = transform.new_spectrum(len(symbols))

    def variables(self, lines: slice) -> dict[str, Any]:
        """The wavenumbers on some lines, by name."""
        names = [k.name for k in WAVENUMBERS]
        return dict.fromkeys(names, 0.0) | dict(zip(names, self.transform.wavenumbers(lines), strict=False))

    def symbol(self, lines: slice) -> np.ndarray:
        """λ of all fields on some lines."""
        return self.table[self.rows, lines]

    def bind(self, kernel: Kernel, **tables: np.ndarray) -> Pass:
        """A spectral pass that may read the rows `symbol`, and read or write the rows `spectrum`."""
        rows = {
            "symbol": self.table.reshape(len(self.table), -1),
            "spectrum": self.spectrum.reshape(len(self.rows), -1),
        }
        return self._compiler.bind(kernel, self.transform.spectral_dtype, self.transform.grain, rows, **tables)
