"""What parlep asks of Slurm's commands."""

from __future__ import annotations

import os
import re
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

from parlep.base.checks import duration
from parlep.errors import InputError, ParlepError, log

# Seconds to wait before each try; a busy controller drops requests.
_PAUSES = (0, 1, 4)
# In a job that another has submitted as its sequel, this variable counts the parts of the run before it.
EARLIER_PARTS = "PARLEP_EARLIER_PARTS"


def sbatch(script: str, options: Sequence[str], environment: Mapping[str, str] | None = None) -> None:
    """Submit a script. What sbatch has to say, the job's number above all, reaches the user as it is."""
    try:
        done = subprocess.run(["sbatch", *options], input=os.fsencode(script), env=environment, check=False)
    except OSError as error:
        raise InputError(
            f"cannot start sbatch ({error.strerror}); submit on a cluster's login node, "
            "or print the script with --dry-run"
        ) from None
    if done.returncode != 0:
        raise InputError("sbatch failed for the reason above; options for it go after --, as in -- --account=NAME")


def mpi_plugins() -> set[str] | None:
    """What srun's --mpi offers; None where the user or the site has chosen one, so that srun needs no telling."""
    if "SLURM_MPI_TYPE" in os.environ:
        return None
    if not re.search(r"^MpiDefault\s*=\s*(none|\(null\))", _ask("scontrol", "show", "config"), re.MULTILINE):
        return None
    return set(re.findall(r"\w+", _ask("srun", "--mpi=list")))


class Job:
    """The batch job that this process is part of."""

    def __init__(self) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise InputError("this is not a Slurm job; use `parlep submit`, or call `parlep batch` in a batch script")
        # One task of an array bears the number of the whole array, which scontrol would requeue as a whole.
        array, task = os.environ.get("SLURM_ARRAY_JOB_ID"), os.environ.get("SLURM_ARRAY_TASK_ID")
        self.id = f"{array}_{task}" if array and task else os.environ["SLURM_JOB_ID"]
        self.requeues = int(os.environ.get("SLURM_RESTART_COUNT", 0)) + int(os.environ.get(EARLIER_PARTS, 0))
        self.tasks = os.environ.get("SLURM_NTASKS")
        self.threads = int(os.environ.get("SLURM_CPUS_PER_TASK", 1))

    def seconds_left(self) -> float | None:
        """None if the job has no limit, or Slurm does not tell."""
        try:
            left = self._field("%L")
        except ParlepError as error:
            log.warning(f"{error}; only the warning signal will stop the run in time")
            return None
        with suppress(InputError):
            return duration(left, "time left")
        return None

    def timed_out(self) -> bool:
        return self._field("%r") == "TimeLimit"

    def is_running(self) -> bool:
        return self._field("%T") == "RUNNING"

    def is_preempted(self) -> bool:
        """Whether the job is in the grace time that Slurm gives it before another takes its nodes."""
        return self.named_field("PreemptTime")[:1].isdigit() and self.is_running()

    def may_requeue(self) -> bool:
        return self.named_field("Requeue") != "0"

    def script(self) -> str:
        return _ask("scontrol", "write", "batch_script", os.environ["SLURM_JOB_ID"], "-")

    def requeue(self) -> None:
        _ask("scontrol", "requeue", self.id)

    def named_field(self, name: str) -> str:
        """One of the fields of squeue's --Format, at its full width."""
        return self._squeue(f"--Format={name}:4096")

    def _field(self, code: str) -> str:
        return self._squeue(f"--format={code}")

    def _squeue(self, option: str) -> str:
        answer = _ask("squeue", "--noheader", "--states=all", f"--jobs={self.id}", option)
        return answer.strip().rpartition("\n")[2]


def _ask(*command: str) -> str:
    """All that a command prints, on either stream: srun's version decides which one its list of plugins takes."""
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            done = subprocess.run(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace", check=False
            )
        except OSError as error:
            raise InputError(f"cannot start {command[0]} ({error.strerror}); put Slurm's commands on PATH") from None
        if done.returncode == 0:
            return done.stdout
    raise ParlepError(f"`{' '.join(command)}` failed: {' '.join(done.stdout.split())}")
