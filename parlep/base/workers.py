"""Threads within a rank, and the arrays that they work on."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Workers:
    """Shares blocks of work among threads. Results come in the blocks' order, so sums ignore the thread count."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def map(self, work: Callable[[int, T], Any], items: Sequence[T]) -> list[Any]:
        """work(thread, item) for every item."""
        if self._pool is None or len(items) == 1:
            return [work(0, item) for item in items]
        results: list[Any] = [None] * len(items)
        queue = iter(list(enumerate(items)))

        def drain(thread: int) -> None:
            for index, item in queue:
                results[index] = work(thread, item)

        helpers = [self._pool.submit(drain, thread) for thread in range(1, self.count)]
        try:
            drain(0)
        finally:
            for helper in helpers:
                helper.result()
        return results


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def padded(n: int) -> int:
    """A row length from n up that is an odd multiple of 8, so that rows do not compete for the same cache sets."""
    return (-(-n // 8) | 1) * 8
