"""The generated transform on a grid of one to three axes, and on its ranks.

A physical pass brings each row of the last axis back from the modes, visits it and sends it on. On three axes a slab of
planes goes through y before and after. A spectral pass does the same with each column along x. So a sweep goes through
memory twice. A transpose brings a few columns at a time into a small buffer, while those before are being worked on.
Ranks of one host skip it: they read and write their columns in each other's memory.
"""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from parlep.base.workers import Workers
from parlep.codegen.passes import Kernel, Pass
from parlep.transforms.exchange import SLOTS, Memory, Pipeline, meet, share
from parlep.transforms.generated.axis import Axis
from parlep.transforms.generated.division import Division, Parcels
from parlep.transforms.generated.lines import PIECES, Lines, Place, Table, Visits
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform, Visit, add_up


def axes_of(shape: tuple[int, ...], dtype: DTypeLike, width: int, boundaries: Sequence[str] = ()) -> tuple[Axis, ...]:
    real = np.zeros(0, dtype).real.dtype
    sides = list(zip(shape, boundaries or ["periodic"] * len(shape), strict=True))

    def axis(place: Literal["first", "middle", "last"], side: tuple[int, str]) -> Axis:
        return Axis(side[0], place, real, width, side[1])

    first, *middle, last = sides if len(sides) > 1 else ((1, "periodic"), *sides)
    return axis("first", first), *(axis("middle", side) for side in middle), axis("last", last)


def _columns(parcels: Parcels, points: np.ndarray) -> Place:
    """The columns of one chunk, given the addresses of the first one's points."""
    return Place(Table(points), Table(np.arange(parcels.group) * parcels.column_bytes), parcels.row_bytes)


@cache
def _copying(count: int, inward: bool, dtype: np.dtype, grain: int) -> Pass:
    line = "block[{0}] = stack[{0}]" if inward else "stack[{0}] = block[{0}]"
    kernel = Kernel("copy", "Between the block and a stack.", map(line.format, range(count)))
    return Pass(kernel, dtype, {"stack": np.empty((0, 0), dtype)}, {}, grain)


class _Slab:
    """The buffers in which a slab of planes turns between lines along y and rows along z."""

    def __init__(self, division: Division, memory: Memory, index: int) -> None:
        parcels, rank = division.along_y, division.place[1]
        self.home = memory.array(f"slab {index}", parcels.home_bytes)
        self.landing = memory.array(f"slab landing {index}", parcels.landing_bytes)
        planes = np.arange(parcels.planes)[:, None] * parcels.plane_bytes
        strips = np.arange(len(division.strips)) * parcels.column_bytes
        rows = parcels.home_points(rank)
        points = parcels.landed_points(rank, self.home.ctypes.data, self.landing.ctypes.data)
        self.along_y = Place(Table(points), Table(planes + strips), parcels.row_bytes)
        self.along_z = Place(
            Table(self.home.ctypes.data + parcels.home_columns()), Table(planes + rows), parcels.row_bytes
        )


