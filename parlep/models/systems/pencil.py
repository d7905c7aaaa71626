"""The constant linear part of a system, one wavenumber at a time."""

from collections.abc import Sequence

import numpy as np

from parlep.base.matrices import balanced, product, rank, spaces
from parlep.errors import InputError

# Values at which no real system is singular by chance.
_ANY_RATE = 0.7310585786 + 0.4142135624j
_ANY_WAVENUMBER = (0.8346268417, 1.3247179572)


def wavenumber(k: np.ndarray) -> str:
    """A wave vector, for a message."""
    return f"wavenumber {k[0]:g}" if len(k) == 1 else f"wavenumber ({k[0]:g}, {k[1]:g})"


class Pencil:
    """On the mode with wave vector k, the system is M z_t + B z = N, with the Hermitian B = i k_x K + i k_y L - A.

    `pinnable` lists the fields that may be held still on a mode where the equations leave them free, best first.
    Wave vectors come in stacks, of shape (modes, axes).
    """

    def __init__(
        self, fields: Sequence[str], M: np.ndarray, derivatives: np.ndarray, A: np.ndarray, pinnable: Sequence[int]
    ) -> None:
        self.fields, self.M, self.derivatives, self.A, self._pinnable = fields, M, derivatives, A, pinnable
        self.kernel = spaces(M)[1]
        self._any = np.array([_ANY_WAVENUMBER[: len(derivatives)]])
        if rank(self.matrices(self._any, _ANY_RATE))[0] < len(M):
            raise InputError(
                "equation: has no unique solution at any wavenumber, since M, K, L and the quadratic part of S leave a "
                "combination of the fields free; look for a missing entry, or a missing square in S"
            )
        constraints = product(product(self.kernel.T, self.matrices(self._any)), self.kernel)
        self.has_hidden = bool(constraints.size and rank(constraints)[0] < self.kernel.shape[1])
        """Whether the constraints must be differentiated in time before they fix the fields in the kernel of M."""

    def matrices(self, k: np.ndarray, rate: complex = 0) -> np.ndarray:
        """rate·M + B."""
        return 1j * np.tensordot(k, self.derivatives, 1) + (rate * self.M - self.A)

    def pins(self, k: np.ndarray) -> np.ndarray:
        """For each mode and field, whether it is held still, with its own equation dropped: so energy is conserved."""
        matrices = balanced(self.matrices(k, _ANY_RATE))[0]
        pins = np.zeros(matrices.shape[:2], bool)
        for mode in np.flatnonzero(abs(np.linalg.det(matrices)) < 1e-6):
            matrix, kept = matrices[mode], ~pins[mode]
            full = rank(matrix)
            for f in self._pinnable:
                if kept.sum() > full:
                    kept[f] = False
                    kept[f] = rank(matrix * np.outer(kept, kept)) < full
            if kept.sum() > full:
                raise InputError(
                    f"equation: has no solution, or no unique one, at {wavenumber(k[mode])}: its linear part is "
                    "singular there; give S a constant quadratic term in each field that a constraint must fix"
                )
            pins[mode] = ~kept
        return pins

    def inverses(self, k: np.ndarray, rate: complex, pins: np.ndarray) -> np.ndarray:
        """(rate·M + B)⁻¹ on the fields that are not pinned, and zero on those that are."""
        kept = ~(pins[:, :, None] | pins[:, None, :])
        scaled, rows, columns = balanced(np.where(kept, self.matrices(k, rate), np.eye(len(self.M))))
        suspects = np.flatnonzero(abs(np.linalg.det(scaled)) < 1e-6)
        for mode in suspects[rank(scaled[suspects]) < len(self.M)]:
            raise InputError(
                f"time.step: the stage equations have no solution at {wavenumber(k[mode])}, where a mode of the "
                "linear part grows within one step; take a smaller step"
            )
        return kept * (columns.mT * np.linalg.inv(scaled) * rows.mT)

    def conditions(self, k: np.ndarray, hidden: bool) -> np.ndarray:
        """The matrices J of what a start must satisfy. With P for the kernel of M, that is J z = PᵀB z = PᵀN.

        With the `hidden` constraints J acts on (z, z_t), and the conditions are B z + M z_t = N and PᵀB z_t = PᵀN_t.
        """
        B = self.matrices(k)
        constraints = product(self.kernel.T, B)
        if not hidden:
            return constraints
        return np.block([[B, np.broadcast_to(self.M, B.shape)], [np.zeros_like(constraints), constraints]])

    def kept(self, pins: np.ndarray) -> np.ndarray:
        """Which rows of `conditions` are left on each mode, once pinned fields have dropped their equations."""
        return np.hstack([~pins] * self.has_hidden + [~pins @ (self.kernel != 0)])[:, :, None]

    def unknowns(self, freedom: np.ndarray, pins: np.ndarray) -> np.ndarray:
        """How free each column of `conditions` is to change on each mode, given that for the fields."""
        return np.hstack([freedom * ~pins, ~pins][: 1 + self.has_hidden])[:, None]

    def check_given(self, given: np.ndarray) -> None:
        """Refuse a start that leaves out a field which the constraints do not fix."""
        for k in (self._any, 0 * self._any):
            unknowns = self.unknowns(~given, self.pins(k))[0, 0]
            J = self.conditions(k, self.has_hidden)[0] * unknowns
            for f in np.flatnonzero(~given & unknowns[: len(given)]).tolist():
                if not J.size or rank(J * (np.arange(len(unknowns)) != f)) == rank(J):
                    raise InputError(
                        f"initial.{self.fields[f]}: is missing, and the constraints do not fix it"
                        f"{'' if k.any() else ' at wavenumber 0'}; give it a formula or a file"
                    )
