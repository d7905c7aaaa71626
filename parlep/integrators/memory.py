"""How much memory each solver needs, and how much there is."""

import math
import os
import resource
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from parlep.base.team import Team
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.integrators.method import CRK
from parlep.integrators.solver import ANDERSON, ANDERSON_DEPTH, FIXED_POINT, KINDS, KRYLOV_DEPTH, NEWTON, Solver
from parlep.space.base import Mesh

INTERPRETER_BYTES = 300 * 2**20  # Python with its libraries, and the cache-sized buffers

# Arrays as large as all stages together: c, the transform's work array, and the driver's own vectors.
_STAGE_ARRAYS = {FIXED_POINT: 3, ANDERSON: 3 + 2 * ANDERSON_DEPTH + 8, NEWTON: 3 + KRYLOV_DEPTH + 12}


def memory_needs(grid: Mesh, equation: Equation, method: CRK, solver: Solver, ranks: int) -> dict[str, int]:
    """Bytes on the fullest rank, for each kind of solver. Needs no MPI."""
    cuts = grid.rank_grid(ranks, equation.dtype.kind == "f")
    points = math.prod(-(-n // cut) for n, cut in zip(grid.shape, cuts, strict=True))
    field, s = equation.dtype.itemsize, method.stages
    state = field * len(equation.fields)
    common = 2 * state + equation.extra_bytes(grid, s) + (solver.fft == "fftw") * (s * state + 4 * field)
    return {kind: INTERPRETER_BYTES + points * (common + n * s * state) for kind, n in _STAGE_ARRAYS.items()}


def affordable_kinds(grid: Mesh, equation: Equation, method: CRK, solver: Solver) -> list[str]:
    """The kinds of solver that may be used, cheapest first; refuses if none fits. Collective."""
    needs, room = memory_needs(grid, equation, method, solver, grid.team.size), available_bytes(grid.team)
    wanted = KINDS if solver.kind == "auto" else (solver.kind,)
    if needs[wanted[0]] > room:
        raise InputError(
            f"too little memory: {wanted[0]} needs {needs[wanted[0]] / 2**30:.3g} GiB on each rank, and "
            f"{room / 2**30:.3g} GiB is available; use more nodes, fewer points or a lower order"
        )
    return [kind for kind in wanted if needs[kind] <= room]


def available_bytes(team: Team) -> float:
    """Bytes that every rank can count on, what it holds already included."""
    neighbours = team.allgather(socket.gethostname()).count(socket.gethostname())
    held = psutil.Process().memory_info()
    limits = [psutil.virtual_memory().available / neighbours + held.rss, _job_limit() / neighbours]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space - held.vms + held.rss)
    return min(team.allgather(min(limits)))


def _job_limit() -> float:
    """What Slurm and this process's control groups allow on this node."""
    limits = [math.inf]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf)
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()))
    return min(limits)
