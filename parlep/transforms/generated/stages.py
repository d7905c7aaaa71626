"""Writes the transform of one line, forward or backward.

The first stage reads the line where it lies, and the last writes it where it is wanted, so nothing is merely copied.
The stages between work in place on a scratch line that stays in cache. A backward transform is the forward one's
stages in reverse.
"""

from collections.abc import Iterable
from functools import partial
from typing import Protocol

from parlep.transforms.generated.axis import Axis
from parlep.transforms.generated.vectors import I64, Lazy, Value, Vector, Writer

LEVEL_1_BYTES = 2**14  # half of the smallest usual cache; longer transforms are finished part by part
ALIASING_BYTES = 2**12  # addresses so far apart compete for one set of that cache
CACHE_LINE = 64


Outputs = Iterable[tuple[int, Vector]]
"""Vectors with their places, in the order in which they are ready."""


def _in_order(values: Outputs) -> list[Lazy]:
    ready = dict(values)
    return [partial(ready.__getitem__, q) for q in range(len(ready))]


class Storage(Protocol):
    """A line of vectors. The position is a variable and the offset a constant."""

    def read(self, position: Value, offset: int) -> Vector: ...

    def write(self, position: Value, offset: int, value: Vector) -> None: ...


class Interleaved:
    """Contiguous complex numbers, as kernels and NumPy see them."""

    def __init__(self, writer: Writer, base: Value) -> None:
        self._writer, self._base = writer, base

    def _address(self, position: Value, offset: int) -> Value:
        w = self._writer
        return w.at(w.at(self._base, position, w.axis.vector_bytes), offset, w.axis.vector_bytes)

    def read(self, position: Value, offset: int) -> Vector:
        return self._writer.separate(self._writer.load(self._address(position, offset)))

    def write(self, position: Value, offset: int, value: Vector) -> None:
        self._writer.store(self._address(position, offset), self._writer.interleave(value))


class Scattered:
    """Vectors at base + table[position]. They may lie in several arrays, such as the messages of several ranks."""

    def __init__(self, writer: Writer, base: Value, table: Value) -> None:
        self._writer, self._base, self._table = writer, base, table

    def address(self, position: Value, offset: int) -> Value:
        w = self._writer
        return w.at(self._base, w.word(w.at(self._table, position, 8), offset))

    def read(self, position: Value, offset: int) -> Vector:
        return self._writer.load(self.address(position, offset))

    def write(self, position: Value, offset: int, value: Vector) -> None:
        self._writer.store(self.address(position, offset), value)


class Scratch(Scattered):
    """Contiguous vectors, with a gap after every few if a butterfly's points would otherwise share a cache set."""

    def __init__(self, writer: Writer, base: Value) -> None:
        self._writer, self._base, axis = writer, base, writer.axis
        spans = (axis.span(stage) for stage in range(len(axis.radices) + 1))
        run = next(span for span in spans if span * axis.vector_bytes <= ALIASING_BYTES)
        self._run = run if run % max(axis.width, 8) == 0 and run < axis.length else 0

    def address(self, position: Value, offset: int) -> Value:
        w = self._writer
        if self._run:
            position = w.builder.add(position, w.builder.udiv(position, I64(self._run)))
            offset += offset // self._run
        return w.at(w.at(self._base, position, w.axis.vector_bytes), offset, w.axis.vector_bytes)


