"""A sweep with a long-range term, periodic or isolated, against one without."""

import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

import parlep
from parlep.integrators.crk.stages import Stages

from ..options import Options
from ..report import Report, Target
from ..timing import wall_seconds

_SHAPES = (512, 512), (64, 64, 64)
_METHODS = parlep.CRK(2), parlep.CRK(4), parlep.DensityCRK(6), parlep.DensityCRK(8)
_TERMS = {"none": (), "periodic": {"kernel": "coulomb", "periodic": True}, "isolated": {"kernel": "coulomb"}}
_STEP, _TURNS, _SWEEPS = 1e-3, 5, 4


def _sweep(shape: tuple[int, ...], method: parlep.CRK, term: object) -> Callable[[], float]:
    """One sweep in double precision, of a step that is under way."""
    grid, equation = parlep.Grid(*((-8, 8, n) for n in shape)), parlep.NLS(interaction="n^2/2", long_range=term)
    sim = parlep.Simulation(grid, equation, method, step=_STEP, initial="2 + cos(pi*x/4)*exp(i*pi*y/4)")
    stages = Stages(sim.model, method, sim.evolution.fields, sim.model.linear_part(method.X, method.G))
    stages.resize(_STEP, method.stages * (1 if isinstance(method, parlep.DensityCRK) else 2))
    stages.survey(0.0)
    stages.begin()
    stages.guess(np.zeros_like(method.X))
    return stages.sweep


def _seconds(sweep: Callable[[], float]) -> float:
    """The first sweep fills the caches, and is left out."""
    return min([wall_seconds(sweep) for _ in range(1 + _SWEEPS)][1:])


def run(options: Options) -> Report:
    rows, targets = [], []
    for shape in _SHAPES:
        for method in _METHODS:
            jobs = [partial(_seconds, _sweep(shape, method, term)) for term in _TERMS.values()]
            turns = [[job() for job in jobs] for _ in range(_TURNS * options.repeats)]
            plain, periodic, isolated = map(statistics.median, zip(*turns, strict=True))
            name = f"{shape[0]}{'²³'[len(shape) - 2]}, {method.name} of order {method.order}"
            rows.append({"run": name, "ms": 1e3 * plain, "periodic": periodic / plain, "isolated": isolated / plain})
            if method.stages > 1:  # one stage has no partner to share its transform
                targets.append(Target(f"{name}: periodic / none", periodic / plain, "at most", 1.7))
    return Report({"A sweep without the term, and the factor with it, on one core:": rows}, targets)
