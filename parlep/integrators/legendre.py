"""The orthonormal Legendre polynomials P_j on [0, 1], their integrals I_j from 0, and Gauss's rules."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre


def basis(s: int, tau: Any) -> tuple[np.ndarray, np.ndarray]:
    """P_j(τ) and I_j(τ) for j < s, with j along the last axis, in extended precision."""
    tau = np.atleast_1d(np.asarray(tau, np.longdouble))
    L, root = legendre.legvander(2 * tau - 1, s), np.sqrt(2 * np.arange(s, dtype=np.longdouble) + 1)
    return L[:, :s] * root, np.column_stack([tau, (L[:, 2:] - L[:, :-2]) / (2 * root[1:])])


def gauss_rule(k: int) -> tuple[np.ndarray, np.ndarray]:
    """The k Gauss nodes and weights on [0, 1], polished in extended precision: their errors would be energy drift."""
    x, top = legendre.leggauss(k)[0].astype(np.longdouble), np.eye(k + 1, dtype=np.longdouble)[k]
    x -= legendre.legval(x, top) / legendre.legval(x, legendre.legder(top))
    return (x + 1) / 2, 1 / ((1 - x * x) * legendre.legval(x, legendre.legder(top)) ** 2)


class Quadrature(NamedTuple):
    """A Gauss rule folded into pairs of mirrored nodes; a node at 1/2 is a pair of half weights."""

    points: int
    nodes: np.ndarray  # the later node of the first pair, its earlier one, the later of the second, ...
    weights: np.ndarray  # likewise
    integrals: np.ndarray  # I_j at each later node, less the 1/2 that I_0 has at the middle
    projection: np.ndarray  # weight·P_j at each later node


@cache
def quadrature(s: int, k: int) -> Quadrature:
    tau, weights = (part[k // 2 :] for part in gauss_rule(k))
    weights[0] /= 1 + k % 2
    P, integrals = basis(s, tau)
    integrals[:, 0] -= 0.5
    parts = np.column_stack([tau, 1 - tau]).ravel(), weights.repeat(2), integrals, weights[:, None] * P
    return Quadrature(k, *(np.ascontiguousarray(part, float) for part in parts))


def restriction(s: int, start: float, length: float) -> np.ndarray:
    """The upper triangular matrix that takes a step's c to those of its polynomial over (start, start + length)."""
    tau, weights = gauss_rule(s)
    return np.triu(length * (weights * basis(s, tau)[0].T) @ basis(s, start + length * tau)[0]).astype(float)
