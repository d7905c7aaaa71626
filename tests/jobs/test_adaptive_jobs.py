"""A run that follows an accuracy takes the same steps, however it is stopped and killed on the way."""

import shutil

import numpy as np
import pytest
from launch import (
    assert_same_run,
    command,
    field,
    kill,
    newest_checkpoint,
    parlep,
    rows,
    sets,
    started,
    status_of,
    wait_for,
)

ACCURACY = 1e-6
# A quench at t = 1.03 makes the steps land on a jump, and change. Wall time puts checkpoints between any two steps.
ADAPTIVE = sets(
    f"time={{end = 6, accuracy = {ACCURACY}}}",
    "equation.potential=where(t < 1.03, 1, 1.5)*(x^2 + y^2)/2",
    "output={snapshots = 1, checkpoint_walltime = '0.01s'}",
)


@pytest.fixture(scope="module")
def unbroken_and_killed(tmp_path_factory, case):
    place = tmp_path_factory.mktemp("adaptive")
    parlep("run", case, "-o", place / "unbroken", *ADAPTIVE)
    with started(command("run", case, "-o", place / "killed", *ADAPTIVE)) as job:
        wait_for(lambda: newest_checkpoint(place / "killed") > 2, job, pause=0.002)
        kill(job)
    assert newest_checkpoint(place / "killed") < status_of(place / "unbroken")["step"]
    return place / "unbroken", place / "killed"


def test_killed_and_resumed_it_matches_bit_for_bit(unbroken_and_killed, tmp_path):
    unbroken, killed = unbroken_and_killed
    folder = shutil.copytree(killed, tmp_path / "run")
    parlep("resume", folder)
    assert_same_run(folder, unbroken)
    assert len({row["step_size"] for row in rows(folder)}) > 3
    for key in ("error_estimate", "rejected_steps", "warnings"):
        assert status_of(folder)[key] == status_of(unbroken)[key]


def test_resumed_on_three_ranks_it_matches_to_its_accuracy(unbroken_and_killed, tmp_path):
    unbroken, killed = unbroken_and_killed
    folder = shutil.copytree(killed, tmp_path / "run")
    parlep("resume", folder, ranks=3)
    difference = np.linalg.norm(field(folder) - field(unbroken)) / np.linalg.norm(field(unbroken))
    print(f"difference {difference:.1e}")
    assert difference < ACCURACY
    assert status_of(folder)["energy_drift"] < 1e-12
