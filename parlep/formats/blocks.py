"""Work on one rank's block of a global array, a bounded piece at a time."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

Region = tuple[slice, ...]

# Points in one call to HDF5: far below the 2 GiB at which MPI-IO fails, and small enough to copy.
_CALL_POINTS = 2**20
# Points that are summed at once, and so stay in the cache.
_SUM_POINTS = 2**14


def whole(shape: tuple[int, ...]) -> Region:
    return tuple(slice(0, length) for length in shape)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def pieces(region: Region, most: int = _CALL_POINTS) -> Iterator[tuple[Region, Region]]:
    """Cut a region into pieces of at most `most` points, each given within the region and within the global array."""
    shape = extent(region)
    if 0 in shape:
        return
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    stride = most // math.prod(shape[axis + 1 :])
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], stride):
            cut = slice(start, min(start + stride, shape[axis]))
            inner = (*(slice(index, index + 1) for index in outer), cut, *whole(shape[axis + 1 :]))
            yield inner, tuple(slice(r.start + p.start, r.start + p.stop) for r, p in zip(region, inner, strict=True))


def read_into(out: np.ndarray, source: Any, region: Region) -> None:
    """Fill `out` with a region of an HDF5 dataset or of a mapped array."""
    for inner, outer in pieces(region):
        out[inner] = source[outer]


def weighted_sum(source: Any, region: Region, shape: tuple[int, ...], *, is_block: bool) -> int:
    """A region's share of an array's checksum. The shares of any tiling add up to the same number, modulo 2⁶⁴.

    Every 64-bit word w counts as w xor (w >> 32), times one odd weight for each of its indices, so a change to any one
    word changes the sum. `source` is the region itself if `is_block`, and otherwise the global array.
    """
    words = source.dtype.itemsize // 8
    weights = [_weights(axis, length) for axis, length in enumerate((*shape[:-1], shape[-1] * words))]
    total = 0
    for inner, outer in pieces(region):
        data = source[inner if is_block else outer]
        for local, (*leading, last) in pieces(outer, _SUM_POINTS):
            values = np.ascontiguousarray(data[local]).view("<u8")
            values = (values ^ (values >> 32)) @ weights[-1][last.start * words : last.stop * words]
            for axis in reversed(range(len(leading))):
                values = values @ weights[axis][leading[axis]]
            total += int(values)
    return total % 2**64


def _weights(axis: int, length: int) -> np.ndarray:
    return np.frombuffer(hashlib.shake_128(bytes([axis])).digest(8 * length), "<u8") | 1
