"""Transposes that run while a rank works on the block before, and the memory that they move."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from parlep.base.workers import aligned
from parlep.transforms.sharing import shared_arrays

SLOTS = 3  # at any time one block arrives, one is worked on and one leaves


def share(n: int, ranks: int, rank: int) -> range:
    """A rank's part of n things, as mpi4py-fft deals them: the first ranks have one more."""
    each, more = divmod(n, ranks)
    return range(rank * each + min(rank, more), (rank + 1) * each + min(rank + 1, more))


def ranges(n: int, each: int) -> list[range]:
    return [range(start, min(start + each, n)) for start in range(0, n, each)]


class Memory:
    """A transform's large arrays. It uses those of a `lender` where they are long enough, and then overwrites them."""

    def __init__(self, lender: "Memory | None" = None) -> None:
        self._arrays: dict[str, np.ndarray] = dict(lender._arrays) if lender else {}
        self._shared: dict[str, list[np.ndarray]] = dict(lender._shared) if lender else {}
        self._used: dict[str, int] = {}

    def array(self, name: str, size: int) -> np.ndarray:
        """So many bytes, which start on a cache line."""
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = aligned((size,), np.uint8)
            self._shared.pop(name, None)
        self._used[name] = size
        return self._arrays[name][:size]

    def unused(self, name: str) -> np.ndarray:
        """The end of a lender's array that this transform leaves alone. It starts on a cache line."""
        if name not in self._used:
            return np.empty(0, np.uint8)
        return self._arrays[name][-(-self._used[name] // 64) * 64 :]

    def shared(self, name: str, size: int, comm: Any) -> list[np.ndarray] | None:
        """Every rank's `array` of this name, if they can reach each other's; else None. Collective."""
        lent = self._shared.get(name)
        if lent is None and name in self._arrays:  # the lender's is private, and a second would cost too much memory
            return None
        if lent is None or len(lent[0]) < size:
            if (lent := shared_arrays(comm, size)) is None:
                return None
            self._shared[name], self._arrays[name] = lent, lent[comm.Get_rank()]
        return lent


def meet(comm: Any) -> float:
    """Wait for the ranks that share their memory with this one. Returns the seconds that it took."""
    began = perf_counter()
    comm.Barrier()
    return perf_counter() - began


def _nothing(block: int) -> None:
    pass


class Pipeline:
    """Takes blocks through an exchange, some work and the exchange back. Block k may use the buffers k % SLOTS."""

    def __init__(self) -> None:
        self._requests: list[Any] = []
        self._seconds = 0.0

    def run(
        self,
        blocks: int,
        exchange: Callable[[int, bool], Any],
        work: Callable[[int], None],
        load: bool,
        store: bool,
        before: Callable[[int], None] = _nothing,
        after: Callable[[int], None] = _nothing,
    ) -> float:
        """`exchange(block, inward)` starts a transpose and returns its request. `before` fills what goes in if there
        is a `load`, and `after` empties what came back if there is a `store`. Returns the seconds spent inside MPI."""
        self._seconds = 0.0
        arriving, leaving = {}, {}
        for block in range(-1, blocks + 1):
            if load and block + 1 < blocks:
                before(block + 1)
                arriving[block + 1] = self._start(exchange, block + 1, True)
            if 0 <= block < blocks:
                if load:
                    self._wait(arriving.pop(block))
                work(block)
                if store:
                    leaving[block] = self._start(exchange, block, False)
            if store and block > 0:
                self._wait(leaving.pop(block - 1))
                after(block - 1)
        return self._seconds

    def progress(self, thread: int) -> None:
        """Most MPIs move a message only inside a call, so the work calls this between its pieces."""
        if thread == 0 and self._requests:
            began = perf_counter()
            for request in self._requests:
                request.Test()
            self._seconds += perf_counter() - began

    def _start(self, exchange: Callable[[int, bool], Any], block: int, inward: bool) -> Any:
        began = perf_counter()
        self._requests.append(exchange(block, inward))
        self._seconds += perf_counter() - began
        return self._requests[-1]

    def _wait(self, request: Any) -> None:
        began = perf_counter()
        request.Wait()
        self._requests = [other for other in self._requests if other is not request]
        self._seconds += perf_counter() - began
