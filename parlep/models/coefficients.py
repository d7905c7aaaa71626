"""The parts of an energy density that do not depend on the fields, tabulated once so that no sweep computes them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from parlep.base.workers import aligned
from parlep.expressions import evaluator, symbol
from parlep.expressions.algebra import derivative
from parlep.space.base import Mesh
from parlep.space.fill import fill

TIME = symbol("t")


class Coefficients:
    """Rewrites formulas in the `variables` and in new symbols, which stand for arrays on the grid.

    `fixed` holds a row for each coefficient that varies in space alone; those in `driven` vary in time. `data` gives
    the (array, file or function, field name, key) behind symbols that are in the formulas already. The first rows of
    `fixed` are those of the symbols `live`, which the model itself keeps up to date. `rates` are rewritten too, but
    are no part of the energy.
    """

    def __init__(
        self,
        grid: Mesh,
        formulas: Mapping[str, sympy.Expr],
        variables: Sequence[sympy.Symbol],
        data: Mapping[sympy.Symbol, tuple[Any, str, str]] | None = None,
        live: Sequence[sympy.Symbol] = (),
        rates: Mapping[str, sympy.Expr] | None = None,
    ) -> None:
        self.grid, self._variables = grid, set(variables)
        self._found: dict[sympy.Basic, tuple[sympy.Symbol, str]] = {}
        self.formulas = {key: self._rewrite(formula, key) for key, formula in formulas.items()}
        self.rates = {key: self._rewrite(formula, key) for key, formula in (rates or {}).items()}
        self.driven = {name: part for part, (name, _) in self._found.items() if part.has(TIME)}
        self.fixed_symbols = (*live, *(name for name, _ in self._found.values() if name not in self.driven))
        self.fixed = aligned((len(self.fixed_symbols), math.prod(grid.local_shape)), float)
        self._blocks = dict(zip(self.fixed_symbols, self.fixed.reshape(-1, *grid.local_shape), strict=True))
        for part, (name, key) in self._found.items():
            out = np.empty(grid.local_shape) if name in self.driven else self._blocks[name]
            fill(out, grid, *(data or {}).get(part, (part, "", key)))
        self._evaluate = {name.name: evaluator(part) for name, part in self.driven.items()}
        density = sympy.Add(*self.formulas.values())
        self.power = evaluator(sum(density.diff(name) * derivative(part, TIME) for name, part in self.driven.items()))
        """∂/∂t of the formulas' sum at fixed fields."""

    def _rewrite(self, node: Any, key: str) -> Any:
        if not node.free_symbols:
            return node
        if isinstance(node, sympy.Expr) and not node.free_symbols & self._variables:
            return self._found.setdefault(node, (symbol(f"@{len(self._found)}"), key))[0]
        if node.is_Add or node.is_Mul:
            apart, rest = node.as_independent(*self._variables, as_Add=node.is_Add)
            return node.func(*(self._rewrite(part, key) for part in (apart, *node.func.make_args(rest))))
        return node.func(*(self._rewrite(part, key) for part in node.args)) if node.args else node

    def block(self, data_symbol: sympy.Symbol) -> np.ndarray:
        """The array that was read for one of the symbols in `data`."""
        return self._blocks[self._found[data_symbol][0]]

    def extremes(self, rate: sympy.Expr) -> tuple[float, float]:
        """The least and the greatest value of one of the `rates` that depends on the coordinates alone. Collective."""
        values = self._blocks[rate] if rate.free_symbols else np.array(float(rate))
        lowest, highest = self.grid.team.max([-values.min(), values.max()]).tolist()
        return -lowest, highest

    def values(self, slab: slice, time: float) -> dict[str, Any]:
        """The coordinates, the time and all coefficients on a slab of the grid, by name."""
        values = self.grid.variables(slab, time)
        values.update((name.name, block[slab]) for name, block in self._blocks.items())
        for name, evaluate in self._evaluate.items():
            values[name] = evaluate(values)
        return values

    def tabulate(self, times: Sequence[float], out: np.ndarray) -> None:
        """Set row n·len(driven) + m of `out` to driven coefficient m at times[n]."""
        table = out.reshape(len(times), len(self.driven), *self.grid.local_shape)
        for slab in self.grid.slabs:
            for rows, time in zip(table, times, strict=True):
                values = self.grid.variables(slab, time)
                for row, evaluate in zip(rows, self._evaluate.values(), strict=True):
                    row[slab] = evaluate(values)
