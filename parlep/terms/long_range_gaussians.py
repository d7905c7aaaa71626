"""The Coulomb and dipolar kernels of a cloud that is alone in space, as sums of Gaussians.

Since 1/k² = ∫ exp(-t k²) dt, both are sums of products of one factor for each axis. A factor is cut off at the box's
length along its own axis, where that is exact and costs one short transform. So the box may have any shape, and a rank
can work out its own modes of the kernel from tables that are no longer than an axis.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.legendre import leggauss

from parlep.terms.long_range import COULOMB, Pairing
from parlep.transforms.bases import Basis
from parlep.transforms.transform import Transform

_RESOLVED = 37.0  # exp(-t k²) is below round-off at the grid's highest k once t k² is above this
_REACH = 32  # points; a Gaussian that is not resolved has fallen to round-off within 24
_FACTOR_ENTRIES = 2**19  # in one axis's table: more Gaussians are taken in turns

Powers = tuple[int, ...]


def isolated_spectrum(pairing: Pairing, transform: Transform, offset: Sequence[float], out: np.ndarray) -> None:
    """out ← the kernel, cut off beyond the box's lengths, at this rank's modes moved by `offset` of their spacing."""
    bases = transform.layout.bases
    times, products, out[...] = _gaussians(pairing, bases)
    each = max(1, _FACTOR_ENTRIES // (len(products) * max(transform.layout.shape)))
    for some in (slice(start, start + each) for start in range(0, len(times), each)):
        factors = [
            np.concatenate([_factors(basis, times[some], powers[axis], offset[axis]) for powers in products])
            for axis, basis in enumerate(bases)
        ]
        weights = np.concatenate([weights[some] for weights in products.values()])
        for lines in transform.pieces:
            out[lines] += _sum_of_products(weights, factors, transform.mode_indices(lines))


def _gaussians(pairing: Pairing, bases: Sequence[Basis]) -> tuple[np.ndarray, dict[Powers, np.ndarray], float]:
    """The t, the weights w by powers p, and the constant, of K̂ = constant + Σ w Π k_i^p_i exp(-t k²)."""
    d, thickness = len(bases), pairing.thickness
    first = 1 / sum((math.pi / basis.weight) ** 2 for basis in bases)
    last = sum((basis.high - basis.low) ** 2 for basis in bases)
    if thickness:
        first, last = min(first, thickness**2 / 4), max(last, 4 * thickness**2)
    times, weights = map(np.concatenate, zip(*_quadrature(first, last), strict=True))
    if pairing.kernel == COULOMB:
        if d < 3:
            # The integral diverges by a constant in space. Take it out of the tail, and put in the one that makes the
            # kernel -|x|/2 or -ln(r)/2π. A constant is a Gaussian that is far wider than the box.
            tail = (weights * (4 * math.pi * times) ** (-d / 2))[times > last].sum()
            level = -math.sqrt(last / math.pi) if d == 1 else (np.euler_gamma - math.log(4 * last)) / (4 * math.pi)
            times = np.append(times, 1e20 * last)
            weights = np.append(weights, (level - tail) * (4 * math.pi * times[-1]) ** (d / 2))
        return times, {(0,) * d: weights}, 0.0
    products: dict[Powers, np.ndarray] = {}
    for a, b in combinations_with_replacement(range(3), 2):
        powers = tuple((a == axis) + (b == axis) for axis in range(3))
        part = 3 * (1 + (a != b)) * pairing.axis[a] * pairing.axis[b] * weights
        if thickness:  # integrate over kz, with the weight exp(-kz² l²/2)/2π
            across = times + thickness**2 / 2
            part = part * (1.0, 0.0, 0.5 / across)[powers[2]] / np.sqrt(4 * math.pi * across)
        if part.any():
            products[powers[:d]] = part
    return times, products, -1 / (math.sqrt(2 * math.pi) * thickness) if thickness else -1.0


def _quadrature(first: float, last: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Gauss rules for ∫ dt from 0 to ∞: in t up to `first`, in ln t up to `last`, and in 1/√t beyond."""

    def rule(points: int) -> tuple[np.ndarray, np.ndarray]:
        x, w = leggauss(points)
        return (x + 1) / 2, w / 2

    x, w = rule(10)
    yield first * x, first * w
    yield last / x**2, 2 * last * w / x**3
    x, w = rule(16)
    panels = math.ceil(math.log(last / first) / 2)
    width = math.log(last / first) / panels
    for panel in range(panels):
        t = first * np.exp(width * (panel + x))
        yield t, width * w * t


def _factors(basis: Basis, times: np.ndarray, power: int, offset: float) -> np.ndarray:
    """For each t, k^power exp(-t k²) at the modes of one axis, once it has been cut off at the axis's length."""
    n, h, t = basis.size, basis.weight, times[:, None]
    x = h * np.arange(n)
    gaussian = h * np.exp(-x * x / (4 * t)) / np.sqrt(4 * math.pi * t)
    in_space = (gaussian * (1.0, 0.5j * x / t, (0.5 - x * x / (4 * t)) / t)[power]).astype(complex)
    narrow = times * (math.pi / h) ** 2 < _RESOLVED
    k = 2 * math.pi * np.fft.fftfreq(2 * (n + _REACH) + 1, h)
    in_space[narrow] = np.fft.ifft(k**power * np.exp(-t[narrow] * k * k))[:, :n]
    in_space[:, 0] /= 2  # the values at -x are the conjugates of these
    return 2 * np.fft.fft(in_space * np.exp(-2j * math.pi * offset / n * np.arange(n))).real


def _sum_of_products(weights: np.ndarray, factors: list[np.ndarray], modes: list[np.ndarray]) -> np.ndarray:
    """Σ_q weights[q] Π_i factors[i][q, modes[i]], by a matrix product over the modes that occur."""
    distinct = [np.unique(each) for each in modes]
    later = weights[:, None]
    for table, mine in zip(factors[1:], distinct[1:], strict=True):
        later = (later[:, :, None] * table[:, None, mine]).reshape(len(weights), -1)
    box = (factors[0][:, distinct[0]].T @ later).reshape([*map(len, distinct)])
    return box[tuple(map(np.searchsorted, distinct, modes))]
