"""The default transform: each block is transformed, visited and transformed back while it is in cache.

Between passes the fields rest half transformed in `work`, of shape (fields, local x, columns), where the columns are
the modes of the later axes. A physical pass takes a few planes of x at a time, and a spectral pass a few columns. So a
sweep goes through memory twice. On several ranks the columns are dealt out in chunks: a chunk is transposed, for all
fields at once, into a small buffer, and back again. No second array of full size is needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from parlep.base.workers import Workers, aligned, padded
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform, Visit, add_up, visit_block

BLOCK_BYTES = 2**20  # about a level-2 cache; smaller blocks lose more to the calls than they gain
CHUNK_COLUMNS = 16  # per rank and transpose, at least: shorter runs are slow to pack, longer ones leave the cache


class _Chunk(NamedTuple):
    columns: slice  # of `work`
    width: int  # how many of them this rank gets
    blocks: list[tuple[slice, slice]]  # each block's columns among those, and its lines


def _ranges(n: int, each: int) -> list[slice]:
    return [slice(start, min(start + each, n)) for start in range(0, n, each)]


class FusedTransform(Transform):
    name = "ducc0"

    def __init__(self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers) -> None:
        super().__init__(layout, dtype, depth, workers)
        real = self.real
        self._pencils = layout.pencils
        self._cuts = layout.pencils.cuts if layout.pencils else (1, 1)
        self._transfers: dict[Any, Any] = {}
        self._last = layout.shape[-1] // 2 + 1 if real else layout.shape[-1]
        later = [np.arange(n) for n in layout.shape[1:-1]] + [np.arange(self._last)[self._share(1, self._last)]]
        self._later_shape = tuple(map(len, later))
        rows, columns = layout.local_shape[0], math.prod(self._later_shape)
        self._work_shape = (rows, padded(columns))
        self._memory = aligned((depth * math.prod(self._work_shape) + columns,), self.spectral_dtype)
        self._work = self._window(depth, 0)[:, :, :columns]
        self._planes = self._work.reshape(depth, rows, *self._later_shape)

        self._plane = self.points // rows
        # The ranks of a cut exchange slab by slab, so all size their slabs from the largest plane among them.
        largest = -(-layout.shape[1] // self._cuts[1]) * math.prod(layout.shape[2:])
        fitting = BLOCK_BYTES // (16 * depth * largest)
        self._slabs = _ranges(rows, max(fitting // 8 * 8, 8 if len(layout.shape) == 2 else max(fitting, 1)))
        lines = max(BLOCK_BYTES // (16 * depth * layout.shape[0]) // 8 * 8, 8)
        self._chunks, mine = self._deal(columns, lines)
        self.spectral_shape = (len(mine), layout.shape[0])
        across = np.unravel_index(mine, self._later_shape)
        self._across = [k[i, None] for k, i in zip(later, across, strict=True)]

        slab_shape = (depth, padded(self._slabs[0].stop * self._plane))
        self._slab_scratch = [aligned(slab_shape, self.dtype) for _ in range(workers.count)]
        line_shape = (depth, padded(min(lines, columns) * layout.shape[0]))
        self._line_scratch = [aligned(line_shape, self.spectral_dtype) for _ in range(workers.count)]
        if self._cuts[0] > 1:
            self._landing = aligned(
                (depth * layout.shape[0] * max(chunk.width for chunk in self._chunks),), self.spectral_dtype
            )
        if self._cuts[1] > 1:
            plane = max(layout.local_shape[1] * self._last, columns)
            self._turning = aligned((2, depth * self._slabs[0].stop * plane), self.spectral_dtype)

    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        return [np.arange(self.layout.shape[0])[None], *(modes[lines] for modes in self._across)]

    def _share(self, cut: int, n: int) -> slice:
        return self._pencils.share(cut, n) if self._pencils else slice(0, n)

    def _window(self, count: int, column: int) -> np.ndarray:
        """A contiguous array of `work`'s padded shape whose rows start at one of its columns."""
        return self._memory[column : column + count * math.prod(self._work_shape)].reshape(count, *self._work_shape)

    def _deal(self, columns: int, lines: int) -> tuple[list[_Chunk], np.ndarray]:
        """The chunks, and the columns that this rank gets from all of them."""
        ranks = self._cuts[0]
        each = columns if ranks == 1 else ranks * max(CHUNK_COLUMNS, lines * self.workers.count)
        starts = range(0, max(columns - ranks, 0) + 1, each)  # the last chunk has a column for every rank
        chunks: list[_Chunk] = []
        mine: list[int] = []
        for start, stop in zip(starts, [*starts[1:], columns], strict=True):
            share, done = range(start, stop)[self._share(0, stop - start)], len(mine)
            blocks = [(part, slice(done + part.start, done + part.stop)) for part in _ranges(len(share), lines)]
            chunks.append(_Chunk(slice(start, stop), len(share), blocks))
            mine += share
        return chunks, np.array(mine)

    def _transpose(self, cut: int, joint: tuple[int, ...], a: np.ndarray, b: np.ndarray, forward: bool) -> None:
        assert self._pencils
        if (cut, joint) not in self._transfers:
            self._transfers[cut, joint] = self._pencils.transfer(cut, joint, a.shape, b.shape)
        transfer, began = self._transfers[cut, joint], perf_counter()
        transfer.forward(a, b) if forward else transfer.backward(b, a)
        self.transpose_seconds += perf_counter() - began

    def _later_axes(self, thread: int, block: np.ndarray, slab: slice, forward: bool) -> None:
        """Transform all axes but x, between a block on the grid and the same planes of `work`."""
        count, rows = len(block), slab.stop - slab.start
        planes = self._planes[:count, slab]
        block = block.reshape(count, rows, *self.layout.local_shape[1:])
        if self._cuts[1] == 1:
            axes = (2, 3)[: block.ndim - 2]
            self._fft(thread, block, planes, axes, True) if forward else self._fft(thread, planes, block, axes, False)
            return
        shapes = (*block.shape[:3], self._last), planes.shape
        a, b = (memory[: math.prod(shape)].reshape(shape) for memory, shape in zip(self._turning, shapes, strict=True))
        self._fft(thread, block, a, (3,), True) if forward else self._fft(thread, planes, b, (2,), False)
        self._transpose(1, (*planes.shape[:3], self._last), a, b, forward)
        self._fft(thread, b, planes, (2,), True) if forward else self._fft(thread, a, block, (3,), False)

    def _each_slab(self, work: Callable[[int, slice], Any]) -> list[Any]:
        if self._cuts[1] > 1:  # these slabs communicate, which only the main thread may do
            return [work(0, slab) for slab in self._slabs]
        return self.workers.map(work, self._slabs)

    def physical(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        def work(thread: int, slab: slice) -> Any:
            points = slice(slab.start * self._plane, slab.stop * self._plane)
            block = self._slab_scratch[thread][:count, : points.stop - points.start]
            if load:
                self._later_axes(thread, block, slab, False)
            result = visit_block(visits, block, points)
            if store:
                self._later_axes(thread, block, slab, True)
            return result

        return add_up(self._each_slab(work))

    def _each_block(self, work: Callable[..., Any], count: int, load: bool, store: bool) -> list[Any]:
        """work(columns, thread, block) for every block, where `columns` is (count, this rank's columns, whole x)."""
        if self._cuts[0] == 1:
            return self.workers.map(partial(work, self._work[:count].swapaxes(1, 2)), self._chunks[0].blocks)
        results, nx = [], self.layout.shape[0]
        for chunk in self._chunks:
            joint = (count, nx, chunk.columns.stop - chunk.columns.start)
            window = self._window(count, chunk.columns.start)
            landing = self._landing[: count * nx * chunk.width].reshape(count, nx, chunk.width)
            if load:
                self._transpose(0, joint, window, landing, True)
            results += self.workers.map(partial(work, landing.swapaxes(1, 2)), chunk.blocks)
            if store:
                self._transpose(0, joint, window, landing, False)
        return results

    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        def work(columns: np.ndarray, thread: int, item: tuple[slice, slice]) -> Any:
            source = columns[:, item[0]]
            block = self._line_scratch[thread][:count, : source.size // count].reshape(source.shape)
            if load:
                self._fft(thread, source, block, (2,), True)
            nx = self.layout.shape[0]
            result = visit_block(visits, block.reshape(count, -1), slice(item[1].start * nx, item[1].stop * nx))
            if store:
                self._fft(thread, block, source, (2,), False)
            return result

        return add_up(self._each_block(work, count, load, store))

    def forward(self, fields: np.ndarray, out: np.ndarray) -> np.ndarray:
        def along_x(columns: np.ndarray, thread: int, item: tuple[slice, slice]) -> None:
            self._fft(thread, columns[:, item[0]], out[:, item[1]], (2,), True)

        self._each_slab(lambda thread, slab: self._later_axes(thread, fields[:, slab], slab, True))
        self._each_block(along_x, len(fields), load=True, store=False)
        return out
