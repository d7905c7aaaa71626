"""Whatever goes wrong gives one message, the right exit status, and no hang."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import psutil
import pytest
from launch import (
    assert_same_run,
    checkpoints,
    command,
    contents,
    error_line,
    field,
    finish,
    kill,
    newest_checkpoint,
    parlep,
    rows,
    sets,
    started,
    status_of,
    wait_for,
)

ENDLESS = sets("time.end=1e5")


def fails(words, status, **options):
    with started(words, **options) as job:
        return error_line(finish(job, status))


def in_each_rank(words, *wrapper):
    """The command, with a wrapper between the launcher and each rank."""
    place = words.index(sys.executable)
    return [*words[:place], *wrapper, *words[place:]]


def after_python(code, *arguments, ranks):
    """The command, with some Python run first in each rank."""
    words = command(*arguments, ranks=ranks)
    place = words.index("-m")
    return [*words[:place], "-c", f"{code}\nimport runpy; runpy.run_module('parlep')", *words[place + 2 :]]


@pytest.fixture
def small_disk(tmp_path):
    """A folder and a wrapper that leave room for little: a real, small disk if we may mount one, or a size limit."""
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], capture_output=True).returncode == 0:
        yield disk, ""
        subprocess.run(["umount", "--lazy", disk], check=True)
    else:
        yield disk, "import resource; from mpi4py import MPI; resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"


@pytest.mark.parametrize(("ranks", "foreseen"), [(1, True), (1, False), (2, False)])
def test_a_full_disk(tmp_path, case, small_disk, ranks, foreseen):
    disk, limit = small_disk
    # Under a quota the disk seems to have room, and it is HDF5's own write that fails.
    blind = "" if foreseen else "import shutil; roomy = shutil.disk_usage('/'); shutil.disk_usage = lambda _: roomy"
    folder, output = disk / "run", sets("output.snapshots=0.01", "output.checkpoints=0.02")
    parlep("run", case, "-o", folder, *output, *sets("time.end=0.02"), ranks=ranks)
    message = fails(after_python(f"{limit}\n{blind}", "resume", folder, *sets("time.end=0.4"), ranks=ranks), 4)
    assert "cannot write" in message
    assert re.search("File too large|No space left on device|full disk", message)
    assert status_of(folder)["status"] == "failed"
    assert message.endswith(status_of(folder)["message"])
    assert not list(folder.rglob("*.partial"))
    parlep("resume", shutil.copytree(folder, tmp_path / "roomy"), ranks=ranks)
    assert status_of(tmp_path / "roomy")["first_step"] == newest_checkpoint(folder) >= 2
    parlep("run", case, "-o", tmp_path / "unbroken", *output, *sets("time.end=0.4"), ranks=ranks)
    assert_same_run(tmp_path / "roomy", tmp_path / "unbroken")


def test_rows_that_cannot_be_written_end_all_ranks(tmp_path, case):
    limit = "import resource; from mpi4py import MPI; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
    message = fails(after_python(limit, "run", case, "-o", tmp_path, *ENDLESS, ranks=2), 4)
    assert "diagnostics.csv: File too large" in message
    assert (tmp_path / "diagnostics.csv").read_text().endswith("\n")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_step_that_does_not_converge(tmp_path, case, ranks):
    parlep("run", case, "-o", tmp_path, *sets("time.end=0.05"), ranks=ranks)
    good = field(tmp_path)
    steep = sets("time.step=50", "time.end=100", "solver.max_iterations=20")
    message = error_line(parlep("resume", tmp_path, *steep, ranks=ranks, status=3))
    assert all(part in message for part in ("t = 0.05", "residual", "step"))
    assert (status_of(tmp_path)["status"], status_of(tmp_path)["step"], rows(tmp_path)[-1]["step"]) == ("failed", 5, 5)
    assert field(tmp_path).tobytes() == good.tobytes()


def test_the_last_good_state_is_checkpointed(tmp_path, case):
    # The trap grows ever steeper, until the stage equations have no solution within reach.
    drive = sets("equation.potential=(x^2 + y^2)/2 * exp(100*t)", "solver.kind=fixed-point", "time.end=1")
    error_line(parlep("run", case, "-o", tmp_path, *drive, status=3))
    step = status_of(tmp_path)["step"]
    assert 0 < step == rows(tmp_path)[-1]["step"] == newest_checkpoint(tmp_path)
    charge = (abs(field(tmp_path)) ** 2).sum() * (14 / 33) * (16 / 50)
    assert charge == pytest.approx(rows(tmp_path)[-1]["charge"], rel=1e-12)


def test_a_second_job_is_refused_and_a_killed_one_leaves_no_lock(tmp_path, case):
    with started(command("run", case, "-o", tmp_path, *ENDLESS, *sets("output.checkpoints=0.5"))) as job:
        wait_for(lambda: checkpoints(tmp_path), job)
        job.send_signal(signal.SIGSTOP)
        wait_for(lambda: psutil.Process(job.pid).status() == psutil.STATUS_STOPPED, job)  # a signal takes a moment
        before = contents(tmp_path)
        assert "in use by another job" in error_line(parlep("run", case, "-o", tmp_path, "--overwrite", status=2))
        assert json.loads(parlep("info", tmp_path, "--json").stdout)["status"] == "running"
        assert contents(tmp_path) == before
        kill(job)
    facts = json.loads(parlep("info", tmp_path, "--json").stdout)
    assert (facts["status"], facts["step"]) == ("interrupted", rows(tmp_path)[-1]["step"])
    assert facts["energy_drift"] < 1e-12
    parlep("resume", tmp_path, "--walltime", "1s", status=75)
    assert status_of(tmp_path)["stop_reason"] == "walltime"


def test_an_error_on_one_rank_ends_all(tmp_path, case):
    fault = "import signal; signal.signal(signal.SIGUSR2, lambda *_: bytearray(2**60))"
    with started(after_python(fault, "run", case, "-o", tmp_path, *ENDLESS, ranks=3)) as job:
        wait_for((tmp_path / "diagnostics.csv").exists, job)
        ranks = {rank.environ()["OMPI_COMM_WORLD_RANK"]: rank for rank in psutil.Process(job.pid).children()}
        ranks["1"].send_signal(signal.SIGUSR2)
        assert "rank 1: out of memory" in error_line(finish(job, 1))
    assert not psutil.wait_procs(ranks.values(), timeout=30)[1]


@pytest.mark.parametrize(
    ("overrides", "ranks", "cause"),
    [
        (["time.stpe=1"], 2, "time.stpe"),
        (["grid.x.points=2"], 3, "too many ranks"),
        (["grid.x.points=1048576", "grid.y.points=1048576"], 1, "memory"),
    ],
)
def test_a_start_up_fault_changes_nothing(tmp_path, case, overrides, ranks, cause):
    assert cause in error_line(parlep("run", case, "-o", tmp_path / "run", *sets(*overrides), ranks=ranks, status=2))
    assert not list(tmp_path.iterdir())


def test_a_lone_process_shares_no_scratch_folder_with_others(tmp_path, case):
    # Open MPI cannot start where this file stands in for the folder that lone processes share, and race to remove.
    shared = tmp_path / f"ompi.{socket.gethostname().partition('.')[0]}.{os.getuid()}"
    shared.touch()
    parlep("run", case, cwd=tmp_path, env={"TMPDIR": os.fspath(tmp_path)})
    assert set(tmp_path.iterdir()) == {shared, tmp_path / "cloud"}


def test_the_wrong_launcher(tmp_path, case):
    # Cut off from the launcher's process manager, as under another MPI's mpirun, each process starts a world of one.
    cut_off = ("bash", "-c", 'unset "${!PMIX_@}" "${!OMPI_MCA_@}"; exec "$@"', "-")
    assert "wrong launcher" in fails(in_each_rank(command("run", case, "-o", tmp_path, ranks=2), *cut_off), 2)
    without = "import sys; sys.modules['mpi4py'] = None"
    assert "mpi4py is not installed" in fails(after_python(without, "run", case, "-o", tmp_path, ranks=2), 2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("build", "cause"),
    [("PETSc.ScalarType = complex", "complex scalars"), ("PETSc.COMM_WORLD = PETSc.COMM_SELF", "without MPI")],
)
def test_an_unfit_petsc(tmp_path, case, build, cause):
    # Another build takes ten minutes, so the real one is made to describe itself as that one would.
    unfit = f"from mpi4py import MPI; from petsc4py import PETSc; {build}"
    assert cause in fails(after_python(unfit, "run", case, "-o", tmp_path, ranks=2), 2)
    assert not list(tmp_path.iterdir())


def test_a_serial_h5py_writes_slab_by_slab(tmp_path, case):
    wheel = ["install", "--quiet", "--no-deps", "--no-compile", "--only-binary", "h5py", "--target", tmp_path, "h5py"]
    subprocess.run([sys.executable, "-m", "pip", *wheel], check=True)
    serial = {"PYTHONPATH": os.fspath(tmp_path)}
    run = ("run", case, *sets("output.snapshots=0.1"))
    assert parlep(*run, "-o", tmp_path / "turns", ranks=3, env=serial).stderr.count("h5py is serial") == 1
    parlep(*run, "-o", tmp_path / "mpio", ranks=3)
    assert (status_of(tmp_path / "turns")["hdf5"], status_of(tmp_path / "mpio")["hdf5"]) == ("serial", "mpio")
    assert_same_run(tmp_path / "turns", tmp_path / "mpio")
