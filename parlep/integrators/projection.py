"""Putting the energy and the charges back, after a solve that stopped early."""

import math
import sys

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass
from parlep.models.spectral.model import SpectralModel

_ROUND_OFF = 8 * sys.float_info.epsilon  # of an invariant that is summed over the grid
_LINEAR = 1e-9  # a relative move whose square is lost in round-off, so that it needs no second round
_MOST_ROUNDS = 6


def along_charges(rows: np.ndarray, charges: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The numbers x by field, a combination of the `rows` of conserved charges, with rows·(charges x) = wanted."""
    gram = (rows * charges) @ rows.T
    if gram.shape == (1, 1) and gram[0, 0] > 0:  # on a small grid, pinv would take a sixth of a step
        return rows[0] * (wanted[0] / gram[0, 0])
    sizes = np.sqrt(gram.diagonal())
    sizes[sizes == 0] = 1.0
    return rows.T @ (np.linalg.pinv(gram / np.outer(sizes, sizes), 1e-13, hermitian=True) @ (wanted / sizes) / sizes)


class Projection:
    """Scales each conserved charge, and moves along r = (H - μ)ψ, which changes the energy and no charge."""

    def __init__(self, model: SpectralModel, state: np.ndarray) -> None:
        self._hamiltonian, self._rows, self._state = model.hamiltonian, model.equation.conserved_charges, state
        self._carrier, fields = model.carrier, len(state)
        scratch = model.modes.spectrum.ravel()[: state.size]  # a rank may have fewer modes than points
        self._gradient = scratch.reshape(state.shape) if scratch.size == state.size else aligned(state.shape, complex)
        self._scales, self._mu, self._distance = np.zeros(fields), np.zeros(fields), np.zeros(())
        rows = {"state": state.reshape(fields, -1), "gradient": self._gradient.reshape(fields, -1)}
        tables = {"scales": self._scales, "mu": self._mu, "distance": self._distance}
        self._overlap, self._subtract, self._move = (
            model.compiler.bind(kernel, complex, model.carrier.grain, rows, **tables) for kernel in _kernels(fields)
        )

    def restore(self, time: float, energy: float, charges: np.ndarray, reach: float) -> None:
        """Return to this energy, and to the conserved combinations of these charges by field.

        r vanishes on a stationary state, so the move along it goes no further than `reach` times the state's norm.
        """
        rows, used = self._rows, 0.0
        for round_number in range(_MOST_ROUNDS):
            # The first direction serves the second round too, which has next to nothing left to do.
            aims = round_number != 1
            now = self._hamiltonian.invariants(self._state, time, self._gradient if aims else None)
            missing, total = rows @ (charges - now.charges), now.charges.sum()
            has_charges = (abs(missing) <= _ROUND_OFF * (abs(rows) @ charges)).all()
            has_energy = abs(energy - now.energy) <= _ROUND_OFF * now.scale or used >= reach
            if (has_charges and has_energy) or not (0 < total < math.inf and math.isfinite(energy - now.energy)):
                return
            if aims:
                overlaps, square = self._aim(now.charges)
            self._scales[:] = along_charges(rows, now.charges, missing / 2)
            change = energy - now.energy - 2 * overlaps @ self._scales
            is_last = round_number == _MOST_ROUNDS - 1  # a move would leave its square in the charges
            if abs(change) <= _ROUND_OFF * now.scale / 2 or not square > 0 or is_last:
                length = self._distance[...] = 0.0
            else:
                length = min(abs(change) / (2 * math.sqrt(square * total)), max(reach - used, 0.0))
                self._distance[...] = math.copysign(length * math.sqrt(total / square), change)
            used += length
            self._sum(self._move)
            if max(length, abs(self._scales).max()) < _LINEAR:
                return

    def _aim(self, charges: np.ndarray) -> tuple[np.ndarray, float]:
        """Leave r in the gradient's place, and return ⟨ψ, Hψ⟩ by field and ‖r‖²."""
        overlaps = self._sum(self._overlap)
        self._mu[:] = along_charges(self._rows, charges, self._rows @ overlaps)
        return overlaps, float(self._sum(self._subtract)[0])

    def _sum(self, visit: Pass) -> np.ndarray:
        (sums,) = self._carrier.physical([visit], len(self._state), load=False, store=False)
        grid = self._hamiltonian.grid
        return grid.team.sum(sums) * grid.weights if len(sums) else sums


def _kernels(count: int) -> list[Kernel]:
    overlap, subtract, move = [], [], []
    for f in range(count):
        overlap.append(f"sums[{f}] += dot(state[{f}], gradient[{f}])")
        subtract += [f"r = gradient[{f}] - mu[{f}] * state[{f}]", f"gradient[{f}] = r", "sums[0] += dot(r, r)"]
        move.append(f"state[{f}] += scales[{f}] * state[{f}] + distance * gradient[{f}]")
    return [
        Kernel("overlap", "sums ← ⟨ψ, Hψ⟩ for each field.", overlap, count),
        Kernel("subtract", "gradient ← r = Hψ - μψ; sums ← ‖r‖².", subtract, 1),
        Kernel("move", "ψ += scales ψ + distance r.", move),
    ]
