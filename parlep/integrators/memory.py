"""How much memory each solver needs."""

import math

from parlep.base.memory import available_bytes
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.integrators.method import Method
from parlep.integrators.solver import ANDERSON, ANDERSON_DEPTH, FIXED_POINT, KINDS, KRYLOV_DEPTH, NEWTON, Solver
from parlep.models.pick import extra_bytes
from parlep.space.base import Mesh
from parlep.transforms.buffers import buffer_bytes

INTERPRETER_BYTES = 300 * 2**20  # Python with its libraries, and the cache-sized buffers

# Arrays as large as all stages together: c, the transform's work array, one that covers the tables and the copies in
# single precision, and the driver's own vectors.
_STAGE_ARRAYS = {FIXED_POINT: 3, ANDERSON: 3 + 2 * ANDERSON_DEPTH + 8, NEWTON: 3 + KRYLOV_DEPTH + 12}


def memory_needs(
    grid: Mesh, equation: Equation, method: Method, solver: Solver, ranks: int, threads: int = 1
) -> dict[str, int]:
    """Bytes on the fullest rank, for each kind of solver. Needs no MPI."""
    cuts = grid.rank_grid(ranks, equation.dtype.kind == "f")
    points = math.prod(-(-n // cut) for n, cut in zip(grid.shape, cuts, strict=True))
    field, s = equation.dtype.itemsize, method.stages
    state = field * len(equation.fields)
    common = 2 * state + extra_bytes(equation, grid, s) + (solver.fft == "fftw") * (s * state + 4 * field)
    arrays = dict.fromkeys(KINDS, 2) if method.name == "split" else _STAGE_ARRAYS
    fixed = INTERPRETER_BYTES
    if grid.is_fourier:
        fixed += buffer_bytes(
            grid.shape, grid.boundaries, cuts, equation.dtype, s * len(equation.fields), solver.fft, threads
        )
    return {kind: fixed + points * (common + n * s * state) for kind, n in arrays.items()}


def affordable_kinds(grid: Mesh, equation: Equation, method: Method, solver: Solver, threads: int = 1) -> list[str]:
    """The kinds of solver that may be used, cheapest first; refuses if none fits. Collective."""
    needs = memory_needs(grid, equation, method, solver, grid.team.size, int(grid.team.max(threads)))
    room = available_bytes(grid.team)
    wanted = KINDS if solver.kind == "auto" else (solver.kind,)
    if needs[wanted[0]] > room:
        raise InputError(
            f"too little memory: {wanted[0]} needs {needs[wanted[0]] / 2**30:.3g} GiB on each rank, and "
            f"{room / 2**30:.3g} GiB is available; use more nodes, fewer points or a lower order"
        )
    return [kind for kind in wanted if needs[kind] <= room]
