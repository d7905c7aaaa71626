"""Stopped, killed and damaged runs end as an unbroken one does.

PARLEP_KILLS sets how many times a run is killed, on one rank and again on two.
"""

import json
import os
import random
import re
import shutil
import signal
import sys
import time

import numpy as np
import psutil
import pytest
from launch import (
    ROOT,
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
    said_until,
    sets,
    started,
    status_of,
    wait_for,
)

KILLS = int(os.environ.get("PARLEP_KILLS", "3"))
OUTPUT = sets("output.diagnostics=0.03", "output.snapshots=0.05", "output.checkpoints=0.04")
ENDLESS = sets("time.end=1e5")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, case):
    folder = tmp_path_factory.mktemp("unbroken")
    parlep("run", case, "-o", folder, *OUTPUT)
    return folder


@pytest.fixture
def copy(tmp_path, unbroken):
    return shutil.copytree(unbroken, tmp_path / "moved run")


def newest_row(folder):
    path = folder / "diagnostics.csv"
    lines = path.read_text().split("\n")[1:-1] if path.exists() else []
    return int(lines[-1].partition(",")[0]) if lines else 0


def last_rank(job):
    process = psutil.Process(job.pid)
    return process.children()[-1] if job.args[0] == "mpirun" else process


@pytest.mark.parametrize("ranks", [1, 2])
def test_every_kind_of_stop_leaves_no_trace(tmp_path, case, ranks):
    folder = tmp_path / "stopped"
    run = ("run", case, "--resume", "--json", *sets("output.snapshots=0.5"))
    stops = {
        "SIGUSR1": lambda job: job.send_signal(signal.SIGUSR1),
        # mpirun passes on only SIGUSR1, so these go to one rank, and the ranks must agree.
        "SIGTERM": lambda job: last_rank(job).terminate(),
        "SIGINT": lambda job: last_rank(job).send_signal(signal.SIGINT),
        "stop-file": lambda job: (folder / "STOP").touch(),
    }
    step = 0
    for reason, stop in stops.items():
        with started(command(*run, "-o", folder, *ENDLESS, ranks=ranks)) as job:
            wait_for(lambda: newest_row(folder) > step, job)  # noqa: B023
            stop(job)
            result = finish(job, 75)
        summary = json.loads(result.stdout)
        assert summary == status_of(folder)
        assert (summary["status"], summary["stop_reason"], summary["first_step"]) == ("stopped", reason, step)
        assert result.stderr.count("parlep resume") == 1
        step = summary["step"]
        assert newest_checkpoint(folder) == step == rows(folder)[-1]["step"]
    assert not (folder / "STOP").exists()
    for name in ("stopped", "unbroken"):
        parlep(*run, "-o", tmp_path / name, *sets(f"time.end={(step + 5) / 100}"), ranks=ranks)
    assert_same_run(folder, tmp_path / "unbroken")


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_during_start_up_waits_for_a_checkpoint(tmp_path, case, number):
    # Python reports each import, and NumPy's comes long before the first step.
    with started(command("run", case, "-o", tmp_path, *ENDLESS), env={"PYTHONPROFILEIMPORTTIME": "1"}) as job:
        said_until(job, ".*numpy")
        job.send_signal(number)
        finish(job, 75)
    assert [path.name for path in checkpoints(tmp_path)] == ["000000000.h5"]
    assert status_of(tmp_path)["stop_reason"] == number.name


@pytest.mark.timeout(420 + 30 * KILLS)
@pytest.mark.parametrize("ranks", [1, 2])
def test_kills_at_random_moments(tmp_path, case, ranks):
    folder, chance = tmp_path / "killed", random.Random(ranks)
    run = ("run", case, *sets("output.snapshots=0.03", "output.checkpoints=0.02"))
    mid_write = 0
    for count in range(KILLS):
        words, step = (*run, *ENDLESS, "-o", folder) if count == 0 else ("resume", folder), newest_checkpoint(folder)
        with started(command(*words, ranks=ranks)) as job:
            said = said_until(job, r"parlep: (running|resuming)")
            assert f"from t = {step / 100:g} to" in said
            assert "damaged" not in said
            # That line comes just before the folder is tidied, which some kills are to hit. The rest wait for steps.
            if count % 5 != 1:
                wait_for(lambda step=step: newest_checkpoint(folder) > step, job)
            time.sleep(chance.uniform(0, 0.3) ** 2)
            assert job.poll() is None
            kill(job)
        mid_write += any(folder.glob("*/*.partial"))
    print(f"{mid_write} of {KILLS} kills came while an HDF5 file was being written")
    end = sets(f"time.end={(newest_checkpoint(folder) + 5) / 100}")
    assert "damaged" not in parlep("resume", folder, *end, ranks=ranks).stderr
    parlep(*run, *end, "-o", tmp_path / "unbroken", ranks=ranks)
    assert_same_run(folder, tmp_path / "unbroken")
    assert (folder / "snapshots.xdmf").read_text() == (tmp_path / "unbroken/snapshots.xdmf").read_text()


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


def flip(path):
    data = bytearray(path.read_bytes())
    data[data.index(field(path)[-1].tobytes()) + 100] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("damage", [truncate, flip])
