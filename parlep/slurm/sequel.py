"""Where Slurm refuses to requeue a job, a new job like it goes on with the run."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Sequence

from parlep.slurm.queue import EARLIER_PARTS, Job, sbatch

# What may have been given on sbatch's command line, which Slurm does not keep: each option, and squeue's name for it.
_RECORDED = {
    "--job-name": "Name",
    "--partition": "Partition",
    "--account": "Account",
    "--qos": "QOS",
    "--reservation": "Reservation",
    "--constraint": "Feature",
    "--time": "TimeLimit",
}
_IN_ENVIRONMENT = {
    "--nodes": "SLURM_JOB_NUM_NODES",
    "--ntasks": "SLURM_NTASKS",
    "--ntasks-per-node": "SLURM_NTASKS_PER_NODE",
    "--ntasks-per-socket": "SLURM_NTASKS_PER_SOCKET",
    "--cpus-per-task": "SLURM_CPUS_PER_TASK",
    "--mem": "SLURM_MEM_PER_NODE",
    "--mem-per-cpu": "SLURM_MEM_PER_CPU",
}
# The user's own settings among Slurm's variables. The others describe this job, and would mislead the next.
_SETTINGS = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_MPI_TYPE")
# A word of an #SBATCH line, and the options that concern only a run's first job.
_WORD = r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|\S)+"""
_FIRST_ONLY = re.compile(rf"--hold|-H|--wait|-W|(--array[=\s]|-a)\s*{_WORD}")


def submit_sequel(job: Job, command: Sequence[str]) -> None:
    """Submit `command` with this job's request, environment and working folder, to start when this job has ended."""
    recorded = {option: job.named_field(name) for option, name in _RECORDED.items()}
    recorded |= {option: os.environ.get(name, "") for option, name in _IN_ENVIRONMENT.items()}
    options = [f"{option}={value}" for option, value in recorded.items() if value not in ("", "(null)")]
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _SETTINGS or not name.startswith(("SLURM_", "SBATCH_"))
    }
    environment[EARLIER_PARTS] = str(job.requeues + 1)
    script = sequel_script(job.script(), command)
    sbatch(script, [*options, "--export=ALL", f"--dependency=afterany:{job.id}"], environment)


def sequel_script(script: str, command: Sequence[str]) -> str:
    """The directives of a script, with another command. What the script itself set up lives on in the environment."""
    lines = ["#!/bin/bash"]
    for line in script.splitlines():
        if line.strip() and not line.lstrip().startswith("#"):
            break  # sbatch reads no further either
        if line.startswith("#SBATCH"):
            words = re.findall(rf"(?:(?:--array|-a)\s+)?{_WORD}", line)
            lines.append(" ".join(word for word in words if not _FIRST_ONLY.fullmatch(word)))
    return "\n".join([*lines, "trap '' USR1", f"exec {shlex.join(command)}", ""])
