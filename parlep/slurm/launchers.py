"""The words and the environment that start ranks inside a job."""

from __future__ import annotations

import os

from parlep.slurm.queue import Job, mpi_plugin

LAUNCHERS = ("srun", "mpirun")


def launcher_words(launcher: str, job: Job) -> list[str]:
    if launcher == "mpirun":
        return ["mpirun", *(["-n", job.tasks] if job.tasks else [])]
    plugin = mpi_plugin()
    return ["srun", "--kill-on-bad-exit", *([f"--mpi={plugin}"] if plugin else [])]


def launcher_environment(job: Job) -> dict[str, str]:
    """This process's environment, over defaults. MPIs other than Open MPI ignore its variables."""
    defaults = {
        "SRUN_CPUS_PER_TASK": str(job.threads),  # in some versions srun does not take it over from the job
        "OMPI_MCA_orte_execute_quiet": "1",  # a stop for a requeue needs no page about a failed process
    }
    if job.threads > 1:  # mpirun would tie all threads of a rank to one core
        defaults |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
    # After `sbatch --export=NONE`, srun would hide from the ranks the modules that the script has loaded.
    return defaults | dict(os.environ) | {"SLURM_EXPORT_ENV": "ALL"}
