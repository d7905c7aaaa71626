"""What `parlep submit` settles before the queue. No sbatch is on these tests' PATH."""

import os
import sys
from pathlib import Path

import pytest
from launch import contents, error_line, finish, parlep, sets, started

REQUEST = ("--ntasks", 2, "--time", "1h")


@pytest.fixture
def submit(case, tmp_path):
    env = {"PATH": str(tmp_path), "SLURM_CONF": os.devnull}
    return lambda *words, status=2: parlep("submit", case, *REQUEST, *words, status=status, cwd=tmp_path, env=env)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--time", "soon"), "--time: 'soon'"),
        (("--nodes", 3), "--nodes: must be a whole number from 1 to 2"),
        (("--launcher", "sun"), "did you mean 'srun'"),
        (("other.toml",), "'other.toml' is not an option for sbatch"),
        (("--", "--array=1-3"), "one case in one folder"),
        (("--ntasks", 34), "too many ranks"),
        (sets("time.order=3"), "time.order"),
        (sets("initial.psi=absent.h5"), "absent.h5: cannot be read"),
        ((), "cannot start sbatch"),
    ],
)
def test_a_job_that_cannot_work_is_refused(submit, tmp_path, words, cause):
    assert cause in error_line(submit(*words))
    assert not list(tmp_path.iterdir())


def test_a_folder_is_taken_only_for_more_of_the_same_run(submit, case, tmp_path):
    parlep("run", case, cwd=tmp_path)
    before = contents(tmp_path)
    assert "parameters.g" in error_line(submit(*sets("parameters.g=6")))
    assert "end = 3" in submit(*sets("time.end=3"), "--dry-run", status=0).stdout
    assert contents(tmp_path) == before


def test_a_dry_run_writes_nothing_and_starts_no_mpi(case, tmp_path):
    program = "import sys; from parlep.cli import main; sys.exit(main() or 'mpi4py.MPI' in sys.modules)"
    words = [sys.executable, "-c", program, "submit", case, *map(str, REQUEST), "--dry-run", "--", "-p", "long"]
    with started(words, cwd=tmp_path) as process:
        script = finish(process).stdout
    assert {"#SBATCH --ntasks=2", "#SBATCH --job-name=cloud", "#SBATCH -p long"} <= set(script.splitlines())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("pace", ["time.step=0.01", "time.accuracy=1e-8"])
def test_a_large_job_is_advised_before_the_queue(submit, pace):
    large = sets(pace, "grid.x.points=65536", "grid.y.points=65536", "time.end=1e4", "output.snapshots=0.01")
    said = submit(*large, "--ntasks", 4096, "--dry-run", status=0).stderr
    assert "--ntasks 128 --threads 32" in said
    assert "will fail when the disk is full" in said


def test_batch_needs_a_job(case):
    with started(["env", "-u", "SLURM_JOB_ID", Path(sys.executable).with_name("parlep"), "batch", case]) as process:
        assert "not a Slurm job" in error_line(finish(process, 2))
