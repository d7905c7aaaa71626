"""Removing, after an early stop, what is fast both in its wavenumber and in the potential where it lies.

Sweeps hardly reduce such modes, so what they leave there would grow from step to step. The step could not resolve
them anyway. With m = h·max|eigenvalue of X|, the part removed is F(m (W - μ)/0.4) times the inverse transform of
F(m λ/0.65) ψ̂, where F(z) ≈ 1 - exp(-z⁶) for z > 0. Lower limits cut into the solution; higher ones let it grow.
"""

import math

import numpy as np

from parlep.codegen.passes import Kernel
from parlep.integrators.crk.kernels import load_state
from parlep.integrators.crk.stages import Stages
from parlep.models.force import ForceSource
from parlep.models.spectral.modes import Modes

POTENTIAL_LIMIT, SYMBOL_LIMIT = 0.4, 0.65
_NEGLIGIBLE = 0.01  # if F is below this at every point, no transform is spent


class StiffFilter:
    def __init__(self, stages: Stages, modes: Modes) -> None:
        self._stages, self._transform, self._fields = stages, modes.transform, len(modes.rows)
        self._radius = float(abs(np.linalg.eigvals(stages.method.X)).max())
        self._m, self._offsets, s = np.zeros(()), np.zeros(self._fields), stages.s
        tables = {"m": self._m, "offsets": self._offsets}
        self._count = stages.bound("count_fast", _count_fast, **tables)
        self._end = stages.bound("end", lambda source: _end(source, s))
        self._remove = stages.bound("remove", lambda source: _remove(source, s), **tables)
        self._is_stiff, body = False, []
        for f, row in enumerate(modes.rows):
            body += [*_switch(f"m * symbol[{row}] * {1 / SYMBOL_LIMIT!r}"), f"block[{f}] *= F"]
        self._keep_fast = modes.bind(Kernel("keep_fast", "Keeps the modes of high frequency.", body), m=self._m)

    def look(self, mu: np.ndarray) -> bool:
        """At the start of a step: whether the potential is high anywhere. Collective."""
        stages = self._stages
        self._m[...], self._offsets[:] = stages.h * self._radius, stages.shift - mu
        self._is_stiff = bool(stages.team.sum(stages.visit([self._count], rows=self._fields)[0])[0])
        return self._is_stiff

    def apply(self) -> float:
        """Take the fast part of the step's end out of c₀, and return its size relative to the state."""
        stages = self._stages
        if not self._is_stiff:
            return 0.0
        stages.visit([self._end], store=True, rows=self._fields)
        self._transform.spectral([self._keep_fast], self._fields)
        (removed,) = stages.team.sum(stages.visit([self._remove], load=True, rows=self._fields)[0])
        return math.sqrt(removed) / stages.scale if removed else 0.0


def _switch(z: str) -> list[str]:
    """Lines that set F to 1 - 1/E, where E is the start of the series of exp(z⁶)."""
    return [
        f"y = {z}",
        "y = y * y * y",
        "y = where(y * y < 100.0, y * y, 100.0)",
        "rise = y * (1.0 + y * (0.5 + y * (1 / 6 + y * (1 / 24))))",
        "F = rise / (1.0 + rise)",
    ]


def _by_potential(f: int) -> list[str]:
    return [f"above = W{f} + offsets[{f}]", *_switch(f"where(0.0 < above, m * above * {1 / POTENTIAL_LIMIT!r}, 0.0)")]


def _multipliers(source: ForceSource) -> list[str]:
    return [*load_state(source), *source.variables("z"), *source.terms("middle")]


def _count_fast(source: ForceSource) -> Kernel:
    body = _multipliers(source)
    for f in source.fields:
        body.append(f"sums[0] += {POTENTIAL_LIMIT * _NEGLIGIBLE ** (1 / 6)!r} < m * (W{f} + offsets[{f}])")
    return Kernel("count_fast", "sums ← the number of points where the potential is high.", body, 1)


def _end(source: ForceSource, s: int) -> Kernel:
    return Kernel("end", "block ← state + c₀.", [f"block[{f}] = state[{f}] + c[{f * s}]" for f in source.fields])


def _remove(source: ForceSource, s: int) -> Kernel:
    body = _multipliers(source)
    for f in source.fields:
        body += [*_by_potential(f), f"fast = F * block[{f}]", f"c[{f * s}] -= fast", "sums[0] += dot(fast, fast)"]
    return Kernel("remove", "c₀ -= the block where the potential is high; sums ← its square.", body, 1)
