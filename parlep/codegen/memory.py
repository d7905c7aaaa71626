"""How a kernel reads and writes: rows of points, small tables of numbers, and the sums that it returns."""

from typing import Any

import numpy as np
from llvmlite import ir

from parlep.codegen.jit import vector_bytes
from parlep.codegen.lanes import BYTES, DOUBLE, INT32, INT64, SINGLE, Lanes, call, shuffle, splat, suffix

_PREFETCH_BYTES = 512  # ahead of each load: a kernel reads more rows at once than the hardware follows well
_CACHE_LINE = 64


def precision_of(dtype: np.dtype) -> Any:
    return SINGLE if np.finfo(dtype).bits == 32 else DOUBLE


def integer(value: Any) -> Any:
    return INT64(value) if isinstance(value, int) else value


class Window:
    """The `width` points that one turn of a kernel's loop works on. If `left` is given, only so many of them exist."""

    def __init__(self, builder: Any, dtype: np.dtype, width: int, left: Any) -> None:
        self.builder, self.width, self.left = builder, width, left
        self.points = list(range(width))
        """The point that each lane holds. AVX parts real from imaginary fastest if the middle quarters swap."""
        if vector_bytes() == 32:
            quarter = 2 if precision_of(dtype) == SINGLE else 1
            swapped = (0, 2, 1, 3)
            self.points = [
                (i // (4 * quarter) * 4 + swapped[i // quarter % 4]) * quarter + i % quarter for i in range(width)
            ]

    def mask(self, points: list[int]) -> Any:
        numbers = ir.Constant(ir.VectorType(INT64, len(points)), points)
        return self.builder.icmp_signed("<", numbers, splat(self.builder, self.left, len(points)))

    def live(self, value: Lanes) -> Lanes:
        """A real value, with zero in the lanes past the last point."""
        if self.left is None:
            return value
        return Lanes(self.builder, [self.builder.select(self.mask(self.points), value.parts[0], value.vector(None))])


class Rows:
    """An array with a row of contiguous points for each index. `at` is the window's place in a row."""

    def __init__(self, window: Window, dtype: np.dtype, base: Any, stride: Any, at: Any, prefetch: bool) -> None:
        builder = window.builder
        self._window, self._stride, self._prefetch = window, stride, prefetch
        self._parts, self._bytes = 2 if dtype.kind == "c" else 1, window.width * dtype.itemsize
        self._vector = ir.VectorType(precision_of(dtype), window.width * self._parts)
        self._start = builder.gep(base, [builder.mul(at, INT64(dtype.itemsize))])

    def _address(self, row: Any) -> Any:
        builder = self._window.builder
        return builder.gep(self._start, [builder.mul(integer(row), self._stride)])

    def _mask(self) -> Any:
        return self._window.mask([i // self._parts for i in range(self._vector.count)])

    def __getitem__(self, row: Any) -> Lanes:
        window, builder, address = self._window, self._window.builder, self._address(row)
        for line in range(0, self._bytes if self._prefetch else 0, _CACHE_LINE):
            ahead = builder.gep(address, [INT64(_PREFETCH_BYTES + line)])
            call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, INT32(0), INT32(3), INT32(1))
        pointer = builder.bitcast(address, self._vector.as_pointer())
        if window.left is None:
            data = builder.load(pointer, align=4)
        else:
            name = f"llvm.masked.load.{suffix(self._vector)}.p0"
            data = call(builder, name, self._vector, pointer, INT32(4), self._mask(), self._vector(None))
        picks = ([point * self._parts + part for point in window.points] for part in range(self._parts))
        return Lanes(builder, [shuffle(builder, data, data, each) for each in picks])

    def __setitem__(self, row: Any, value: Lanes) -> None:
        window, builder = self._window, self._window.builder
        value, width = value.to(self._vector.element), window.width
        picks = [window.points.index(point) + part * width for point in range(width) for part in range(self._parts)]
        data = shuffle(builder, value.real.parts[0], value.imag.parts[0], picks)
        pointer = builder.bitcast(self._address(row), self._vector.as_pointer())
        if window.left is None:
            builder.store(data, pointer, align=4)
            return
        # Before AVX-512, a masked store costs as much as a dozen plain ones.
        with builder.if_else(builder.icmp_signed(">=", window.left, INT64(width)), likely=True) as (whole, rest):
            with whole:
                builder.store(data, pointer, align=4)
            with rest:
                name = f"llvm.masked.store.{suffix(self._vector)}.p0"
                call(builder, name, ir.VoidType(), data, pointer, INT32(4), self._mask())


class Table:
    """A small C-ordered array. An entry is the same in all lanes; one of an integer array serves as an index."""

    def __init__(self, window: Window, dtype: np.dtype, shape: tuple[int, ...], base: Any) -> None:
        self._window, self._dtype, self.shape, self._base = window, dtype, shape, base

    def __len__(self) -> int:
        return self.shape[0]

    def _place(self, index: tuple[Any, ...]) -> Any:
        builder, flat = self._window.builder, INT64(0)
        for length, each in zip(self.shape, index, strict=True):
            flat = builder.add(builder.mul(flat, INT64(length)), integer(each))
        return flat

    def run(self, *index: Any) -> Lanes:
        """The entries from this one on, one for each of the window's points."""
        return Rows(self._window, self._dtype, self._base, INT64(0), self._place(index), False)[0]

    def __getitem__(self, index: Any) -> Any:
        builder, flat = self._window.builder, self._place(index if isinstance(index, tuple) else (index,))
        address = builder.gep(self._base, [builder.mul(flat, INT64(self._dtype.itemsize))])
        if self._dtype.kind == "i":
            return self._load(builder.bitcast(address, INT64.as_pointer()))
        first = builder.bitcast(address, precision_of(self._dtype).as_pointer())
        parts = [self._load(builder.gep(first, [INT64(part)])) for part in range(2 if self._dtype.kind == "c" else 1)]
        return Lanes(builder, [splat(builder, part, self._window.width) for part in parts])

    def _load(self, pointer: Any) -> Any:
        """No kernel writes to a table. Knowing that, LLVM does the arithmetic on its entries outside the loop."""
        value = self._window.builder.load(pointer)
        value.set_metadata("invariant.load", self._window.builder.module.add_metadata([]))
        return value


class Scratch:
    """Complex values on the stack, for a kernel that must pick among them in a loop."""

    def __init__(self, builder: Any, vector: Any, length: int) -> None:
        self._builder, self._precision = builder, vector.element
        with builder.goto_entry_block():
            self._parts = [builder.alloca(vector, length) for _ in range(2)]

    def __getitem__(self, index: Any) -> Lanes:
        builder = self._builder
        return Lanes(builder, [builder.load(builder.gep(part, [integer(index)])) for part in self._parts])

    def __setitem__(self, index: Any, value: Lanes) -> None:
        for part, vector in zip(self._parts, value.to(self._precision).parts, strict=True):
            self._builder.store(vector, self._builder.gep(part, [integer(index)]))


def bin_of(keys: Any, bins: int, octaves: float) -> np.ndarray:
    """The logarithmic bin of each key, read off its bits. Each spans so many `octaves`, and they repeat after `bins`.

    Both numbers are powers of two.
    """
    return (np.asarray(keys, float).view(np.int64) >> _shift(octaves)) & (bins - 1)


def _shift(octaves: float) -> int:
    return np.finfo(float).nmant + round(np.log2(octaves))


class Sums:
    """Running sums over the points, lane by lane, which are added to the caller's array of doubles at the end."""

    def __init__(self, window: Window, out: Any) -> None:
        self._window, self._out, self._slots = window, out, dict[int, Any]()

    def tally(self, first: int, bins: int, octaves: float, key: Lanes, value: Lanes) -> None:
        """Add each point's value to the sum `first` + bin_of(key, bins, octaves)."""
        builder, shift = self._window.builder, _shift(octaves)
        keys, values = key.to(DOUBLE).parts[0], self._window.live(value).to(DOUBLE).parts[0]
        for lane in map(INT32, range(self._window.width)):
            bits = builder.bitcast(builder.extract_element(keys, lane), INT64)
            index = builder.and_(builder.lshr(bits, INT64(shift)), INT64(bins - 1))
            place = builder.gep(self._out, [builder.add(index, INT64(first))])
            builder.store(builder.fadd(builder.load(place), builder.extract_element(values, lane)), place)

    def add(self, index: int, value: Lanes) -> None:
        builder = self._window.builder
        if index not in self._slots:
            with builder.goto_entry_block():
                self._slots[index] = builder.alloca(value.vector)
                builder.store(value.vector(None), self._slots[index])
        total = Lanes(builder, [builder.load(self._slots[index])])
        builder.store((total + self._window.live(value).to(total.vector.element)).parts[0], self._slots[index])

    def hand_over(self) -> None:
        builder = self._window.builder
        for index, slot in self._slots.items():
            lanes, place = Lanes(builder, [builder.load(slot)]).to(DOUBLE), builder.gep(self._out, [INT64(index)])
            total = call(builder, f"llvm.vector.reduce.fadd.{suffix(lanes.vector)}", DOUBLE, DOUBLE(0), *lanes.parts)
            builder.store(builder.fadd(builder.load(place), total), place)


def argument(builder: Any, arguments: Any, index: int, pointer: bool) -> Any:
    """One word of a kernel's bound arguments: an address, or a stride."""
    word = builder.load(builder.gep(arguments, [INT64(index)]))
    return builder.inttoptr(word, BYTES) if pointer else word
