"""A step's error in time, from the decay of its own Legendre coefficients. It needs nothing of the equation.

Where the fields oscillate with one angular frequency ω and amplitude a, let θ = ωh. The stage equations then give

    c_(s-1) = -iθ ξ c_(s-2) = -θ² ξ m_(s-2),    |c_(s-1)| = 2 √(2s - 1) q(θ) a,

where ξ = X_(s-1, s-2) and m_j = ∫ P_j z dτ. The step's phase lags by δ(θ) = ∫ q² dθ, with q = κ θ^s/|D(iθ)|, D the
denominator of the diagonal Padé approximant of exp, and κ its last coefficient. So the last coefficients tell ω and a,
and n steps are off by a·min(nδ, 2), for any step size.

Real fields hold many frequencies, and a strong slow one would hide a weak fast one. So they are sorted into bands in
two ways, by wavenumber and by density (fast parts live in a trap's thin edge), and the larger estimate counts.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.fft import dct

from parlep.models.base import Model, Step
from parlep.transforms.transform import Transform

BANDS = 32
# A band still mixes frequencies, which hides up to a factor 4 of the error. scripts/accuracy-study checks this value.
SAFETY = 3.0
_LOG_ANGLES = np.linspace(math.log(1e-6), math.log(1e6), 1201)  # of θ, for tables
_POINTS_AT_ONCE = 2**13  # so that NumPy's temporaries stay in cache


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
    """What a step found in the fields. Each array is (2 ways of sorting, bands of all fields)."""

    stages: int
    amplitudes: np.ndarray  # relative to the 2-norm of the state
    frequencies: np.ndarray

    def _errors(self, size: Any, span: float) -> np.ndarray:
        size = np.asarray(size)[..., None, None]
        lag = np.exp(np.interp(np.log(size * self.frequencies), _LOG_ANGLES, _tables(self.stages)[1], left=-np.inf))
        return SAFETY * self.amplitudes * np.minimum(lag * np.maximum(span / size, 1.0), 2.0)

    def error(self, size: Any, span: float) -> Any:
        """The relative error after a span of time in steps of this size, or of each of an array of sizes."""
        return np.sqrt((self._errors(size, span) ** 2).sum(axis=-1).max(axis=-1))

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
        return float(self.frequencies.flat[self._errors(size, span).argmax()])


class Estimator:
    """Takes two forward transforms of each field, and one byte for each mode."""

    def __init__(self, model: Model) -> None:
        self._grid, self._carrier = model.grid, model.carrier
        if isinstance(self._carrier, Transform):
            self._shells = _shells(self._carrier)
        else:
            self._shells = (np.arange(self._grid.shape[0]) * BANDS // self._grid.shape[0]).astype(np.uint8)

    def __call__(self, step: Step) -> Oscillations:
        """Collective. The step must not have been accepted yet."""
        fields, s = step.c.shape[:2]
        c, z = step.c.reshape(fields, s, -1), step.before.reshape(fields, -1)
        xi = step.X[-1, -2] if s > 1 else 1.0

        def last(where: slice) -> np.ndarray:
            return c[:, -1, where]

        def moment(where: slice) -> np.ndarray:
            """m_(s-2), or m_0 if there is one stage."""
            lower = z[:, where] + c[:, 0, where] / 2 if s <= 2 else step.X[-2, -3] * c[:, -3, where]
            return lower if s == 1 else lower - xi * last(where)

        # A real field's c_(s-2) passes through zero where its c_(s-1) is largest, so that ratio is no use there.
        by_ratio = s > 1 and c.dtype.kind == "c"
        by_density = np.zeros((3, fields, BANDS))
        for start in range(0, z.shape[1], _POINTS_AT_ONCE):
            where = slice(start, start + _POINTS_AT_ONCE)
            density = _square(z[:, where])
            # The bands are factors of 16 in the density. They repeat after 2^128, so they need no scale.
            bands = (np.frexp(density if by_ratio else density.sum(axis=0))[1] >> 2) & (BANDS - 1)
            below = c[:, -2, where] if by_ratio else moment(where)
            by_density += [_sort(part, bands) for part in (_square(last(where)), _square(below), density)]
        by_shell = [self._by_shell(rows, fields) for rows in (last, moment)]
        top, below, density, shell_top, shell_below = self._grid.team.sum([*by_density, *by_shell])

        with np.errstate(all="ignore"):
            ratios = np.sqrt([top / below, shell_top / shell_below]).reshape(2, -1) / xi
            roots = np.array([[1 if by_ratio else min(s, 2)], [min(s, 2)]])
            angles = np.fmin(np.fmax(np.log(ratios) / roots, _LOG_ANGLES[0]), _LOG_ANGLES[-1])
            # By Parseval, whatever the scale of the transform. A state that starts at zero is measured by its change.
            powers = np.array([top, shell_top * (top.sum() / shell_top.sum())]) / max(density.sum(), top.sum())
        sizes = np.sqrt(np.nan_to_num(powers.reshape(2, -1)))
        amplitudes = np.minimum(sizes * np.exp(-np.interp(angles, _LOG_ANGLES, _tables(s)[0])), 1.0)
        return Oscillations(s, amplitudes, np.exp(angles) / step.size)

    def finest_share(self, state: np.ndarray) -> float:
        """The part of a state's power at wavenumbers beyond about half of what the grid holds. Collective."""
        flat = state.reshape(len(state), -1)
        power = self._grid.team.sum(self._by_shell(lambda where: flat[:, where], len(state))).sum(axis=0)
        return float(power[int(BANDS / 2 / math.sqrt(len(self._grid.axes))) :].sum() / (power.sum() or 1.0))

    def _by_shell(self, rows: Any, fields: int) -> np.ndarray:
        """This rank's power in each shell of wavenumbers, of the fields that rows(where) gives piece by piece."""
        transform, shells = self._carrier, self._shells
        if not isinstance(transform, Transform):  # cells, which lie on one rank
            return _sort(_square(dct(rows(slice(None)))), shells)
        transform.physical([lambda block, where: np.copyto(block, rows(where))], fields, load=False)
        return transform.spectral([lambda block, where: _sort(_square(block), shells[where])], fields, store=False)[0]


def _square(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values**2


def _sort(powers: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Each field's sum over each band."""
    return np.array([np.bincount(bands[f] if bands.ndim > 1 else bands, row, BANDS) for f, row in enumerate(powers)])


def _shells(transform: Transform) -> np.ndarray:
    """The band of each of this rank's modes, by the length of its wave vector."""
    longest = math.hypot(*(abs(basis.wavenumbers(transform.real)).max() for basis in transform.layout.bases))
    shells = np.empty(transform.spectral_shape, np.uint8)
    for lines in transform.pieces:
        length = np.sqrt(sum(k * k for k in transform.wavenumbers(lines)))
        shells[lines] = np.minimum(length * (BANDS / (longest or 1.0)), BANDS - 1)
    return shells.ravel()
