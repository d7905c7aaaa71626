"""`parlep vortices` and `parlep spectrum` on two ranks, beside a job that is still writing."""

import json

import pytest
from launch import command, error_line, finish, parlep, sets, started, wait_for


def test_the_commands_work_on_a_running_job_and_leave_it_alone(tmp_path):
    folder = tmp_path / "run"
    endless = sets(
        "grid.x.points=64", "grid.y.points=64", "time.end=1e6", "output.snapshots=200", "output.diagnostics=200"
    )
    with started(["nice", *command("run", "turbulence", "-o", folder, *endless)]) as job:
        wait_for(lambda: list(folder.glob("snapshots/*.h5")), job)
        found = json.loads(parlep("vortices", folder, "--json", "--time", 0, ranks=2).stdout)
        parts = json.loads(parlep("spectrum", folder, "--json", "--no-plot", ranks=2).stdout)
        (folder / "STOP").touch()
        finish(job, 75)
    assert found["positive"] == found["negative"] != [0]
    assert (folder / "vortices.png").is_file() and not (folder / "spectrum.png").exists()
    first_row = dict(
        zip(*(line.split(",") for line in (folder / "diagnostics.csv").read_text().split()[:2]), strict=True)
    )
    assert parts["occupation"][0] == pytest.approx(float(first_row["charge"]), rel=1e-12)


def test_a_folder_without_snapshots_gets_one_message(tmp_path):
    assert "holds no snapshots" in error_line(parlep("vortices", tmp_path, ranks=2, status=2))
