"""The combinations of the fields' charges that a search holds fixed."""

from __future__ import annotations

import numpy as np

# A combination that only such a share of the charge takes part in, as the magnetisation of a polar state, is known no
# better than round-off. It gets no chemical potential of its own.
_NEGLIGIBLE = 1e-13
_NEWTON_STEPS = 100


class HeldCharges:
    """Each row c of `rows` fixes Σ c_f N_f at its value for the charges `target`.

    A field is `alone` if its own charge is fixed. Numbers come as arrays with an entry for each field.
    """

    def __init__(self, rows: np.ndarray, target: np.ndarray) -> None:
        self.target = target
        span = np.linalg.pinv(rows) @ rows if len(rows) else np.zeros((len(target),) * 2)
        self.alone = np.isclose(span.diagonal(), 1, rtol=0, atol=1e-12)
        values, vectors = np.linalg.eigh(span * np.outer(~self.alone, ~self.alone))
        self._shared = vectors[:, values > 0.5].T * ~self.alone
        self.rows = np.concatenate([np.eye(len(target))[self.alone], self._shared])
        self._span = span
        self._holds_total = self.holds(1.0 * ~self.alone)

    def holds(self, row: np.ndarray) -> bool:
        """Whether that combination is fixed too."""
        return np.allclose(self._span @ row, row, rtol=0, atol=1e-12)

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """For each field, the sum over the fields with which it can exchange charge, itself included."""
        return np.where(self.alone, values, values[~self.alone].sum())

    def multipliers(self, charges: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
        """The combination m of the rows for which x - mψ changes no fixed charge, given Re ∫ ψ* x and ∫ |ψ|²."""
        own = np.divide(overlaps, charges, out=np.zeros(len(charges)), where=self.alone)
        gram = self._shared * charges @ self._shared.T
        if not (gram.size and np.isfinite(gram).all()):
            return own
        if self._holds_total:  # so that what the state leaves open, as when it is fully polarised, is common to all
            common = overlaps[~self.alone].sum() / charges[~self.alone].sum() * ~self.alone
            own, overlaps = own + common, overlaps - common * charges
        return own + self._shared.T @ np.linalg.pinv(gram, _NEGLIGIBLE, hermitian=True) @ self._shared @ overlaps

    def factors(self, charges: np.ndarray) -> np.ndarray:
        """What to multiply fields with these charges by, to restore the fixed ones. Newton's method, in logarithms."""
        gains = np.divide(self.target, charges, out=np.ones(len(charges)), where=self.alone)
        for _ in range(_NEWTON_STEPS if len(self._shared) else 0):
            change = self.multipliers(gains * charges, self.target - gains * charges)
            gains *= np.exp(np.clip(change, -2, 2))
            if not (change**2 * gains * charges > 1e-18 * self.pooled(self.target)).any():
                break
        return np.sqrt(gains)
