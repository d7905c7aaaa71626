"""A step's error in time, from the decay of its own Legendre coefficients. It needs nothing of the equation.

Where the fields oscillate with one angular frequency ω and amplitude a, let θ = ωh. The stage equations then give

    c_(s-1) = -iθ ξ c_(s-2) = -θ² ξ m_(s-2),    |c_(s-1)| = 2 √(2s - 1) q(θ) a,

where ξ = X_(s-1, s-2) and m_j = ∫ P_j z dτ. The step's phase lags by δ(θ) = ∫ q² dθ, with q = κ θ^s/|D(iθ)|, D the
denominator of the diagonal Padé approximant of exp, and κ its last coefficient. So the last coefficients tell ω and a,
and n steps are off by a·min(nδ, 2), for any step size.

Short waves that the rest of the field forces to move with it, as in a soliton's tail, have an ω far below the frequency
λ of free waves. Each step then sheds a free wave of size a·δ·q(λh)/q(θ). Those have no common phase, and add up as √n.

Fields hold many frequencies, and a strong slow one would hide a weak fast one. So they are sorted into bands in
two ways, by wavenumber and by density (fast parts live in a trap's thin edge), and the larger estimate counts.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from parlep.integrators.histograms import LEVELS, SHELLS, Histograms
from parlep.models.base import Model, Step

# A band still mixes frequencies, which hides up to a factor 4 of the error. scripts/study checks this value.
SAFETY = 3.0
_APART, _SPIKE = 4, math.log(8.0)
_LOG_ANGLES = np.linspace(math.log(1e-6), math.log(1e6), 1201)  # of θ, for tables


@cache
def _tables(s: int) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of |c_(s-1)|/a and of δ. Between entries q² is integrated as a power of θ."""
    theta = np.exp(_LOG_ANGLES)
    pade = [math.comb(s, j) / math.perm(2 * s, j) for j in range(s, -1, -1)]
    q = pade[0] * theta**s / abs(np.polyval(pade, 1j * theta))
    slope = q * q * theta  # dδ/d(log θ)
    pieces = np.diff(slope) / np.diff(np.log(slope)) * np.diff(_LOG_ANGLES)
    return np.log(2 * math.sqrt(2 * s - 1) * q), np.log(np.cumsum([slope[0] / (2 * s + 1), *pieces]))


@dataclass(frozen=True)
class Oscillations:
    """What a step found in the fields. Each array has an entry for each band that holds anything."""

    stages: int
    amplitudes: np.ndarray  # relative to the 2-norm of the state
    frequencies: np.ndarray
    free_frequencies: np.ndarray
    by_shell: np.ndarray  # which of the two ways of sorting a band belongs to

    def _squared_errors(self, size: Any, span: float) -> np.ndarray:
        (log_q, log_lag), size = _tables(self.stages), np.asarray(size)[..., None]
        angles = np.log(size * self.frequencies)
        free_angles = np.log(size * np.maximum(self.frequencies, self.free_frequencies))
        lag = np.exp(np.interp(angles, _LOG_ANGLES, log_lag, left=-np.inf))
        gain = np.exp(np.interp(free_angles, _LOG_ANGLES, log_q) - np.interp(angles, _LOG_ANGLES, log_q))
        steps = np.maximum(span / size, 1.0)
        turned = lag * np.maximum(SAFETY * steps, gain * np.sqrt(steps))
        return (self.amplitudes * np.minimum(turned, 2.0)) ** 2

    def error(self, size: Any, span: float) -> Any:
        """The relative error after a span of time in steps of this size, or of each of an array of sizes."""
        squares = self._squared_errors(size, span)
        return np.sqrt(np.maximum(squares @ self.by_shell, squares @ ~self.by_shell))

    def longest_step(self, error: float, span: float, least: float, most: float) -> float:
        """The longest step between two limits that keeps within an error over a span."""
        for _ in range(3):  # each round narrows the limits sevenfold, in their logarithms
            sizes = least * (most / least) ** np.linspace(0.0, 1.0, 8)
            good = int((self.error(sizes, span) <= error).sum())
            if good in (0, len(sizes)):
                return most if good else least
            least, most = sizes[good - 1 : good + 1].tolist()
        return least

    def worst_frequency(self, size: float, span: float) -> float:
        """That of the band which adds most to the error."""
        return float(self.frequencies[self._squared_errors(size, span).argmax()])


