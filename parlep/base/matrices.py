"""Small dense matrices, alone or in stacks, handled so that the units of their rows and columns do not matter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

RANK_TOLERANCE = 1e-12
_RUIZ_ROUNDS = 8  # each halves the exponents that are left

Lines = tuple[np.ndarray, np.ndarray]
"""A number for each row, and one for each column."""


def equilibrate(start: Lines, largest: Callable[[np.ndarray, np.ndarray], Lines]) -> Lines:
    """Ruiz's iteration: scales that bring the largest entry of each row and column near 1, for any kind of matrix.

    largest(rows, columns) gives those entries of the matrix so scaled. Each round divides a line by a power of two near
    the root of its entry, which is exact. Many scalings reach the goal. The one found does not depend on the user's
    units if `start` does not, so callers start from the one that brings the geometric mean of each line to 1.
    """
    rows, columns = start
    for _ in range(_RUIZ_ROUNDS):
        r, c = (np.ldexp(1.0, -(np.frexp(sizes)[1] // 2)) for sizes in largest(rows, columns))
        if (r == 1).all() and (c == 1).all():
            break
        rows, columns = rows * r, columns * c
    return rows, columns


def _without_units(sizes: np.ndarray) -> Lines:
    """Powers of two for the rows and columns that bring all nonzero entries near 1, by least squares in logarithms."""
    *stack, m, n = sizes.shape
    flat = sizes.reshape(math.prod(stack), m * n)
    lines = np.hstack([np.eye(m).repeat(n, axis=0), np.tile(np.eye(n), (m, 1))])  # the two that each entry lies in
    powers, left = np.empty((len(flat), m + n)), np.ones(len(flat), bool)
    while left.any():
        pattern = flat[left.argmax()] > 0
        alike = ((flat > 0) == pattern).all(axis=1)
        powers[alike] = -np.log2(flat[alike][:, pattern]) @ np.linalg.pinv(lines[pattern], 1e-10).T
        left &= ~alike
    scales = np.exp2(powers.round())
    return scales[:, :m].reshape(*stack, m, 1), scales[:, m:].reshape(*stack, 1, n)


def balanced(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(r·matrices·c, r, c), with a column r and a row c of scales that bring each line's largest entry near 1."""
    sizes = abs(matrices)

    def largest(rows: np.ndarray, columns: np.ndarray) -> Lines:
        scaled = rows * sizes * columns
        return scaled.max(-1, keepdims=True, initial=0), scaled.max(-2, keepdims=True, initial=0)

    rows, columns = equilibrate(_without_units(sizes), largest)
    return rows * matrices * columns, rows, columns


def rank(matrices: np.ndarray) -> np.ndarray:
    return (np.linalg.svd(balanced(matrices)[0], compute_uv=False) > RANK_TOLERANCE).sum(axis=-1)


def pseudo_inverse(matrices: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Gives the solution x of least squares with the least |x / freedom| in balanced units; `freedom` is a row."""
    scaled, rows, columns = balanced(matrices * (freedom > 0))
    return (columns * freedom).mT * np.linalg.pinv(scaled * freedom, RANK_TOLERANCE) * rows.mT


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b, with zero where it cancels to round-off: balancing would blow that up."""
    result = a @ b
    return np.where(abs(result) > 1e-13 * (abs(a) @ abs(b)), result, 0)


def spaces(skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal columns for the range and for the kernel of a skew matrix: unit vectors, as far as they can be."""
    used, identity = skew.any(axis=0), np.eye(len(skew))
    block = skew[np.ix_(used, used)]
    count = int(rank(block)) if used.any() else 0
    basis = identity[:, used] if count == len(block) else identity[:, used] @ np.linalg.svd(block)[0]
    basis = np.where(abs(basis) > 1e-14, basis, 0)
    return basis[:, :count], np.hstack([basis[:, count:], identity[:, ~used]])


class StageBasis(NamedTuple):
    """Takes the stage equations (G ⊗ M/h + X ⊗ B) c = r apart into one solve for each stage.

    With the Schur form X⁻¹G/h = Q T Qᴴ and y = Qᴴc they read (T_jj M + B) y_j = (F r)_j - M Σ_{l>j} T_jl y_l, where
    F = Qᴴ X⁻¹. Q is unitary at any order, whereas the eigenvectors of X lose a digit with every two stages.
    """

    F: np.ndarray
    T: np.ndarray
    Q: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, G: np.ndarray | None, h: float) -> "StageBasis":
        from scipy.linalg import schur

        identity = np.eye(len(X))
        ungram = identity if G is None else np.linalg.inv(G)
        # Polished in extended precision, since their errors are the same in every step and add up to a drift.
        Q = schur(ungram @ X, output="complex")[1].astype(np.clongdouble)
        Q = Q @ (3 * identity - Q.conj().T @ Q) / 2
        R = np.triu(Q.conj().T @ ungram @ X @ Q)
        T = np.triu(np.linalg.inv(R.astype(complex)))
        T = T @ (2 * identity - R @ T)
        return cls(*(np.ascontiguousarray(each, complex) for each in (T @ Q.conj().T @ ungram, T / h, Q)))
