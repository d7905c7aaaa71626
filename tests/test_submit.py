"""The batch script's text, and the decision to requeue. tests/jobs/test_slurm.py has them on a real Slurm."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import example, given, settings
from hypothesis import strategies as st

from parlep.errors import InputError
from parlep.slurm.launchers import matching_plugin
from parlep.slurm.requeuing import objection
from parlep.slurm.script import Request, batch_script
from parlep.slurm.sequel import sequel_script
from parlep.slurm.watch import Outcome

SHELLISH = st.text(" \t'\"`$(){}[]<>|&;#%!*?~=\\-aψ", min_size=1, max_size=30)


@settings(max_examples=30)
@given(name=SHELLISH.filter(lambda name: "\t" not in name), value=SHELLISH)
@example(name="$(touch ran)", value="\nCASE\ntouch ran\n#SBATCH --hold\r\n")
def test_the_shell_takes_folder_and_case_as_text(tmp_path_factory, name, value):
    home = tmp_path_factory.mktemp("script")
    folder, table = home / name, {"initial": {"psi": value}}
    script = batch_script(tomli_w.dumps(table), folder, Request(2, 60), ["--launcher=srun"])
    shown = script.replace("\nexec ", "\nprintf '%s\\n' ")
    done = subprocess.run(["bash"], input=shown, cwd=home, text=True, capture_output=True, check=True)
    command = [
        sys.executable,
        "-P",
        "-m",
        "parlep",
        "batch",
        "--launcher=srun",
        f"{folder}/job.toml",
        "-o",
        str(folder),
    ]
    assert done.stdout.splitlines() == command
    assert tomllib.loads((folder / "job.toml").read_text()) == table
    assert os.listdir(home) == [name]  # noqa: PTH208


@pytest.mark.parametrize("word", ["a\nb", "a\rb", "a\x1bb"])
def test_control_characters_are_refused_by_name(word):
    with pytest.raises(InputError, match=r"^-o: .*control character"):
        batch_script("", Path("/runs", word), Request(1, 60), [])
    with pytest.raises(InputError, match=r"^SBATCH_OPTIONS: .*control character"):
        batch_script("", Path("/runs"), Request(1, 60, options=[f"--comment={word}"]), [])


@pytest.mark.parametrize(
    ("seconds", "limit", "warning"), [(1, "00:01:00", 5), (601, "00:11:00", 55), (2 * 86400, "48:00:00", 300)]
)
def test_the_limit_is_rounded_up_to_minutes_and_the_warning_fits_it(seconds, limit, warning):
    lines = Request(4, seconds).directives("run")
    assert {f"#SBATCH --time={limit}", f"#SBATCH --signal=B:USR1@{warning}"} <= set(lines)


def stopped(reason):
    return {"status": "stopped", "stop_reason": reason}


@pytest.mark.parametrize(
    ("summary", "facts", "why"),
    [
        (stopped("SIGUSR1"), {}, None),
        (stopped("walltime"), {}, None),
        (stopped("SIGTERM"), {"timed_out": True, "cancelled": True}, None),
        ({}, {"timed_out": True, "cancelled": True}, None),
        ({}, {"timed_out": True, "cancelled": True, "advanced": False}, "no progress"),
        ({}, {"timed_out": True, "cancelled": True, "stop_file": True}, "STOP"),
        ({}, {}, "failed with status 75"),
        ({}, {"exit_status": 0}, "without a summary"),
        ({"status": "failed", "stop_reason": "error"}, {}, "failed"),
        ({"status": "failed", "stop_reason": "error"}, {"timed_out": True}, "failed"),
        (stopped("stop-file"), {}, "STOP"),
        (stopped("stop-file"), {"timed_out": True}, "STOP"),
        (stopped("SIGUSR1"), {"stop_file": True}, "STOP"),
        (stopped("SIGUSR1"), {"cancelled": True}, "cancelled"),
        (stopped("SIGTERM"), {}, "SIGTERM"),
        (stopped("SIGTERM"), {"preempted": True, "advanced": False}, None),
        ({}, {"preempted": True, "cancelled": True}, None),
        (stopped("stop-file"), {"preempted": True}, "STOP"),
        ({"status": "failed", "stop_reason": "error"}, {"preempted": True}, "failed"),
        (stopped("SIGINT"), {}, "SIGINT"),
        (stopped("walltime"), {"advanced": False}, "no progress"),
        (stopped("walltime"), {"requeues_left": 0}, "--max-requeues"),
    ],
)
def test_only_a_run_that_ran_out_of_time_and_advanced_is_requeued(summary, facts, why):
    facts = {"advanced": True, "timed_out": False, "cancelled": False, "stop_file": False, "requeues_left": 1} | facts
    found = objection(Outcome(facts.pop("exit_status", 75), summary, facts.pop("advanced")), **facts)
    assert found is None if why is None else why in found


# The beginnings of MPI_Get_library_version, and the plugins that Slurm's MPI guide gives for each.
@pytest.mark.parametrize(
    ("library", "offered", "plugin"),
    [
        ("Open MPI v4.1.4, package: Debian OpenMPI", "none pmi2 pmix", "pmix"),
        ("Open MPI v4.1.4, package: Debian OpenMPI", "none pmi2", "pmi2"),
        ("MPICH Version: 4.0.2\nMPICH configure: --with-device=ch4:ofi", "none pmi2 pmix", "pmi2"),
        ("MPICH Version: 4.2.0\nMPICH configure: --with-pmix=/usr", "none pmi2 pmix", "pmix"),
        ("MPICH Version: 4.2.0\nMPICH configure: --with-pmix=no", "none pmi2 pmix", "pmi2"),
        ("Intel(R) MPI Library 2021.14 for Linux* OS", "none pmi2 pmix", "pmi2"),
        ("MPI VERSION    : CRAY MPICH version 8.1.28", "cray_shasta none pmi2 pmix", "cray_shasta"),
        ("Intel(R) MPI Library 2021.14 for Linux* OS", "none", None),
        ("", "none pmi2 pmix", None),
    ],
)
def test_sruns_plugin_suits_the_mpi(library, offered, plugin):
    assert matching_plugin(library, offered.split()) == plugin


def test_a_sequel_keeps_the_request_but_is_neither_held_nor_an_array():
    script = """#!/bin/bash
#SBATCH --gres=tmp:1 --hold "--comment=a --hold b"
# a comment

#SBATCH --array 1-4 --exclusive -a1-2 --array=3
module load mpi
#SBATCH --ignored
"""
    assert sequel_script(script, ["parlep", "$(touch ran)"]).splitlines() == [
        "#!/bin/bash",
        '#SBATCH --gres=tmp:1 "--comment=a --hold b"',
        "#SBATCH --exclusive",
        "trap '' USR1",
        "exec parlep '$(touch ran)'",
    ]