class GeneratedTransform(Transform):
    """Complex fields on axes whose sizes are products of 2, 3 and 5.

    `width` must divide the last size, and so must its square if that axis has walls.
    """

    name = "generated"

    def __init__(
        self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers, memory: Memory, width: int
    ) -> None:
        super().__init__(layout, dtype, depth, workers)
        self._axes = axes_of(layout.shape, dtype, width, layout.boundaries)
        self._pencils, self._pipeline = layout.pencils, Pipeline()
        cuts, place = (self._pencils.cuts, self._pencils.place) if self._pencils else ((1, 1), (0, 0))
        self.division = division = Division(self._axes, cuts[:2], place[:2], depth, int(layout.team.max(workers.count)))
        progress = self._pipeline.progress if self._pencils else None
        self._lines = [Lines(axis, depth, workers, progress) for axis in self._axes]
        self.spectral_shape = len(division.columns), self._lines[0].numbers
        self.grain = math.gcd(self._lines[0].numbers, self._lines[-1].numbers)

        parcels = division.along_x_in_place
        self._homes = None
        if self._pencils and parcels.ranks > 1:
            self._homes = memory.shared("work", parcels.home_bytes, self._pencils.along(0))
        parcels = parcels if self._homes else division.along_x
        self._home = memory.array("work", parcels.home_bytes)
        home = self._home.ctypes.data
        if self._homes:
            points = parcels.shared_points(place[0], [each.ctypes.data for each in self._homes])
            self._columns = [_columns(parcels, points)]
        else:
            self._prepare_landings(memory)

        offsets, rows = parcels.home_columns(), parcels.home_points(place[0])
        if len(self._axes) == 2:
            self._planes = Place(Table(home + offsets), Table(rows), parcels.row_bytes)
        else:
            strips = len(division.strips)
            by_strip = Table(home + np.resize(offsets, (strips + 1, layout.shape[1])))
            self._planes = Place(by_strip, Table(np.repeat(rows, strips)), parcels.row_bytes, period=strips)
            turning = cuts[1] > 1
            self._slab_threads = not turning and len(division.slabs) >= PIECES * workers.count
            buffers = min(SLOTS, len(division.slabs)) if turning else workers.count if self._slab_threads else 1
            self._slabs = [_Slab(division, memory, index) for index in range(buffers)]

    def _prepare_landings(self, memory: Memory) -> None:
        division, parcels, rank = self.division, self.division.along_x, self.division.place[0]
        landings = memory.array("landings", division.landings * parcels.landing_bytes)
        self._landings = np.split(landings, division.landings)
        points = [parcels.landed_points(rank, self._home.ctypes.data, each.ctypes.data) for each in self._landings]
        self._columns = [_columns(parcels, each) for each in points]
        own = share(parcels.points, parcels.ranks, rank)
        self._own_points = slice(own.start, own.stop)
        self._own_addresses = points[0][self._own_points]

    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        x, *middle, last = self._axes
        mine = self.division.columns[lines]
        strip, y = np.divmod(np.arange(mine.start, mine.stop, mine.step), math.prod(axis.n for axis in middle))
        along_last = np.tile(last.modes[self.division.strips.start + strip], x.n)
        modes = [np.repeat(x.modes, x.width)[None], *(axis.modes[y, None] for axis in middle), along_last]
        return modes[-len(self.layout.shape) :]

    @property
    def seconds(self) -> float:
        """Compiled kernels run inside the transform, so their time is in this."""
        driving = sum(sum(lines.seconds) for lines in self._lines)
        return super().seconds + driving / self.workers.count

    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        what = self._checked(visits, count, load * count, store * count)
        parcels, mine = self.division.along_x, self.spectral_shape[0]
        if parcels.ranks == 1:
            return add_up(self._lines[0].visit(what, self._columns[0], mine, 0))
        if self._homes:
            return self._spectral_in_place(what)
        sums: list[Any] = []
        chunk_bytes = parcels.ranks * parcels.parcel_bytes

        def exchange(chunk: int, inward: bool) -> Any:
            home, landing = self._home[chunk * chunk_bytes : (chunk + 1) * chunk_bytes], self._landings[chunk % SLOTS]
            return self._exchange(0, parcels, count, home, landing, to_landing=inward)

        def work(chunk: int) -> None:
            place, first = self._columns[chunk % SLOTS], chunk * parcels.group
            place.vectors.entries[self._own_points] = self._own_addresses + chunk * chunk_bytes
            lines = min(parcels.group, mine - first)
            sums.extend(self._lines[0].visit(what, place, lines, first, batch=self.division.batch))

        self.transpose_seconds += self._pipeline.run(parcels.chunks, exchange, work, load, store)
        return add_up(sums)

    def _spectral_in_place(self, what: Visits) -> list[Any]:
        assert self._pencils
        comm = self._pencils.along(0)
        self.transpose_seconds += meet(comm)
        sums = self._lines[0].visit(what, self._columns[0], self.spectral_shape[0], 0, batch=self.division.batch)
        self.transpose_seconds += meet(comm)
        return add_up(sums)

    def physical(
        self,
        visits: Sequence[Visit],
        count: int,
        load: bool = True,
        store: bool = True,
        rows: tuple[int, int] | None = None,
    ) -> list[Any]:
        loaded, stored = rows or (count, count)
        what = self._checked(visits, count, load * loaded, store * stored)
        if len(self._axes) == 2:
            return add_up(self._lines[1].visit(what, self._planes, self.division.rows, 0))
        slabs, parcels = self.division.slabs, self.division.along_y
        strips, own_y = len(self.division.strips), self.layout.local_shape[1]
        sums: list[list[Any]] = [[] for _ in slabs]

        def along_y(index: int, inward: bool, thread: int | None = None) -> None:
            outer = self._planes._replace(first=slabs[index].start * strips)
            inner = self._slab(index, thread).along_y
            self._lines[1].move(outer, inner, len(slabs[index]) * strips, loaded if inward else stored, inward, thread)

        def along_z(index: int, thread: int | None = None) -> None:
            place, planes = self._slab(index, thread).along_z, slabs[index]
            sums[index] = self._lines[2].visit(what, place, len(planes) * own_y, planes.start * own_y, thread)

        def whole(thread: int | None, index: int) -> None:
            if load:
                along_y(index, True, thread)
            along_z(index, thread)
            if store:
                along_y(index, False, thread)

        def exchange(index: int, inward: bool) -> Any:
            slab, moved = self._slab(index, None), loaded if inward else stored
            return self._exchange(1, parcels, moved, slab.home, slab.landing, to_landing=not inward)

        if parcels.ranks > 1:
            around = partial(along_y, inward=True), partial(along_y, inward=False)
            self.transpose_seconds += self._pipeline.run(len(slabs), exchange, along_z, load, store, *around)
        elif self._slab_threads:
            self.workers.map(whole, range(len(slabs)))
        else:
            for index in range(len(slabs)):
                whole(None, index)
        return add_up([block for slab in sums for block in slab])

    def _copy(self, stack: np.ndarray, inward: bool) -> Visit:
        """Compiled, so that the whole pass is: blocks for Python are too large for the cache."""
        flat = stack.reshape(len(stack), -1)
        if flat.dtype != self.dtype or flat.shape[1] != self.points or not flat.flags.c_contiguous:
            return super()._copy(stack, inward)
        return _copying(len(flat), inward, self.dtype, self.grain).on("stack", flat)

    def _checked(self, visits: Sequence[Visit], count: int, load: int, store: int) -> Visits:
        """Compiled code checks no bounds, so what would take it past its arrays is refused here."""
        what = Visits(visits, count, load, store)
        if max(count, load, store) > self.depth or any(kernel.types.block != self.dtype for kernel in what.kernels):
            raise ValueError(f"this transform lends at most {self.depth} rows, and only to passes for {self.dtype}")
        return what

    def _slab(self, index: int, thread: int | None) -> _Slab:
        return self._slabs[index % len(self._slabs) if thread is None else thread]

    def _exchange(
        self, cut: int, parcels: Parcels, rows: int, home: np.ndarray, landing: np.ndarray, to_landing: bool
    ) -> Any:
        assert self._pencils
        return self._pencils.start_parcels(cut, home, landing, parcels.depth, parcels.row_bytes, rows, to_landing)
