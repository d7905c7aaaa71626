"""Starting MPI, and checking that it sees the processes that the launcher started."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

from parlep.errors import InputError


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher counts them; needs no MPI."""
    if _in_slurm_terminal():
        return 0, 1
    for rank, size in (
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ):
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


def is_first_on_host() -> bool:
    """By the launcher's count; where it gives none, whether this is the first rank of all. Needs no MPI."""
    rank = launched()[0]
    for name in ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID"):
        if rank > 0 and name in os.environ:
            return os.environ[name] == "0"
    return rank == 0


def world() -> Any:
    """MPI's world, or None without mpi4py. Refuses N processes that each believe themselves alone."""
    expected = launched()[1]
    if find_spec("mpi4py") is None:
        if expected > 1:
            raise InputError(
                f"started as {expected} processes, but mpi4py is not installed; "
                "run scripts/setup --cluster, or pip install 'parlep[cluster]'"
            )
        return None
    try:
        mpi = sys.modules.get("mpi4py.MPI") or _start(expected)
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"mpi4py cannot start MPI ({cause}); load your MPI module, or uninstall mpi4py") from None
    if mpi.COMM_WORLD.Get_size() == 1 < expected:
        raise InputError(
            f"wrong launcher: it started {expected} processes, but MPI sees each alone; "
            f"use the mpirun of {mpi.get_vendor()[0]}, which mpi4py is linked to, or srun with a matching --mpi"
        )
    return mpi.COMM_WORLD


def _start(expected: int) -> Any:
    import mpi4py

    # Only the main thread talks to MPI. Asked for mpi4py's default, Open MPI may drop its fastest network layer, UCX.
    if mpi4py.rc.thread_level == "multiple":
        mpi4py.rc.thread_level = "funneled"
    is_alone = expected == 1 and ("PMIX_RANK" not in os.environ or _in_slurm_terminal())
    with _starting_alone() if is_alone else nullcontext():
        from mpi4py import MPI
    return MPI


def _in_slurm_terminal() -> bool:
    """Whether this is a command typed into `srun -n N --pty bash`, which has the variables of one rank among N."""
    env = os.environ
    if "SLURM_PTY_PORT" not in env or env.get("SLURM_PROCID", "0") != "0":
        return False
    if "OMPI_COMM_WORLD_SIZE" in env or "MPI_LOCALNRANKS" in env:  # Open MPI's or Hydra's mpirun was typed there
        return False
    if env.get("SLURM_TASK_PID") == str(os.getpid()):  # srun started this very process
        return False
    import psutil

    try:  # the tasks of an srun that was typed there inherit the port, but have no terminal
        return psutil.Process(int(env["SLURM_TASK_PID"])).terminal() is not None
    except (KeyError, ValueError, psutil.Error):
        return True


@contextmanager
def _starting_alone() -> Iterator[None]:
    """While MPI starts in a lone process, spare it a daemon, a search for networks, and a wait for Slurm's other tasks.

    Open MPI also gets a scratch folder of its own: by default all such processes share one, and one that ends removes
    it from under one that is starting.
    """
    scratch = f"{os.environ.get('TMPDIR') or '/tmp'}/ompi.parlep.{os.urandom(8).hex()}"
    wanted = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_orte_top_session_dir": scratch}
    ours = {name: value for name, value in wanted.items() if name not in os.environ}
    prefixes = ("SLURM_", "PMI_", "PMIX_") if _in_slurm_terminal() else ()
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(prefixes)}
    os.environ.update(ours)
    try:
        yield
    finally:
        os.environ.update(hidden)
        for name in ours:
            del os.environ[name]
