"""The transform by ducc0: each block is transformed, visited and transformed back while it is in cache.

Between passes the fields rest half transformed in `work`, of shape (fields, local x, columns), where the columns are
the modes of the later axes. A physical pass takes a few planes of x at a time, and a spectral pass a few columns. So a
sweep goes through memory twice. On several ranks the columns are dealt out in chunks: a chunk is transposed, for all
fields at once, into a small buffer, and back again. No second array of full size is needed.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from parlep.base.workers import Workers, aligned, padded
from parlep.transforms.blocks import Blocks
from parlep.transforms.exchange import SLOTS, Memory, Pipeline, ranges
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform, Visit, add_up, visit_block


def _slice(part: range, scale: int = 1) -> slice:
    return slice(part.start * scale, part.stop * scale)


def _shaped(memory: np.ndarray, *shape: int) -> np.ndarray:
    return memory[: math.prod(shape)].reshape(shape)


class FusedTransform(Transform):
    name = "ducc0"

    def __init__(self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers, memory: Memory) -> None:
        super().__init__(layout, dtype, depth, workers)
        self._pencils, self._pipeline = layout.pencils, Pipeline()
        cuts, place = (self._pencils.cuts, self._pencils.place) if self._pencils else ((1, 1), (0, 0))
        self._blocks = blocks = Blocks(layout.shape, cuts[:2], place[:2], self.real, depth)

        def array(name: str, size: int) -> np.ndarray:
            return memory.array(name, size * self.spectral_dtype.itemsize).view(self.spectral_dtype)

        nx, rows, columns = layout.shape[0], layout.local_shape[0], blocks.columns
        self._work_shape = (rows, padded(columns))
        self._memory = array("work", depth * math.prod(self._work_shape) + columns)
        self._work = self._window(depth, 0)[:, :, :columns]
        self._planes = self._work.reshape(depth, rows, *map(len, blocks.later))
        self._plane = self.points // rows

        self._mine = [blocks.own(chunk) for chunk in blocks.chunks]
        self._all_lines = ranges(columns, blocks.lines)
        self._first_lines = np.cumsum([0, *map(len, self._mine)]).tolist()
        self.spectral_shape = (self._first_lines[-1], nx)
        across = np.unravel_index(np.concatenate(self._mine), self._planes.shape[2:])
        self._across = [k.start + i[:, None] for k, i in zip(blocks.later, across, strict=True)]

        planes = len(blocks.slabs[0])
        self._rows = min(blocks.rows, planes * self._plane // layout.shape[-1])
        block_points = self._rows * layout.shape[-1] if cuts[1] > 1 else planes * self._plane
        self._slab_scratch = [aligned((depth, padded(block_points)), self.dtype) for _ in range(workers.count)]
        line_shape = (depth, padded(min(blocks.lines, columns) * nx))
        self._line_scratch = [aligned(line_shape, self.spectral_dtype) for _ in range(workers.count)]
        if cuts[0] > 1:
            size = depth * nx * max(map(len, self._mine))
            landings = min(SLOTS, len(blocks.chunks))
            self._landings = np.split(array("landings", landings * size), landings)
        if cuts[1] > 1:
            size = depth * planes * max(layout.local_shape[1] * blocks.last, columns)
            slots = range(min(SLOTS, len(blocks.slabs)))
            self._turning = [(array(f"slab {slot}", size), array(f"slab landing {slot}", size)) for slot in slots]

    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        return [np.arange(self.layout.shape[0])[None], *(modes[lines] for modes in self._across)]

    def _window(self, count: int, column: int) -> np.ndarray:
        """A contiguous array of `work`'s padded shape whose rows start at one of its columns."""
        return _shaped(self._memory[column:], count, *self._work_shape)

    def _share(self, work: Callable[[int, range], Any], parts: list[range]) -> list[Any]:
        def and_progress(thread: int, part: range) -> Any:
            result = work(thread, part)
            self._pipeline.progress(thread)
            return result

        return self.workers.map(and_progress, parts)

    def physical(
        self,
        visits: Sequence[Visit],
        count: int,
        load: bool = True,
        store: bool = True,
        rows: tuple[int, int] | None = None,
    ) -> list[Any]:
        loaded, stored = rows or (count, count)
        if self._blocks.cuts[1] > 1:
            return self._physical_on_pencils(visits, count, load * loaded, store * stored)
        axes = (2, 3)[: len(self.layout.shape) - 1]

        def work(thread: int, slab: range) -> Any:
            planes, block = self._planes[:count, _slice(slab)], self._slab_scratch[thread][:count]
            block = block[:, : len(slab) * self._plane]
            shaped = block.reshape(count, len(slab), *self.layout.local_shape[1:])
            if load:
                self._fft(thread, planes[:loaded], shaped[:loaded], axes, False)
            result = visit_block(visits, block, _slice(slab, self._plane))
            if store:
                self._fft(thread, shaped[:stored], planes[:stored], axes, True)
            return result

        return add_up(self.workers.map(work, self._blocks.slabs))

    def _physical_on_pencils(self, visits: Sequence[Visit], count: int, loaded: int, stored: int) -> list[Any]:
        """Each slab is transposed between its lines along y and its rows along z. Threads share each of those."""
        slabs, last, sums = self._blocks.slabs, self._blocks.last, []
        (_, ny, nz), own_y, own_z = self.layout.shape, self.layout.local_shape[1], self._planes.shape[3]

        def buffers(index: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            rows, lines = self._turning[index % SLOTS]
            return _shaped(rows, count, len(slabs[index]), own_y, last), _shaped(
                lines, count, len(slabs[index]), ny, own_z
            )

        def exchange(index: int, inward: bool) -> Any:
            assert self._pencils
            moved = loaded if inward else stored
            joint = moved, len(slabs[index]), ny, last
            return self._pencils.start_transpose(1, joint, *buffers(index, moved), not inward)

        def along_y(index: int, forward: bool) -> None:
            moved = stored if forward else loaded
            pair = self._planes[:moved, _slice(slabs[index])], buffers(index, moved)[1]

            def work(thread: int, part: range) -> None:
                self._fft(thread, pair[forward][..., _slice(part)], pair[not forward][..., _slice(part)], (2,), forward)

            self._share(work, ranges(own_z, self._blocks.strips))

        def along_z(index: int) -> None:
            modes, first = buffers(index, count)[0].reshape(count, -1, last), slabs[index].start * self._plane

            def work(thread: int, part: range) -> Any:
                block = self._slab_scratch[thread][:count, : len(part) * nz]
                if loaded:
                    self._fft(thread, modes[:loaded, _slice(part)], block.reshape(count, -1, nz)[:loaded], (2,), False)
                result = visit_block(visits, block, slice(first + part.start * nz, first + part.stop * nz))
                if stored:
                    self._fft(thread, block.reshape(count, -1, nz)[:stored], modes[:stored, _slice(part)], (2,), True)
                return result

            sums.extend(self._share(work, ranges(modes.shape[1], self._rows)))

        around = partial(along_y, forward=False), partial(along_y, forward=True)
        self.transpose_seconds += self._pipeline.run(len(slabs), exchange, along_z, loaded > 0, stored > 0, *around)
        return add_up(sums)

    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        nx, chunks, sums = self.layout.shape[0], self._blocks.chunks, []

        def work(columns: np.ndarray, first: int, thread: int, part: range) -> Any:
            source, block = (
                columns[..., _slice(part)].swapaxes(1, 2),
                self._line_scratch[thread][:count, : len(part) * nx],
            )
            if load:
                self._fft(thread, source, block.reshape(source.shape), (2,), True, lines=True)
            result = visit_block(visits, block, slice((first + part.start) * nx, (first + part.stop) * nx))
            if store:
                self._fft(thread, block.reshape(source.shape), source, (2,), False, lines=True)
            return result

        if self._blocks.cuts[0] == 1:
            return add_up(self.workers.map(partial(work, self._work[:count], 0), self._all_lines))

        def landing(chunk: int) -> np.ndarray:
            return _shaped(self._landings[chunk % SLOTS], count, nx, len(self._mine[chunk]))

        def exchange(chunk: int, inward: bool) -> Any:
            assert self._pencils
            window = self._window(count, chunks[chunk].start)
            return self._pencils.start_transpose(0, (count, nx, len(chunks[chunk])), window, landing(chunk), inward)

        def along_x(chunk: int) -> None:
            columns = landing(chunk)
            parts = ranges(columns.shape[2], self._blocks.lines)
            sums.extend(self._share(partial(work, columns, self._first_lines[chunk]), parts))

        self.transpose_seconds += self._pipeline.run(len(chunks), exchange, along_x, load, store)
        return add_up(sums)
