"""The pointwise flow of a split-step, ψ ← ψ exp(-iτ (V + g |ψ|²)), as a loop that vectorises.

A call to the C library's sine or cosine would keep the loop scalar, so both are polynomials here.
"""

import math

import numba
import numpy as np

# Taylor coefficients in θ², lowest first. What they leave out is below 2e-17 for |θ| ≤ π/2.
_COSINE = tuple((-1) ** j / math.factorial(2 * j) for j in range(11))
_SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(11))


@numba.njit(fastmath=True, inline="always")
def _polynomial(c: tuple[float, ...], z: float) -> float:
    """Σ c[j] z^j, written out because LLVM vectorises only innermost loops, in two chains that overlap."""
    w = z * z
    even = c[0] + w * (c[2] + w * (c[4] + w * (c[6] + w * (c[8] + w * c[10]))))
    odd = c[1] + w * (c[3] + w * (c[5] + w * (c[7] + w * c[9])))
    return even + z * odd


@numba.njit(fastmath=True, inline="always")
def _cos_sin(angle: float) -> tuple[float, float]:
    half_turns = np.rint(angle * (1 / math.pi))
    rest = angle - half_turns * math.pi
    sign = 1.0 - 2.0 * (half_turns - 2.0 * np.floor(0.5 * half_turns))
    return sign * _polynomial(_COSINE, rest * rest), sign * rest * _polynomial(_SINE, rest * rest)


@numba.njit(fastmath=True)
def rotate_phase(parts: np.ndarray, potential: np.ndarray | None, g: float, tau: float) -> None:
    """Applies the flow in place. Each row of `parts` holds real and imaginary parts in turn, padding included."""
    for i in range(parts.shape[0]):
        row = parts[i]
        for j in range(row.size // 2):
            re, im = row[2 * j], row[2 * j + 1]
            frequency = g * (re * re + im * im)
            if potential is not None:
                frequency += potential[i, j]
            cosine, sine = _cos_sin(tau * frequency)
            row[2 * j] = re * cosine + im * sine
            row[2 * j + 1] = im * cosine - re * sine