def scratch_bytes(axis: Axis) -> int:
    return (axis.mode_length + axis.mode_length // 8) * axis.vector_bytes


class LineWriter:
    """Writes a transform between `points` and `modes`. Meanwhile it prefetches the positions `wanted` of `ahead`."""

    def __init__(
        self,
        writer: Writer,
        forward: bool,
        points: Storage,
        modes: Storage,
        scratch: Storage,
        twiddles: Value,
        ahead: Scattered,
        wanted: range,
    ) -> None:
        self._writer, self._axis, self._forward = writer, writer.axis, forward
        self._points, self._modes, self._scratch, self._twiddles = points, modes, scratch, twiddles
        self._stages = len(self._axis.radices)
        self._tiles_apart = self._axis.length != self._axis.mode_length
        self._ahead, self._cursor = ahead, writer.builder.alloca(I64)
        writer.builder.store(I64(wanted.start), self._cursor)
        self._prefetches, left = [], len(wanted)
        for stage, radix in enumerate(self._axis.radices):  # spread evenly, so that memory is never waited for
            butterflies = self._axis.length // radix
            self._prefetches.append(max(-(-left // (butterflies * (self._stages - stage))), 0))
            left -= self._prefetches[-1] * butterflies

    def write(self) -> None:
        if self._tiles_apart and not self._forward:
            self._tile_pass()
        self._from_stage(0, I64(0))
        if self._tiles_apart and self._forward:
            self._tile_pass()

    def _from_stage(self, stage: int, start: Value) -> None:
        """This stage and all later ones, on the one transform of this stage's span that begins at `start`."""
        span, w = self._axis.span(stage), self._writer
        if span * self._axis.vector_bytes <= LEVEL_1_BYTES:
            stages = range(stage, self._stages)
            for each in stages if self._forward else reversed(stages):
                self._pass(each, start, span)
            return
        if self._forward:
            self._pass(stage, start, span)
        with w.loop(span, step=self._axis.span(stage + 1)) as part:
            self._from_stage(stage + 1, w.builder.add(start, part))
        if not self._forward:
            self._pass(stage, start, span)

    def _pass(self, stage: int, start: Value, length: int) -> None:
        """One stage's butterflies on `length` vectors."""
        w, axis = self._writer, self._axis
        radix, stride = axis.radices[stage], axis.span(stage + 1)
        final = stage == self._stages - 1 and not self._tiles_apart
        before = self._points if stage == 0 else self._scratch
        after = self._modes if final else self._scratch
        with w.loop(length, step=radix * stride) as block, w.loop(stride) as j:
            position = w.builder.add(w.builder.add(start, block), j)
            self._prefetch(self._prefetches[stage])
            x = self._read(before if self._forward else after, position, range(0, radix * stride, stride))
            if self._forward:
                y: Outputs = ((q, self._twiddle(value, stage, j, q)) for q, value in w.butterfly(x))
                y = self._across_lanes(_in_order(y), position) if final and axis.place == "last" else y
            else:
                x = _in_order(self._across_lanes(x, position)) if final and axis.place == "last" else x
                y = w.butterfly([partial(self._twiddled, value, stage, j, q) for q, value in enumerate(x)])
                y = ((q, w.scale(value, 1 / axis.n)) for q, value in y) if stride == 1 else y
            self._write(after if self._forward else before, position, stride, y)

    def _tile_pass(self) -> None:
        """The transform across lanes as a pass of its own, for a line that does not fill its last tile."""
        w, axis = self._writer, self._axis
        source, target = (self._scratch, self._modes) if self._forward else (self._modes, self._scratch)
        if self._forward:
            for padding in range(axis.length, axis.mode_length):
                self._scratch.write(I64(0), padding, Vector(w.constant(0), w.constant(0)))
        with w.loop(axis.mode_length, step=axis.width) as position:
            self._write(
                target, position, 1, self._across_lanes(self._read(source, position, range(axis.width)), position)
            )

    def _read(self, source: Storage, position: Value, offsets: range) -> list[Lazy]:
        def read(offset: int) -> Vector:
            value = source.read(position, offset)
            return value if self._forward else value.swapped()

        return [partial(read, offset) for offset in offsets]

    def _write(self, target: Storage, position: Value, stride: int, values: Outputs) -> None:
        for q, value in values:
            target.write(position, q * stride, value if self._forward else value.swapped())

    def _twiddle(self, value: Vector, stage: int, j: Value, q: int) -> Vector:
        if stage == self._stages - 1 or q == 0:
            return value
        w, size = self._writer, self._axis.real.itemsize
        table = w.at(self._twiddles, sum(map(len, self._axis.twiddles[: stage + 1])), size)
        row = w.at(table, j, 2 * size * (self._axis.radices[stage] - 1))
        return w.multiply(value, w.broadcast(w.at(row, q - 1, 2 * size)))

    def _twiddled(self, value: Lazy, stage: int, j: Value, q: int) -> Vector:
        return self._twiddle(value(), stage, j, q)

    def _across_lanes(self, tile: list[Lazy], position: Value) -> Outputs:
        w, axis = self._writer, self._axis
        table = w.at(self._twiddles, position, (axis.width - 1) * axis.vector_bytes // axis.width)

        def twiddle(point: int, value: Vector) -> Vector:
            return w.multiply(value, w.load(w.at(table, point - 1, axis.vector_bytes))) if point else value

        if self._forward:
            rows = w.transpose([value() for value in tile])
            return w.butterfly(
                [partial(twiddle, *each) for each in enumerate(rows[i] for i in axis.lane_points.argsort())]
            )
        points = {point: twiddle(point, value) for point, value in w.butterfly(tile)}
        return enumerate(w.transpose([points[point] for point in axis.lane_points]))

    def _prefetch(self, count: int) -> None:
        w = self._writer
        position = w.builder.load(self._cursor)
        for offset in range(count):
            for part in range(0, self._axis.vector_bytes, CACHE_LINE):
                w.prefetch(w.at(self._ahead.address(position, offset), part))
        w.builder.store(w.builder.add(position, I64(count)), self._cursor)
