"""The modes of L z = σ J z within a subspace, where L is symmetric and J antisymmetric: small, dense matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg


class Ritz(NamedTuple):
    """The real part of z exp(σt) solves J δ_t = Lδ. Its frequency is -Im σ, and it grows at the rate Re σ."""

    sigma: complex
    z: np.ndarray
    is_zero: bool

    @property
    def counts(self) -> bool:
        """Zero modes do not, nor the decaying twin that each growing mode has."""
        return not self.is_zero and self.sigma.real >= 0

    @property
    def is_plain(self) -> bool:
        """Whether it is an oscillation that costs energy, as all are about a minimum."""
        return not self.is_zero and self.sigma.real == 0 and self.sigma.imag < 0

    @property
    def columns(self) -> list[np.ndarray]:
        """Real vectors that span z and its conjugate."""
        return [self.z.real, self.z.imag] if self.sigma.imag else [self.z.real]


def ritz_modes(L: np.ndarray, J: np.ndarray, shift: float, zero: float) -> list[Ritz]:
    """One of each conjugate pair: zero modes, unstable ones from the fastest, and then the rest by frequency.

    Of a stable pair it is the one of positive norm, so a negative frequency means a negative energy. Either matrix may
    be singular, so the eigenvalues are found as 1/(σ - shift). What is below `zero` cannot be told from 0.
    """
    inverses, vectors = linalg.eig(np.linalg.solve(L - shift * J, J), check_finite=False)
    found = []
    for inverse, z in zip(inverses, vectors.T, strict=True):
        if inverse.imag < 0 or abs(inverse) * shift < 1e-13:
            continue
        sigma = complex(shift + 1 / inverse)
        if abs(sigma) <= zero:
            found.append(Ritz(sigma, z, True))
        elif abs(sigma.real) > max(zero / 2, 1e-11 * abs(sigma) ** 2 / shift) or not sigma.imag:
            if 0 < abs(sigma.imag) < 1e-10 * abs(sigma):  # a repeated real root, which round-off has split
                found += [Ritz(complex(sigma.real), part, False) for part in (z.real, z.imag)]
            else:
                found.append(Ritz(sigma, z, False))
        elif z.real @ J @ z.imag > 0:
            found.append(Ritz(1j * sigma.imag, z, False))
        else:
            found.append(Ritz(-1j * sigma.imag, z.conj(), False))
    return sorted(found, key=lambda mode: (not mode.is_zero, -abs(mode.sigma.real), -mode.sigma.imag))


def orthonormal(columns: np.ndarray, against: np.ndarray | None = None) -> np.ndarray:
    """Orthonormal columns for what these add to the orthonormal columns `against`."""
    for least in (1e-12, 0.5):
        if not columns.shape[1]:
            break
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        if against is not None:
            columns = columns - against @ (against.T @ columns)
        vectors, sizes, _ = linalg.svd(columns, full_matrices=False, lapack_driver="gesvd")
        columns = vectors[:, sizes > least]
    return columns
