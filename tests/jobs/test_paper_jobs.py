"""Coupled fields, plots and the paper's experiments, from the command line."""

import signal
import sys

import numpy as np
import pytest
from launch import ROOT, checkpoints, error_line, field, finish, parlep, rows, sets, started, wait_for

MIXTURE = """
[grid]
x = { min = -6, max = 6, points = 35 }
y = { min = -6, max = 6, points = 38 }

[equation]
fields = ["u", "v"]
dispersion = { u = 0.5, v = 0.3 }
drift = { u = [0.4, -0.2], v = [0, 0.3] }
potential = { u = "(x^2 + y^2)/2", v = "(x^2 + 2*y^2)/3" }
interaction = "(n_u^2 + n_v^2)/2 + 2*n_u*n_v"

[initial]
u = "exp(-((x - 0.5)^2 + y^2)/2)"
v = "exp(-(x^2 + y^2)/2 + 0.5*i*y)"

[time]
step = 0.05
end = 0.4

[output]
local_energy = true
"""


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    """A folder with the case, and with its unbroken run on one rank in `whole`."""
    folder = tmp_path_factory.mktemp("mixture")
    (folder / "mixture.toml").write_text(MIXTURE)
    parlep("run", folder / "mixture.toml", "-o", folder / "whole")
    return folder


@pytest.mark.parametrize(("ranks", "tolerance"), [(1, 0), (3, 1e-13)])
def test_two_fields_resume_and_agree_with_an_unbroken_run_on_one_rank(mixture, tmp_path, ranks, tolerance):
    parlep("run", mixture / "mixture.toml", "-o", tmp_path, *sets("time.end=0.2"), ranks=ranks)
    parlep("resume", tmp_path, *sets("time.end=0.4"), ranks=ranks)
    for name in "uv":
        assert np.abs(field(tmp_path, name) - field(mixture / "whole", name)).max() <= tolerance
    for row, expected in zip(rows(tmp_path), rows(mixture / "whole"), strict=True):
        assert row["local_energy_residual"] < 1e-12
        for name in ("time", "energy", "charge_u", "charge_v", "momentum_x", "momentum_y"):
            assert abs(row[name] - expected[name]) <= tolerance


def test_a_case_with_one_axis_is_refused_on_several_ranks(tmp_path):
    result = parlep("run", "two-solitons", "-o", tmp_path / "out", ranks=2, status=2)
    assert "one axis cannot be divided among 2 ranks" in error_line(result)
    assert not (tmp_path / "out").exists()


def test_plot_needs_no_display_and_no_backend(mixture):
    parlep("plot", mixture / "whole", env={"DISPLAY": "", "MPLBACKEND": "absent"})
    assert (mixture / "whole" / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "holds no run" in error_line(parlep("plot", mixture, status=2))


def reproducing(case, folder, *options):
    words = [sys.executable, "-m", "paper", case, "-o", folder, *options]
    return started(words, env={"PYTHONPATH": str(ROOT / "scripts")})


def test_reproduce_prints_a_verdict_draws_the_figures_and_can_keep_its_runs(tmp_path):
    with reproducing("two-solitons", tmp_path) as process:
        table = finish(process).stdout
    assert "4.48898517214" in table
    assert table == (tmp_path / "table.md").read_text()
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "figure-07-two-solitons.png",
        "figure-08-two-solitons.png",
    }
    (last,) = checkpoints(tmp_path / "runs" / "two-solitons-ET4-0.2")
    written = last.stat().st_mtime_ns
    with reproducing("two-solitons", tmp_path, "--resume") as process:
        assert finish(process).stdout.splitlines()[:5] == table.splitlines()[:5]
    assert last.stat().st_mtime_ns == written


def test_reproduce_does_not_judge_a_run_that_was_cut_short(tmp_path):
    run = tmp_path / "runs" / "repulsive-ET2-0.1"
    with reproducing("repulsive", tmp_path) as process:
        wait_for((run / "snapshots" / "000000000.h5").exists, process)
        (run / "STOP").touch()
        table = finish(process, status=1).stdout
    assert "MISSED" in table
    assert "stop-file stopped it" in table


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_reproduce_leaves_no_process_behind(tmp_path, number, status):
    with reproducing("quintic", tmp_path, "-j", "1") as process:
        wait_for((tmp_path / "runs" / "quintic-ET2-0.01" / "diagnostics.csv").exists, process)
        process.send_signal(number)
        assert "Traceback" not in finish(process, status).stderr  # which waits for all that hold its pipes
    assert not (tmp_path / "runs" / "quintic-ST2-0.01").exists()
