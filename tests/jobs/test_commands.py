"""The commands as a user meets them."""

import json
import os
import pty
import re
import signal
import termios
import tomllib
from contextlib import suppress
from importlib.metadata import version

import h5py
import pytest
from launch import (
    ROOT,
    checkpoints,
    command,
    error_line,
    finish,
    newest_checkpoint,
    parlep,
    rows,
    sets,
    started,
    status_of,
)

from parlep.cli import COMMANDS

SUMMARY = """status stop_reason step time energy_drift charge_drift iterations_per_step seconds_setup seconds_stepping
    seconds_output seconds_transforms ranks threads transform solver hdf5"""
MANUAL = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("commands", "clusters", "stationary", "analysis"))
ENDLESS = sets("time.end=1e5")


def imported_by(*arguments):
    report = parlep(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    return {line.rpartition("|")[2].strip() for line in report.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["examples"]])
def test_help_imports_nothing_heavy(arguments):
    modules = imported_by(*arguments)
    assert "argparse" in modules
    assert not modules & {"sympy", "llvmlite", "h5py", "mpi4py.MPI", *(["numpy"] if "--help" in arguments else [])}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_option(name):
    options = set(re.findall(r"^  (--?[a-z-]+)", parlep(name, "--help").stdout, re.MULTILINE)) - {"-h"}
    assert f"`parlep {name}" in MANUAL
    assert options <= set(re.findall(r"`(--?[a-z-]+)", MANUAL))


def test_version_and_examples():
    assert parlep("--version").stdout == f"parlep {version('parlep')}\n"
    assert "attractive" in parlep("examples").stdout
    assert "grid" in tomllib.loads(parlep("examples", "trap").stdout)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "COMMAND"),
        (["rnu"], "'run'"),
        (["run", "trap", "--resume", "--overwrite"], "not allowed with"),
        (["run", "trap", "--walltime", "soon"], "--walltime: 'soon'"),
        (["run", "trap", "-o", "/dev/null/run"], "/dev/null is not a folder"),
        (["resume", "."], "holds no run"),
        (["info", "absent"], "holds no run"),
        (["check", "trap", "--ranks", "257"], "too many ranks"),
    ],
)
def test_a_bad_command_line(tmp_path, arguments, cause):
    assert cause in error_line(parlep(*arguments, status=2, cwd=tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_run_from_start_to_info(tmp_path, case):
    # No one can write under this home, not even root.
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), "/dev/null/home")
    result = parlep("run", case, "--json", *sets("time.step=0.05"), cwd=tmp_path, env=homeless)
    folder, summary = tmp_path / "cloud", json.loads(result.stdout)
    assert summary == status_of(folder)
    assert set(SUMMARY.split()) <= set(summary) <= set(re.findall(r"`(\w+)`", MANUAL))
    assert (summary["status"], summary["step"], summary["time"]) == ("finished", 4, 0.2)
    assert summary["energy_drift"] < 1e-13
    assert summary["iterations_per_step"] == sum(row["iterations"] for row in rows(folder)) / 4
    assert "Traceback" not in result.stderr
    assert "--resume" in error_line(parlep("run", case, cwd=tmp_path, status=2))

    parlep("run", folder / "case.toml", "-o", tmp_path / "again")
    assert rows(tmp_path / "again") == rows(folder)
    facts = json.loads(parlep("info", folder, "--json").stdout)
    assert summary.items() <= facts.items()
    assert [(item["step"], item["state"]) for item in facts["checkpoints"]] == [(4, "whole")]
    assert "step 4, t = 0.2 of 0.2 (100%)" in parlep("info", folder).stdout


def test_check_foretells_the_disk_and_starts_no_mpi(tmp_path, case):
    settings = sets("grid.x.points=256", "grid.y.points=200", "time.end=0.02", "output.snapshots=0.01")
    assert "mpi4py.MPI" not in imported_by("check", case)
    report = parlep("check", case, *settings, "--ranks", "4").stdout
    assert re.search(r"most ranks +200\n.*on 4 ranks: fixed-point", report)
    snapshot, checkpoint = re.search(r"3 snapshots of (\S+) kB, up to 3 checkpoints of (\S+) MB", report).groups()
    parlep("run", case, *settings, "-o", tmp_path)
    assert 1e3 * float(snapshot) == pytest.approx((tmp_path / "snapshots/000000002.h5").stat().st_size, rel=0.03)
    assert 1e6 * float(checkpoint) == pytest.approx(checkpoints(tmp_path)[-1].stat().st_size, rel=0.03)


@pytest.mark.parametrize("ranks", [1, 2])
def test_doctor_names_the_stack(ranks):
    report = parlep("doctor", ranks=ranks).stdout
    for part in ("mpi4py-fft", "PETSc", "ducc0", h5py.version.hdf5_version, f"{ranks} rank", "match"):
        assert part in report
    assert report.count("ducc0") == 1


def test_a_terminal_gets_a_bar(tmp_path, case):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with started(command("run", case, "-o", tmp_path, *ENDLESS), stderr=theirs) as job:
        os.close(theirs)
        screen = b""
        while not re.search(rb"\r +0%\|.*\| step [1-9]\d* of 10000000, t = \S+, energy drift \S+, [\d:]+ left", screen):
            screen += os.read(ours, 4096)
            assert len(screen) < 10_000, screen
        job.send_signal(signal.SIGINT)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                screen += more
        finish(job, 75)
    os.close(ours)
    assert b"\nparlep: stopped by SIGINT" in screen


def test_the_run_script_gives_a_log_plain_lines_and_stops_cleanly(tmp_path, case):
    with started([ROOT / "scripts/run", "-n", "2", case, "-o", tmp_path, *ENDLESS]) as job:
        line = next(line for line in job.stderr if line.startswith("parlep: step"))
        assert re.fullmatch(r"parlep: step \d+ of 10000000, t = \S+, energy drift \S+, .* left\n", line)
        job.send_signal(signal.SIGINT)
        finish(job, 75)
    assert status_of(tmp_path)["ranks"] == 2
    assert newest_checkpoint(tmp_path) == rows(tmp_path)[-1]["step"]


def test_overwrite_never_removes_the_cases_own_input(case, tmp_path):
    parlep("run", case, "-o", tmp_path, "--set", "time.end=0.01")
    start = tmp_path / "checkpoints/000000001.h5"
    result = parlep("run", case, "-o", tmp_path, "--overwrite", "--set", f"initial.psi={start}", status=2)
    assert "which the case reads" in error_line(result)
    assert start.exists()
