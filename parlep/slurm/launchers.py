"""The words and the environment that start ranks inside a job."""

from __future__ import annotations

import os
import re
import subprocess
import sys
from collections.abc import Collection

from parlep.slurm.queue import Job, mpi_plugins

LAUNCHERS = ("srun", "mpirun")


def launcher_words(launcher: str, job: Job) -> list[str]:
    if launcher == "mpirun":
        return ["mpirun", *(["-n", job.tasks] if job.tasks else [])]
    offered = mpi_plugins()
    plugin = offered and matching_plugin(mpi_library(), offered)
    return ["srun", "--kill-on-bad-exit", *([f"--mpi={plugin}"] if plugin else [])]


def matching_plugin(library: str, offered: Collection[str]) -> str | None:
    """The plugin of srun through which an MPI, as it describes itself, finds its other ranks."""
    if "CRAY MPICH" in library:
        wanted = ["cray_shasta", "pmi2"]
    elif re.search(r"Open MPI|Spectrum MPI|--with-pmi(=pmix|x(?!=no))", library):
        wanted = ["pmix", "pmi2"]
    else:  # MPICH, and its kin such as Intel MPI and MVAPICH, take PMIx only if built for it
        wanted = ["pmi2"]
    return next((plugin for plugin in wanted if plugin in offered), None) if library else None


def mpi_library() -> str:
    """What the MPI that mpi4py loads says of itself, without being started; empty if there is none."""
    program = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; print(MPI.Get_library_version())"
    words = [sys.executable, "-P", "-c", program]
    return subprocess.run(words, capture_output=True, text=True, errors="replace", check=False).stdout.strip()


def launcher_environment(job: Job) -> dict[str, str]:
    """This process's environment, over defaults. MPIs other than Open MPI ignore its variables."""
    defaults = {
        "SRUN_CPUS_PER_TASK": str(job.threads),  # in some versions srun does not take it over from the job
        "OMPI_MCA_orte_execute_quiet": "1",  # a stop for a requeue needs no page about a failed process
    }
    for prefix in ("OMPI", "PRTE"):  # ranks on a host that is cut off from mpirun end after two minutes, not eight
        defaults |= {f"{prefix}_MCA_oob_tcp_keepalive_time": "60", f"{prefix}_MCA_oob_tcp_keepalive_probes": "3"}
    if job.threads > 1:  # mpirun would tie all threads of a rank to one core
        defaults |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
    # After `sbatch --export=NONE`, srun would hide from the ranks the modules that the script has loaded.
    return defaults | dict(os.environ) | {"SLURM_EXPORT_ENV": "ALL"}
