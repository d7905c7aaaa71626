"""The ranks that share a run. One process without mpi4py is a team of one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from parlep.errors import InputError, ParlepError, log

T = TypeVar("T")


class Team:
    """An MPI communicator, with the few collective operations that parlep needs."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = _world() if comm is None else comm
        self.rank: int = 0 if self.comm is None else self.comm.Get_rank()
        self.size: int = 1 if self.comm is None else self.comm.Get_size()

    def sum(self, values: ArrayLike) -> np.ndarray:
        """The sum over ranks, with the same bits on every rank and in every run."""
        return self._collect(values).sum(axis=0) if self.size > 1 else np.asarray(values, float)

    def max(self, values: ArrayLike) -> np.ndarray:
        """The largest over ranks; a NaN on any rank wins."""
        return self._collect(values).max(axis=0) if self.size > 1 else np.asarray(values, float)

    def _collect(self, values: ArrayLike) -> np.ndarray:
        mine = np.array(values, float, order="C")
        everyone = np.empty((self.size, *mine.shape))
        self.comm.Allgather(mine, everyone)
        return everyone

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return self.comm.bcast(value) if self.size > 1 else value

    def allgather(self, value: T) -> list[T]:
        return self.comm.allgather(value) if self.size > 1 else [value]

    def barrier(self) -> None:
        if self.size > 1:
            self.comm.Barrier()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank the error that any rank meets in this block, which must not communicate."""
        failure = None
        try:
            yield
        except ParlepError as error:
            failure = error
        for found in self.allgather(failure):
            if found is not None:
                raise found

    def warn(self, message: str) -> None:
        """Log a warning once, not once per rank."""
        if self.rank == 0:
            log.warning(message)


def launched() -> tuple[int, int]:
    """This process's rank and the number of ranks, as the launcher counts them; needs no MPI."""
    for rank, size in (
        ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("PMI_RANK", "PMI_SIZE"),
        ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ):
        if os.environ.get(size, "").isdigit():
            return int(os.environ.get(rank, 0)), int(os.environ[size])
    return 0, 1


@contextmanager
def _starting_alone() -> Iterator[None]:
    """While Open MPI starts in a lone process, spare it a daemon and a search for networks.

    It also gets a scratch folder of its own: by default all such processes share one, and one that ends removes it
    from under one that is starting.
    """
    scratch = f"{os.environ.get('TMPDIR') or '/tmp'}/ompi.parlep.{os.urandom(8).hex()}"
    wanted = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_orte_top_session_dir": scratch}
    ours = {name: value for name, value in wanted.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            del os.environ[name]


def _world() -> Any:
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
        with _starting_alone() if expected == 1 and "PMIX_RANK" not in os.environ else nullcontext():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"mpi4py cannot start MPI ({cause}); load your MPI module, or uninstall mpi4py") from None
    if MPI.COMM_WORLD.Get_size() == 1 < expected:
        raise InputError(
            f"wrong launcher: it started {expected} processes, but MPI sees each alone; "
            f"use the mpirun of {MPI.get_vendor()[0]}, which mpi4py is linked to, or srun with a matching --mpi"
        )
    return MPI.COMM_WORLD
