"""The ranks that share a run. One process without mpi4py is a team of one.

No operation here holds one item for each rank: a rank keeps two copies of its own values, however large the team.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from parlep.base.world import launched, world
from parlep.errors import ParlepError, log

__all__ = ["Team", "launched"]

T = TypeVar("T")

MESSAGE_BYTES = 2**30  # before MPI 4, the length of a message is a 32-bit integer


class Team:
    """An MPI communicator, with the few collective operations that parlep needs."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = world() if comm is None else comm
        self.rank: int = 0 if self.comm is None else self.comm.Get_rank()
        self.size: int = 1 if self.comm is None else self.comm.Get_size()
        self.warnings: list[str] = []

    def sum(self, values: ArrayLike) -> np.ndarray:
        """The sum over ranks, with the same bits on every rank, and in every run on as many ranks."""
        return self._all_reduce(values, np.add) if self.size > 1 else np.asarray(values, float)

    def max(self, values: ArrayLike) -> np.ndarray:
        """The largest over ranks; a NaN on any rank wins."""
        return self._all_reduce(values, np.maximum) if self.size > 1 else np.asarray(values, float)

    def min(self, values: ArrayLike) -> np.ndarray:
        """The least over ranks; a NaN on any rank wins."""
        return self._all_reduce(values, np.minimum) if self.size > 1 else np.asarray(values, float)

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        """Any picklable values, joined in the ranks' order by an associative function such as `min`."""
        return self.comm.allreduce(value, op=combine) if self.size > 1 else value

    def best(self, value: float, payload: T) -> T:
        """The payload of the rank with the largest value. Of equals the first rank wins."""
        return self.reduce((value, payload), lambda first, second: second if second[0] > first[0] else first)[1]

    def broadcast(self, value: T, root: int = 0) -> T:
        """One rank's value."""
        return self.comm.bcast(value, root) if self.size > 1 else value

    def gather(self, block: np.ndarray, where: tuple[slice, ...], shape: tuple[int, ...]) -> np.ndarray | None:
        """On rank 0 the array of this shape, of which each rank has the block at `where`; None elsewhere."""
        comm: Any = self._private if self.size > 1 else None
        if self.rank > 0:
            comm.recv(source=0)  # one rank at a time, or their messages would pile up on rank 0
            comm.send((where, block.shape, block.dtype), 0)
            for piece in _pieces(np.ascontiguousarray(block)):
                comm.Send(piece, 0)
            return None
        whole = np.empty(shape, block.dtype)
        whole[where] = block
        for rank in range(1, self.size):
            comm.send(None, rank)
            where, part_shape, dtype = comm.recv(source=rank)
            part = np.empty(part_shape, dtype)
            for piece in _pieces(part):
                comm.Recv(piece, rank)
            whole[where] = part
        return whole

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
        first = int(self.min(self.size if failure is None else self.rank))
        if first < self.size and (found := self.broadcast(failure, first)) is not None:
            raise found

    def warn(self, message: str) -> None:
        """Log a warning once, not once per rank, and keep it in `warnings`."""
        self.warnings.append(message)
        if self.rank == 0:
            log.warning(message)

    @cached_property
    def ranks_on_host(self) -> int:
        """How many ranks share this one's memory, itself included. Collective at first use."""
        if self.size == 1:
            return 1
        from mpi4py import MPI

        host = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        try:
            return host.Get_size()
        finally:
            host.Free()

    def _all_reduce(self, values: ArrayLike, combine: np.ufunc) -> np.ndarray:
        """Recursive doubling: log2(size) exchanges, after the ranks beyond a power of two have handed in their values.

        MPI's own Allreduce may order its additions by where the ranks run, which changes from one job to the next.
        """
        comm, rank = self._private, self.rank
        mine = np.array(values, float, order="C")
        theirs = np.empty_like(mine)
        core = 1 << (self.size.bit_length() - 1)
        if rank >= core:
            comm.Sendrecv(mine, rank - core, recvbuf=theirs, source=rank - core)
            return theirs
        has_guest = rank + core < self.size
        with np.errstate(all="ignore"):
            if has_guest:
                comm.Recv(theirs, rank + core)
                combine(mine, theirs, out=mine)
            for level in range(core.bit_length() - 1):
                partner = rank ^ (1 << level)
                comm.Sendrecv(mine, partner, recvbuf=theirs, source=partner)
                combine(*((mine, theirs) if rank < partner else (theirs, mine)), out=mine)
        if has_guest:
            comm.Send(mine, rank + core)
        return mine

    @cached_property
    def _private(self) -> Any:
        """A copy of the communicator, so that these messages never meet a user's. All its teams share one."""
        if (copy := self.comm.Get_attr(_copy_key())) is None:
            copy = self.comm.Dup()
            self.comm.Set_attr(_copy_key(), copy)
        return copy


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    """The bytes of a contiguous array, as views that each fit in one message."""
    flat = array.reshape(-1).view(np.uint8)
    return [flat[start : start + MESSAGE_BYTES] for start in range(0, flat.size, MESSAGE_BYTES)]


@cache
def _copy_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, copy: copy.Free())
