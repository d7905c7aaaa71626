"""What parlep would decide for jobs of thousands of ranks, without launching them."""

import math
import re
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from clouds import advanced, cloud
from llvmlite import binding, ir

import parlep
from parlep.base.memory import available_bytes
from parlep.base.team import Team
from parlep.codegen import cache, jit
from parlep.integrators.memory import affordable_kinds, memory_needs
from parlep.running.stops import REASONS, Stops
from parlep.slurm.layout import layout_advice, require_fit

GIB, HOUR = 2**30, 3600
JOBS = pytest.mark.parametrize(("shape", "ranks"), [((65536, 65536), 4096), ((2048, 2048, 2048), 3072)])
EQUATION = parlep.NLS(interaction="n^2/2")


def grid_of(shape):
    return parlep.Grid(*((0, 1, n) for n in shape))


class OneOfMany(Team):
    """A rank of a large team whose ranks all agree with it, with 128 of them on each host."""

    ranks_on_host = 128

    def __init__(self, size):
        self.rank, self.size = 0, size

    def min(self, values):
        return values

    max = min


@pytest.fixture
def host_with(monkeypatch):
    """Gives the job so many GiB on a host that has far more."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**50))
    monkeypatch.setattr("parlep.base.memory._control_group_limit", lambda: math.inf)
    return lambda gib: monkeypatch.setenv("SLURM_MEM_PER_NODE", str(gib * 1024))


@JOBS
def test_the_memory_check_passes_a_job_that_fits_and_refuses_one_that_does_not(shape, ranks, host_with):
    grid, method, solver = grid_of(shape), parlep.CRK(4), parlep.Solver()
    field = 16 * math.prod(shape) / ranks
    need = min(memory_needs(grid, EQUATION, method, solver, ranks).values())
    assert 3 * field < need < 20 * field + GIB / 2  # at least the state and two stages; at most a few more and Python
    vars(grid)["team"] = OneOfMany(ranks)
    host_with(256)
    assert available_bytes(grid.team) == 2 * GIB
    assert affordable_kinds(grid, EQUATION, method, solver)
    host_with(16)
    with pytest.raises(parlep.InputError, match=r"too little memory.* 0\.125 GiB is available"):
        affordable_kinds(grid, EQUATION, method, solver)


def test_memory_that_slurm_gives_by_the_core_counts(host_with, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "512")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "256")
    assert available_bytes(OneOfMany(4096)) == GIB


def seconds_of_stepping(stops, start):
    """How long a job whose steps take a second goes on."""
    for second in range(HOUR + 1):
        stops.note_step(start + second, 1.0)
        if stops.request:
            assert REASONS[stops.request] == "walltime"
            return second
    raise AssertionError("it never stops")


@JOBS
@pytest.mark.parametrize(
    ("before", "timed", "kept"),
    [
        ({}, None, HOUR / 4),  # at 100 MB/s the checkpoint alone would take over half the hour
        ({"seconds_checkpoint": None}, None, HOUR / 4),
        ({"seconds_checkpoint": 40}, None, 80),
        ({"seconds_checkpoint": 700}, None, 1400),
        ({"seconds_checkpoint": 5000}, None, 3 * HOUR / 4),
        ({"seconds_checkpoint": 700}, 30, 60),
    ],
)
def test_a_job_of_an_hour_steps_and_keeps_time_for_its_checkpoint(shape, ranks, before, timed, kept):
    start = time.monotonic()
    stops = Stops(start + HOUR, 3 * 16 * math.prod(shape))  # the state and two stages
    stops.recall(before)
    if timed:
        stops.note_checkpoint(timed)
    assert seconds_of_stepping(stops, start) == pytest.approx(HOUR - kept, abs=4)
    assert stops.checkpoint_seconds == (timed or before.get("seconds_checkpoint"))


def test_the_time_of_a_checkpoint_reaches_the_next_job(tmp_path):
    def simulation():
        return parlep.Simulation(grid_of((16,)), EQUATION, initial="1", step=0.01)

    first = simulation().run(0.02, tmp_path)
    assert 0 < first["seconds_checkpoint"] <= first["seconds_output"] + 0.01
    # This job has no step to take and so no checkpoint to time.
    assert simulation().run(0.02, tmp_path, resume=True)["seconds_checkpoint"] == first["seconds_checkpoint"]


@pytest.mark.parametrize(
    ("shape", "ranks", "gain", "options"),
    [
        ((65536, 65536), 4096, f"from {4096 * 4095:,} messages to {128 * 127:,}", "--ntasks 128 --threads 32"),
        # Pencils of 64×48 ranks, and of 12×8.
        ((2048,) * 3, 3072, f"from {3072 * (63 + 47):,} messages to {96 * (11 + 7):,}", "--ntasks 96 --threads 32"),
    ],
)
def test_many_ranks_are_advised_to_become_threads(shape, ranks, gain, options):
    advice = layout_advice(grid_of(shape), ranks)
    assert gain in advice
    assert advice.endswith(options)
    assert layout_advice(grid_of(shape), ranks // 32, threads=32) is None
    assert layout_advice(grid_of(shape), 8) is None


def test_more_cores_than_rows_are_refused_with_a_layout_that_fits():
    with pytest.raises(parlep.InputError, match=r"too many ranks.*--ntasks 32 --threads 32"):
        require_fit(grid_of((512, 512)), 1024, real=False)


def test_no_rank_collects_an_item_from_every_rank():
    """But for the addresses of one host's shared arrays. A team's sums and `gather` keep no such list."""
    collecting = re.compile(r"\.(I?[Aa]llgatherv?|I?[Gg]atherv)\(|\.Gather\(|comm\.gather\(")
    sources = Path(parlep.__file__).parent.rglob("*.py")
    assert {path.name for path in sources if collecting.search(path.read_text())} == {"sharing.py"}


def test_a_petsc_with_too_short_indices_gives_way_unless_it_was_asked_for(monkeypatch):
    assert cloud().statistics()["solver"] == "petsc/ngs"
    # Another build takes ten minutes. Indices of 8 bits are to this grid what those of 32 are to 32768².
    monkeypatch.setattr("petsc4py.PETSc.IntType", np.int8)
    assert advanced(cloud(), 1).statistics()["solver"] == "builtin"
    with pytest.raises(parlep.InputError, match=r"32-bit indices, too few .* solver\.driver = 'builtin'"):
        cloud(driver="petsc")


@pytest.mark.parametrize(
    ("rank", "size", "on_host"),
    [
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
        ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
    ],
)
def test_one_rank_of_each_host_writes_to_the_kernel_cache(rank, size, on_host, tmp_path, monkeypatch):
    monkeypatch.setenv("PARLEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv(size, "4096")
    for number in (0, 1, 127, 128, 129):
        monkeypatch.setenv(rank, str(number))
        monkeypatch.setenv(on_host, str(number % 128))
        cache.write(str(number), b"code")
    assert {path.name for path in cache.folder().iterdir()} == {"0.o", "128.o"}


def test_each_type_of_cpu_has_its_own_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("PARLEP_CACHE_DIR", str(tmp_path))
    jit.load(str(tmp_path), ir.Module)
    monkeypatch.setattr(binding, "get_host_cpu_name", lambda: "")  # LLVM's default for the architecture
    jit.load(str(tmp_path), ir.Module)
    assert len(list(cache.folder().iterdir())) == 2
