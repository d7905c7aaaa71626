"""Whether the nodes of a step see all that a drive does during it.

A shape is a part of a drive that is no polynomial in t, such as exp(-(t/σ)²). It is sampled until its bounds between
neighbouring samples are narrow, so no pulse lies between them. The misfit of a step is the furthest that a sample lies
from the polynomial through the step's nodes, as a part of the shape's range over the run. Nothing here communicates:
a shape that depends on the coordinates is followed at a few points that every rank knows.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import legendre

from parlep.expressions import evaluator
from parlep.integrators.bounds import TIME, bounds
from parlep.models.base import Model
from parlep.space.base import Mesh

_NARROW = 0.05  # of a shape's range: bounds that are closer than this hide nothing
_PARTS = np.linspace(0.0, 1.0, 9)  # a span with wider bounds is cut into these
_MOST_LEVELS = 12  # of cutting, which finds a pulse 1e-11 times as long as the span
_MOST_SPANS = 512  # that are cut at one level; the widest bounds go first
_MOST_HALVINGS = 30
_PROBES = 24


class Shape:
    def __init__(self, formula: sympy.Expr, probes: dict[str, np.ndarray]) -> None:
        self.formula, self._evaluate, self._bounds = formula, evaluator(formula), bounds(formula)
        self._points = probes
        self._range = 0.0

    def _values(self, times: np.ndarray) -> np.ndarray:
        """With the probes along a new last axis."""
        values = np.asarray(self._evaluate(self._points | {"t": times[..., None]}), float)
        return np.where(np.isfinite(values), values, np.nan)

    def survey(self, start: float, end: float) -> None:
        """Find the range over a run. For a shape that hardly changes, it is no less than what round-off allows."""
        edges, self._range = np.linspace(start, end, 65), 0.0
        low = high = np.nan
        for _, times in self._samples(edges[:-1], edges[1:]):
            values = self._values(times)
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
            self._range = float(np.fmax.reduce([0.0, *(high - low), *(1e-3 * abs(high))]))

    def _samples(self, starts: np.ndarray, ends: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Ever closer times, each with the number of the span that it lies in."""
        owners = np.arange(len(starts))
        yield owners.repeat(2), np.column_stack([starts, ends]).ravel()
        for _ in range(_MOST_LEVELS):
            low, high = self._bounds(self._points, starts[:, None], ends[:, None])
            with np.errstate(invalid="ignore"):
                widths = np.fmax.reduce(high - low, axis=1)
            wide = np.flatnonzero(widths > _NARROW * self._range)
            if not wide.size:
                return
            wide = wide[np.argsort(-widths[wide], kind="stable")[:_MOST_SPANS]]
            times = starts[wide, None] + (ends - starts)[wide, None] * _PARTS
            starts, ends, owners = times[:, :-1].ravel(), times[:, 1:].ravel(), owners[wide].repeat(len(_PARTS) - 1)
            yield owners, starts

    def misfits(self, starts: np.ndarray, ends: np.ndarray, nodes: int) -> np.ndarray:
        result = np.zeros(len(starts))
        if not self._range:
            return result
        tau, to_series = _interpolation(nodes)
        series = to_series @ self._values(starts[:, None] + (ends - starts)[:, None] * tau)
        owners, times = map(np.concatenate, zip(*self._samples(starts, ends), strict=True))
        polynomials = legendre.legvander(2 * (times - starts[owners]) / (ends - starts)[owners] - 1, nodes - 1)
        distances = abs((polynomials[:, None] @ series[owners])[:, 0] - self._values(times))
        np.fmax.at(result, owners, np.fmax.reduce(distances, axis=1))
        return result / self._range


class Pulses:
    """The shapes of a model's drives."""

    def __init__(self, model: Model) -> None:
        found = dict.fromkeys(shape for formula in model.drives for shape in _shapes(formula))
        known = {*model.grid.axes, "t"}
        probes = _probes(model.grid) if found else {}
        self.shapes = [Shape(shape, probes) for shape in found if set(map(str, shape.free_symbols)) <= known]

    def survey(self, start: float, end: float) -> None:
        for shape in self.shapes:
            shape.survey(start, end)

    def misfits(self, starts: Any, ends: Any, stages: int) -> np.ndarray:
        """For each of some steps, which must hold no jump. The quadrature of a step is exact to degree 2s - 1."""
        starts, ends = np.atleast_1d(starts, ends)
        each = [shape.misfits(starts, ends, max(2 * stages, 4)) for shape in self.shapes]
        return np.max([np.zeros(len(starts)), *each], axis=0)

    def fitting_step(self, start: float, end: float, stages: int, misfit: float) -> float:
        """A size of step that sees what the drives do between two times. It halves the worst step until that fits."""
        for _ in range(_MOST_HALVINGS):
            edges = np.array([start, (start + end) / 2, end])
            halves = self.misfits(edges[:-1], edges[1:], stages)
            start, end = edges[halves.argmax() :][:2].tolist()
            if halves.max() <= misfit:
                break
        return end - start


@cache
def _interpolation(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes on [0, 1], and the matrix from values there to the coefficients of a Legendre series."""
    x = legendre.leggauss(nodes)[0]
    return (x + 1) / 2, np.linalg.inv(legendre.legvander(x, nodes - 1))


def _shapes(node: Any) -> Iterator[sympy.Expr]:
    """Sums, constant factors and branches are taken apart, so that a small pulse on a large ramp is not lost."""
    if not node.has(TIME) or node.is_polynomial(TIME) or node.func in _STEPS:
        return
    if isinstance(node, sympy.Piecewise):
        parts = [value for value, _ in node.args]
    elif node.is_Add or node.func in (sympy.Min, sympy.Max, sympy.Abs):
        parts = list(node.args)
    elif node.is_Mul:
        parts = [factor for factor in node.args if factor.has(TIME)]
        if sum(1 for part in parts if any(True for _ in _shapes(part))) > 1:
            yield sympy.Mul(*parts)  # its factors may be huge and tiny where it is moderate
            return
    else:
        yield node
        return
    for part in parts:
        yield from _shapes(part)


_STEPS = (sympy.sign, sympy.floor, sympy.ceiling)


def _probes(grid: Mesh) -> dict[str, np.ndarray]:
    """Points of the grid from its centre on, spread evenly by the fractional parts of multiples of irrationals."""
    probes = {}
    for axis, irrational in zip(grid.axes, np.sqrt([2.0, 3.0, 5.0]), strict=False):
        points = grid.points[axis]
        probes[axis] = points[((0.5 + irrational * np.arange(_PROBES)) % 1 * len(points)).astype(int)]
    return probes
