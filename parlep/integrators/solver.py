"""The user's choices for the stage solve."""

from dataclasses import asdict, dataclass
from typing import Any

from parlep.base import checks
from parlep.errors import InputError
from parlep.space.base import Mesh

KINDS = FIXED_POINT, ANDERSON, NEWTON = ("fixed-point", "anderson", "newton-krylov")  # from the cheapest up
FFTS = ("auto", "ducc0", "fftw")
ANDERSON_DEPTH = 5
KRYLOV_DEPTH = 30


@dataclass(frozen=True)
class Solver:
    """How the stage equations are solved.

    `kind="auto"` starts with fixed-point iteration and moves to Anderson acceleration, then to Newton-Krylov, when
    convergence is poor. `tolerance` is the size of the last correction relative to the state. `driver="auto"` takes
    PETSc's SNES if it is installed, and the built-in loop if not. `fft="auto"` takes the generated transform where it
    serves and ducc0 elsewhere; "ducc0" takes that everywhere, and "fftw" takes mpi4py-fft's whole `PFFT`.
    """

    kind: str = "auto"
    tolerance: float | str = "round-off"
    max_iterations: int = 200
    fft: str = "auto"
    driver: str = "auto"

    def __post_init__(self) -> None:
        words = {"kind": ("auto", *KINDS), "fft": FFTS, "driver": ("auto", "builtin", "petsc")}
        if isinstance(self.tolerance, str):
            words["tolerance"] = ("round-off",)
        elif checks.positive(self.tolerance, "solver.tolerance") >= 0.1:
            raise InputError(f'solver.tolerance: must be below 0.1, not {self.tolerance}; try 1e-10 or "round-off"')
        for key, allowed in words.items():
            object.__setattr__(self, key, checks.choice(getattr(self, key), f"solver.{key}", allowed))
        object.__setattr__(self, "max_iterations", checks.count(self.max_iterations, "solver.max_iterations", 1, 10**6))

    def check(self, grid: Mesh) -> None:
        if self.fft != "auto" and not grid.is_fourier:
            raise InputError(f'solver.fft: cells use no transforms, so "{self.fft}" does not apply; remove the key')
        if self.fft == "fftw" and grid.walled:
            raise InputError('solver.fft: "fftw" serves periodic grids only, and this one has walls; remove the key')

    def table(self) -> dict[str, Any]:
        """The `[solver]` table of a case."""
        return asdict(self)