def test_a_damaged_checkpoint_falls_back_to_the_older(copy, unbroken, damage):
    damage(checkpoints(copy)[-1])
    assert "000000020.h5: damaged" in parlep("info", copy).stdout
    result = parlep("resume", copy)
    assert result.stderr.count("000000020.h5 is damaged") == 1
    assert status_of(copy)["first_step"] == 16
    assert_same_run(copy, unbroken)


def test_with_no_whole_checkpoint_nothing_is_touched(copy):
    truncate(checkpoints(copy)[0])
    flip(checkpoints(copy)[1])
    before = contents(copy)
    message = error_line(parlep("resume", copy, status=2, ranks=2))
    assert all(part in message for part in ("no checkpoint to resume from", "000000016.h5", "000000020.h5"))
    assert contents(copy) == before


def test_info_falls_back_on_the_checkpoints_when_the_texts_are_spoilt(copy):
    (copy / "status.json").write_text('{"status": "mine"}')
    (copy / "diagnostics.csv").write_text("1,2\n3,4\n")
    assert re.match(r"status +interrupted.*\nprogress +step 20,", parlep("info", copy).stdout)


def test_resuming_on_other_ranks(copy, unbroken):
    flip(checkpoints(copy)[-1])
    (copy / "case.toml").unlink()
    result = parlep("resume", copy, "--json", ranks=3)
    summary = json.loads(result.stdout)
    assert (summary["ranks"], summary["transform"], summary["hdf5"]) == (3, "mpi4py-fft", "mpio")
    assert summary["solver"].startswith("petsc/")
    assert result.stderr.count("is damaged") == result.stderr.count("finished") == 1
    assert abs(field(copy) - field(unbroken)).max() < 1e-12
    assert [row["step"] for row in rows(copy)] == [row["step"] for row in rows(unbroken)]


def test_the_step_and_order_may_change_but_not_the_physics(copy, case, tmp_path):
    before = contents(copy)
    assert "parameters.g" in error_line(parlep("resume", copy, *sets("parameters.g=6", "time.end=1"), status=2))
    assert contents(copy) == before
    parlep("resume", copy, *sets("time.step=0.03", "time.order=8", "time.end=0.32"))
    assert [(row["step"], row["time"]) for row in rows(copy)[-4:]] == [(20 + n, 0.2 + n * 0.03) for n in (1, 2, 3, 4)]
    parlep("run", case, "-o", tmp_path / "fine", *sets("time.order=8", "time.end=0.32"))
    assert abs(field(copy) - field(tmp_path / "fine")).max() < 1e-7


def test_input_files_are_not_needed_again(tmp_path, case):
    x, y = np.ix_(np.linspace(-7, 7, 33, endpoint=False), np.linspace(-8, 8, 50, endpoint=False))
    np.save(tmp_path / "v.npy", (x**2 + y**2) / 2)
    np.save(tmp_path / "psi.npy", np.exp(-((x - 0.5) ** 2 + y**2) / 2 + 0.5j * y) / 2)
    files = sets("equation.potential={file='v.npy'}", "initial.psi={file='psi.npy'}")
    parlep("run", case, "-o", "run", *files, *sets("time.end=0.1"), cwd=tmp_path, ranks=2)
    for path in tmp_path.glob("*.npy"):
        path.unlink()
    parlep("resume", (tmp_path / "run").rename(tmp_path / "moved"), *sets("time.end=0.2"))
    parlep("run", case, "-o", tmp_path / "formulas")
    assert abs(field(tmp_path / "moved") - field(tmp_path / "formulas")).max() < 1e-12


def test_a_folder_made_from_python_resumes_by_the_command(tmp_path, unbroken):
    script = """if True:
        import sys, numpy, parlep
        grid = parlep.Grid(x=(-7, 7, 33), y=(-8, 8, 50))
        equation = parlep.NLS(potential=lambda x, y: (x**2 + y**2) / 2, interaction="2.5*n^2")
        start = lambda x, y: numpy.exp(-((x - 0.5) ** 2 + y**2) / 2 + 0.5j * y) / 2
        parlep.Simulation(grid, equation, step=0.01, initial=start).run(0.1, sys.argv[1])
    """
    with started([sys.executable, "-c", script, tmp_path]) as job:
        finish(job)
    parlep("resume", tmp_path, *sets("time.end=0.2"))
    assert abs(field(tmp_path) - field(unbroken)).max() < 1e-12
    assert [row["step"] for row in rows(tmp_path)] == list(range(21))


def test_a_checkpoint_of_format_version_1_resumes(tmp_path):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(ROOT / "tests/data/checkpoint-v1.h5", tmp_path / "checkpoints/000000005.h5")
    parlep("resume", tmp_path, *sets("time.end=0.5"))
    x, y = np.ix_(2 * np.pi * np.arange(8) / 8, 2 * np.pi * np.arange(6) / 6)
    assert status_of(tmp_path)["first_step"] == 5
    # The fixture is a plane wave, whose frequency is k²/2 + n.
    assert abs(field(tmp_path) - np.exp(1j * (2 * x + y - 3.5 * 0.5))).max() < 1e-9
