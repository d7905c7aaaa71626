"""XMDS2 with its two ninth-order integrators: interaction picture, patient FFTW plans and vectorised loops."""

import tempfile
from pathlib import Path
from string import Template

import numpy as np

from ..cache import cached_path
from ..problems import Problem
from ..process import capture, say
from .outcome import Outcome


def rk9(problem: Problem, steps: int) -> Outcome:
    return _solve(problem, f'algorithm="RK9" steps="{steps}"')


def ark89(problem: Problem, effort: int) -> Outcome:
    return _solve(problem, f'algorithm="ARK89" tolerance="{tolerance(effort):.3e}"')


def tolerance(effort: int) -> float:
    """The adaptive integrator's tolerance, scaled so that its number of steps is about proportional to `effort`."""
    return (5 / effort) ** 8


def _solve(problem: Problem, integrator: str) -> Outcome:
    program, psi, potential = _build(problem, integrator), problem.initial(), problem.potential()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        psi.tofile(folder / "psi.bin")
        (np.zeros(psi.shape) if potential is None else potential).tofile(folder / "potential.bin")
        output = capture([program], cwd=folder)
        seconds = float(output.partition("seconds ")[2].split()[0])
        return Outcome(np.fromfile(folder / "psi.bin", complex).reshape(psi.shape), seconds)


def _build(problem: Problem, integrator: str) -> Path:
    """XMDS2 fixes the steps or the tolerance when it compiles, so each choice has its own program."""
    script = Template(Path(__file__).with_name("gpe.xmds").read_text()).substitute(
        points=problem.points,
        half_width=problem.half_width,
        spacing=problem.spacing,
        end=problem.end,
        integrator=integrator,
        g=problem.g,
        potential="V" if problem.potential_formula else "0",
    )
    program = cached_path("gpe", script)
    if not program.exists():
        say(f"compiling XMDS2 for {problem.name}, {problem.points}², {integrator} (once)")
        program.with_suffix(".xmds").write_text(script)
        capture(["xmds2", "gpe.xmds"], cwd=program.parent)
    return program
