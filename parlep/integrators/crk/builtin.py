"""The stage solve without PETSc: fixed-point iteration, plain or with Anderson acceleration."""

from functools import cached_property

import numpy as np

from parlep.integrators.crk.convergence import Judge
from parlep.integrators.crk.stages import Stages
from parlep.integrators.solver import ANDERSON, ANDERSON_DEPTH, FIXED_POINT


class Builtin:
    kinds = (FIXED_POINT, ANDERSON)

    def __init__(self, stages: Stages) -> None:
        self._stages = stages

    def name(self, kind: str) -> str:
        return "builtin"

    def solve(self, kind: str, judge: Judge) -> None:
        if kind == ANDERSON:
            self._accelerate(judge)
        else:
            while not judge(self._stages.sweep(judge.expects_another)):
                pass

    @cached_property
    def _history(self) -> tuple[np.ndarray, ...]:
        size = self._stages.vector.size
        return np.zeros((ANDERSON_DEPTH + 1, size)), np.zeros((ANDERSON_DEPTH + 1, size)), np.zeros(size)

    def _accelerate(self, judge: Judge) -> None:
        """Go on from the mean of the last few sweeps' results whose corrections have the smallest mean."""
        stages, (results, corrections, mixed) = self._stages, self._history
        gram = np.zeros((len(results), len(results)))
        while True:
            slot, used = len(judge.sizes) % len(results), min(len(judge.sizes) + 1, len(results))
            corrections[slot] = stages.vector
            if judge(stages.sweep(more=False)):
                return
            results[slot] = stages.vector
            corrections[slot] -= stages.vector
            gram[slot, :used] = gram[:used, slot] = stages.team.sum(corrections[:used] @ corrections[slot])
            norms = np.sqrt(gram.diagonal()[:used])
            cosines = gram[:used, :used] / np.outer(norms, norms) + 1e-12 * np.eye(used)
            weights = np.linalg.solve(cosines, norms[slot] / norms) / norms
            # Mixing differences from the newest result keeps the weights' own round-off out of it.
            weights /= weights.sum()
            results[:used] -= stages.vector
            np.matmul(weights, results[:used], out=mixed)
            results[:used] += stages.vector
            mixed += stages.vector
            stages.move_to(mixed)
