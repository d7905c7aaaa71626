"""Runs an axis's driver over many lines: shares them among threads, makes the visits, and adds up their sums."""

from array import array
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from parlep.base.workers import Workers, aligned, padded
from parlep.codegen.passes import Pass
from parlep.transforms.exchange import ranges
from parlep.transforms.generated.axis import Axis
from parlep.transforms.generated.driver import Driver, Job
from parlep.transforms.transform import Visit, visit_block

KERNEL_POINTS = 512  # in a compiled block, at least: enough to hide the cost of a call
PYTHON_BYTES = 2**20  # in a block that Python visits: smaller ones lose more to the calls than they gain in cache
PIECES = 4  # per thread, so that threads finish together and messages move meanwhile
PIECE_POINTS = 2**14  # at least: fewer are done before another thread wakes


class Table:
    """Addresses or offsets, in the form that the driver reads."""

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = np.resize(entries.astype(np.int64).ravel(), 2 * entries.size + 16)
        self.address = self.entries.ctypes.data


class Place(NamedTuple):
    """Vector i of line j of row r is at vectors[i] + lines[j] + r·row. See `Job` for the `period`."""

    vectors: Table
    lines: Table
    row: int
    first: int = 0  # of the `lines`, that which is line 0
    period: int = 1

    def words(self) -> tuple[int, int, int]:
        return self.vectors.address, self.lines.address + 8 * self.first, self.row


class Visits:
    """What one pass does to `rows` rows, of which it will `load` and `store` so many, and the sums so far."""

    def __init__(self, visits: Sequence[Visit], rows: int, load: int, store: int) -> None:
        self.visits, self.rows, self.load, self.store = visits, rows, load, store
        self.kernels = [visit for visit in visits if isinstance(visit, Pass)]
        self.compiled = len(self.kernels) == len(visits)
        self.parts, words, self.sums = [], [], 0
        for kernel in self.kernels:
            words += [kernel.address, kernel.arguments, 8 * self.sums]
            self.parts.append(slice(self.sums, self.sums + kernel.sums))
            self.sums += kernel.sums
        self.words = array("q", words)  # NumPy takes longer to make an array and to give its address


class Lines:
    """The lines along one axis. With a `thread` its methods use that one, and else all.

    On several ranks, `progress` is called between pieces of the work.
    """

    def __init__(self, axis: Axis, depth: int, workers: Workers, progress: Callable[[int], None] | None) -> None:
        self._driver, self._workers, self._progress = Driver(axis, workers.count), workers, progress
        self.numbers = axis.length * axis.width
        self.seconds = [0.0] * workers.count
        """In the driver, and so with the kernels that it calls."""
        dtype = np.promote_types(axis.real, np.complex64)
        self._kernel_lines = -(-KERNEL_POINTS // self.numbers)
        self._python_lines = max(PYTHON_BYTES // (depth * self.numbers * dtype.itemsize), self._kernel_lines)
        if axis.place != "middle":
            shape = depth, padded(self._python_lines * self.numbers)
            self._blocks = [aligned(shape, dtype) for _ in range(workers.count)]
            self._block_places = [(block.ctypes.data, 0, block.strides[0]) for block in self._blocks]

    def _drive(self, thread: int, job: Job) -> None:
        began = perf_counter()
        self._driver(thread, job)
        self.seconds[thread] += perf_counter() - began

    def _share(self, work: Callable[[int, range], Any], pieces: list[range], thread: int | None) -> list[Any]:
        def and_progress(thread: int, piece: range) -> Any:
            result = work(thread, piece)
            if self._progress:
                self._progress(thread)
            return result

        if thread is None and len(pieces) > 1:
            return self._workers.map(and_progress, pieces)
        return [work(thread or 0, piece) for piece in pieces]

    def _pieces(self, lines: int, rows: int, thread: int | None) -> list[range]:
        """Ranges of whole blocks."""
        if thread is not None or (self._workers.count == 1 and not self._progress):
            return [range(lines)]
        each = max(-(-lines // (PIECES * self._workers.count)), -(-PIECE_POINTS // (rows * self.numbers)))
        return ranges(lines, -(-each // self._kernel_lines) * self._kernel_lines)

    def move(self, outer: Place, inner: Place, lines: int, rows: int, inward: bool, thread: int | None) -> None:
        """Transform lines of the middle axis from one place to the other."""
        places = *outer.words(), *inner.words()

        def work(thread: int, piece: range) -> None:
            blocks = piece.start, piece.stop, len(piece)
            self._drive(thread, Job(*places, rows * inward, rows * (not inward), *blocks, period=outer.period))

        self._share(work, self._pieces(lines, rows, thread), thread)

    def visit(
        self, visits: Visits, outer: Place, lines: int, first: int, thread: int | None = None, batch: int | None = None
    ) -> list[Any]:
        """Visit lines that are this rank's from `first` on. Returns lists of the visits' sums, for `add_up`.

        Those have the bits that a call for each `batch` of lines would give.
        """
        if lines <= 0:
            return []
        batch = batch or lines
        if batch < lines and batch % self._kernel_lines:  # a compiled block would lie in two batches
            results = []
            for part in ranges(lines, batch):
                moved = outer._replace(first=outer.first + part.start)
                results += self.visit(visits, moved, len(part), first + part.start, thread)
            return results
        place, rows, start = outer.words(), visits.rows, first * self.numbers

        def in_python(thread: int, piece: range) -> list[Any]:
            job = Job(*place, *self._block_places[thread], 0, 0, piece.start, piece.stop, len(piece))
            if visits.load:
                self._drive(thread, job._replace(load=visits.load))
            where = slice(start + piece.start * self.numbers, start + piece.stop * self.numbers)
            results = visit_block(visits.visits, self._blocks[thread][:rows, : where.stop - where.start], where)
            if visits.store:
                self._drive(thread, job._replace(store=visits.store))
            return results

        if not visits.compiled:
            blocks = [
                part[at : at + self._python_lines]
                for part in ranges(lines, batch)
                for at in range(0, len(part), self._python_lines)
            ]
            return self._share(in_python, blocks, thread)

        # A row of sums for each block, so that their total does not depend on which thread took which.
        row = 8 * visits.sums
        sums = array("d", bytes(-(-lines // self._kernel_lines) * row))
        kernels, address = (visits.words.buffer_info()[0], len(visits.kernels)), sums.buffer_info()[0]

        def compiled(thread: int, piece: range) -> None:
            blocks = piece.start, piece.stop, self._kernel_lines, start
            totals = address + piece.start // self._kernel_lines * row, row
            inner = self._block_places[thread]
            self._drive(thread, Job(*place, *inner, visits.load, visits.store, *blocks, *kernels, *totals))

        self._share(compiled, self._pieces(lines, rows, thread), thread)
        if not row:
            return [[np.empty(0) for _ in visits.parts]]
        by_block = np.frombuffer(sums).reshape(-1, visits.sums).T.copy()  # NumPy adds pairwise along a contiguous axis
        each = -(-batch // self._kernel_lines)
        totals = [by_block[:, at : at + each].sum(axis=1) for at in range(0, by_block.shape[1], each)]
        return [[total[part] for part in visits.parts] for total in totals]
