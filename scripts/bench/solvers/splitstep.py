"""Split-step Fourier methods: exact flows of the kinetic term ("drifts") and of the pointwise terms ("kicks") in turn.

The coefficients are from Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313.
"""

import time
from dataclasses import dataclass

import ducc0
import numpy as np

from ..problems import Problem
from .outcome import Outcome

# Extra points in each row, so that the points of a column do not all fall into one cache set.
_PADDING = 4


def _palindrome(outer: tuple[float, ...], length: int) -> tuple[float, ...]:
    """Mirrors `outer` around the one or two middle weights that make the sum 1."""
    middle = length - 2 * len(outer)
    return (*outer, *[(1 - 2 * sum(outer)) / middle] * middle, *reversed(outer))


@dataclass(frozen=True)
class Splitting:
    """A step is kick, drift, kick, ..., drift, kick, each for its fraction of the step."""

    order: int
    kicks: tuple[float, ...]
    drifts: tuple[float, ...]

    def __call__(self, problem: Problem, steps: int) -> Outcome:
        from .phase import rotate_phase  # needs Numba, which --help must not

        h, n = problem.end / steps, problem.points
        padded = np.zeros((n, n + _PADDING), complex)
        psi, parts = padded[:, :n], padded.view(float)
        psi[:] = problem.initial()
        potential = problem.potential()
        if potential is not None:
            potential = np.pad(potential, ((0, 0), (0, _PADDING)))
        propagators = [np.fft.ifft(np.exp(-0.5j * h * drift * problem.wavenumbers() ** 2)) for drift in self.drifts]
        # A kick leaves the density alone, so the last of one step merges with the first of the next.
        merged = (*self.kicks[1:-1], self.kicks[-1] + self.kicks[0])

        def kick(fraction: float) -> None:
            rotate_phase(parts, potential, float(problem.g), h * fraction)

        kick(0.0)  # compiles the kernel
        start = time.perf_counter()
        kick(self.kicks[0])
        for step in range(1, steps + 1):
            for propagator, fraction in zip(propagators, merged if step < steps else self.kicks[1:], strict=True):
                _drift(psi, propagator)
                kick(fraction)
        return Outcome(psi, time.perf_counter() - start)


def _drift(psi: np.ndarray, propagator: np.ndarray) -> None:
    """exp(iτΔ/2) is one convolution along each axis; ducc0 transforms a line, scales it and returns while in cache."""
    for axis in (0, 1):
        ducc0.fft.convolve_axis(psi, psi, axis, propagator, nthreads=1)


STRANG = Splitting(order=2, kicks=(0.5, 0.5), drifts=(1.0,))
# Their Runge-Kutta-Nyström sets, which suit this equation better than those for any splitting.
BLANES_MOAN_4 = Splitting(
    order=4,
    kicks=_palindrome((0.0829844064174052, 0.396309801498368, -0.0390563049223486), 7),
    drifts=_palindrome((0.245298957184271, 0.604872665711080), 6),
)
BLANES_MOAN_6 = Splitting(
    order=6,
    kicks=_palindrome(
        (0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879), 12
    ),
    drifts=_palindrome(
        (0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928), 11
    ),
)