class Estimator:
    """Takes two forward transforms of each field."""

    def __init__(self, model: Model, state: np.ndarray) -> None:
        self._bands, self._state, self._team = Histograms(model, state), state, model.grid.team

    def __call__(self, step: Step) -> Oscillations:
        """Collective. The step must not have been accepted yet."""
        bands, c, s = self._bands, step.c, step.c.shape[1]
        xi = step.X[-1, -2] if s > 1 else 1.0
        sums = [bands.by_level(c, 0.0, (s - 1, 1.0)), bands.by_shell()]
        # The moment m_(s-2), or m_0 if there is one stage.
        lower, upper = (0, 0.5) if s <= 2 else (s - 3, step.X[-2, -3]), (s - 1, -xi if s > 1 else 0.0)
        sums += [bands.by_level(c, float(s <= 2), lower, upper), bands.by_shell()]
        # With two stages the moment holds all that is at rest, which would hide the motion. c_0 does not, but in a
        # real field it passes through zero just where c_1 is largest.
        roots = np.full(LEVELS + SHELLS, min(s, 2))
        if s == 2 and c.dtype.kind == "c":
            sums[2], roots[:LEVELS] = bands.by_level(c, 0.0, (0, 1.0), send=False), 1
        both = self._team.sum(np.hstack(sums)).reshape(len(c), 2, -1).swapaxes(0, 1)
        norm, (top, below) = both[0, :, LEVELS].sum(), np.delete(both, LEVELS, axis=2)

        with np.errstate(all="ignore"):
            angles = np.fmin(np.fmax(np.log(np.sqrt(top / below) / xi) / roots, _LOG_ANGLES[0]), _LOG_ANGLES[-1])
            for row, powers in zip(angles[:, LEVELS:], top[:, LEVELS:], strict=True):
                row[powers > 0] = _without_spikes(row[powers > 0])
            # By Parseval, whatever the scale of the transform. A state that starts at zero is measured by its change.
            total = top[:, :LEVELS].sum()
            top[:, LEVELS:] *= total / top[:, LEVELS:].sum()
            sizes = np.sqrt(np.fmax(top / max(norm, total), 0.0))
        amplitudes = np.minimum(sizes * np.exp(-np.interp(angles, _LOG_ANGLES, _tables(s)[0])), 1.0)
        free = np.hstack([np.zeros((len(c), LEVELS)), bands.free_frequencies])
        held = amplitudes > 0
        by_shell = np.nonzero(held)[1] >= LEVELS
        return Oscillations(s, amplitudes[held], np.exp(angles[held]) / step.size, free[held], by_shell)

    def finest_share(self) -> float:
        """The part of the state's power at wavenumbers beyond about half of what the grid holds. Collective."""
        self._bands.by_level(self._state[:, None], 1.0)
        power = self._team.sum(self._bands.by_shell()).sum(axis=0)
        return float(power[self._bands.fine_shells].sum() / (power.sum() or 1.0))


def _without_spikes(angles: np.ndarray) -> np.ndarray:
    """In a shell of few modes the moment can pass through zero, which looks like a high frequency.

    So no shell is taken to be faster than those a few places away on both sides, unless it is so by a large factor.
    """
    inner, neighbours = angles[_APART:-_APART], np.maximum(angles[: -2 * _APART], angles[2 * _APART :])
    inner[:] = np.clip(neighbours, inner - _SPIKE, inner)
    return angles
