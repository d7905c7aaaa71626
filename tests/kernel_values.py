"""Formulas evaluated as the nonlinear term's are: printed as kernel source and compiled."""

import numpy as np

from parlep.codegen.passes import Kernel, Pass
from parlep.codegen.printer import Printer


def kernel_values(formulas, points, dtype=np.float64):
    """A row for each formula, at the points, which are given as arrays by symbol."""
    printer, names = Printer(), {variable: f"v{at}" for at, variable in enumerate(points)}
    targets = [f"f{at}" for at in range(len(formulas))]
    body = [f"{name} = given[{at}]" for at, name in enumerate(names.values())]
    body += printer.assign(targets, formulas, names)
    body += [f"block[{at}] = {name}" for at, name in enumerate(targets)]
    given = np.array(list(points.values()), dtype)
    out = np.empty((len(formulas), given.shape[1]), dtype)
    Pass(Kernel("formulas", "A row each.", body), dtype, {"given": given}, {"p": printer.numbers})(
        out, slice(0, given.shape[1])
    )
    return out
