"""Dedalus with RK443, its third-order implicit-explicit scheme. It lives in an environment of its own.

Its Fourier basis drops the Nyquist mode, so a projection of its time to a very small error flatters it.
"""

import tempfile
from pathlib import Path

import numpy as np

from .. import cache
from ..problems import Problem
from ..process import capture
from .outcome import Outcome


def solve(problem: Problem, steps: int) -> Outcome:
    potential = problem.potential()
    with tempfile.TemporaryDirectory() as name:
        exchange = Path(name) / "exchange.npz"
        np.savez(
            exchange,
            psi=problem.initial(),
            potential=0.0 if potential is None else potential,
            half_width=problem.half_width,
            g=problem.g,
            end=problem.end,
            steps=steps,
        )
        program = Path(__file__).with_name("dedalus_program.py")
        capture([cache.ROOT / "dedalus/bin/python", program, exchange], cwd=exchange.parent)
        with np.load(exchange) as result:
            return Outcome(result["psi"], float(result["seconds"]))
