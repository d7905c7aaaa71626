"""Writes loops, and the arithmetic of complex vectors up to whole butterflies, as LLVM instructions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from parlep.transforms.generated.axis import Axis, roots

I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
POINTER = I8.as_pointer()
FUSE = ("contract",)  # a product and a sum may become one instruction; nothing is reordered

Value = Any


class Vector(NamedTuple):
    re: Value
    im: Value

    def swapped(self) -> "Vector":
        """i times the conjugate. Swapping before and after a forward transform makes it a backward one."""
        return Vector(self.im, self.re)


Lazy = Callable[[], Vector]
"""Writes the instructions for a vector when it is called."""


class Writer:
    """Appends to one function. Addresses are pointers to bytes."""

    def __init__(self, function: ir.Function, axis: Axis) -> None:
        self.axis, self.builder = axis, ir.IRBuilder(function.append_basic_block())
        self._real = ir.DoubleType() if axis.real.itemsize == 8 else ir.FloatType()
        self._register = ir.VectorType(self._real, axis.width)

    @contextmanager
    def loop(self, stop: Value, start: Value = 0, step: int = 1) -> Iterator[Value]:
        """for i in range(start, stop, step). It is never unrolled, which would only lengthen the compilation."""
        b, before = self.builder, self.builder.block
        start, stop = (I64(end) if isinstance(end, int) else end for end in (start, stop))
        body, after = b.append_basic_block(), b.append_basic_block()
        b.cbranch(b.icmp_signed("<", start, stop), body, after)
        b.position_at_end(body)
        i = b.phi(I64)
        yield i
        following = b.add(i, I64(step), flags=("nsw",))
        i.add_incoming(start, before)
        i.add_incoming(following, b.block)
        hints = b.module.add_metadata([f"{b.function.name} {body.name}"])
        hints.operands = (hints, b.module.add_metadata(["llvm.loop.unroll.disable"]))
        b.cbranch(b.icmp_signed("<", following, stop), body, after).set_metadata("llvm.loop", hints)
        b.position_at_end(after)

    def at(self, base: Value, index: Value, stride: Value = 1) -> Value:
        """The address base + index·stride."""
        if isinstance(index, int) and isinstance(stride, int):
            return self.builder.gep(base, [I64(index * stride)])
        return self.builder.gep(base, [self.builder.mul(index, I64(stride) if isinstance(stride, int) else stride)])

    def word(self, table: Value, index: Value, kind: ir.Type = I64) -> Value:
        """An entry of a table of 64-bit words."""
        return self.builder.load(self.builder.bitcast(self.at(table, index, 8), kind.as_pointer()))

    def _registers(self, address: Value) -> list[Value]:
        halves = address, self.at(address, self.axis.vector_bytes // 2)
        return [self.builder.bitcast(half, self._register.as_pointer()) for half in halves]

    def load(self, address: Value) -> Vector:
        return Vector(*(self.builder.load(half, align=self.axis.real.itemsize) for half in self._registers(address)))

    def store(self, address: Value, value: Vector) -> None:
        for half, part in zip(self._registers(address), value, strict=True):
            self.builder.store(part, half, align=self.axis.real.itemsize)

    def broadcast(self, address: Value) -> Vector:
        """One complex number, in every lane."""
        b, parts = self.builder, []
        for offset in 0, self.axis.real.itemsize:
            number = b.load(b.bitcast(self.at(address, offset), self._real.as_pointer()))
            first = b.insert_element(self._register(None), number, I32(0))
            parts.append(self._shuffle(first, first, np.zeros(self.axis.width, int)))
        return Vector(*parts)

    def prefetch(self, address: Value) -> None:
        """Start to bring an address into the level-2 cache."""
        kind = ir.FunctionType(ir.VoidType(), [POINTER, I32, I32, I32])
        intrinsic = self.builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        self.builder.call(intrinsic, [address, I32(0), I32(2), I32(1)])

    def constant(self, number: float) -> Value:
        return self._register([float(number)] * self.axis.width)

    def add(self, u: Vector, v: Vector) -> Vector:
        return Vector(self.builder.fadd(u.re, v.re, flags=FUSE), self.builder.fadd(u.im, v.im, flags=FUSE))

    def subtract(self, u: Vector, v: Vector) -> Vector:
        return Vector(self.builder.fsub(u.re, v.re, flags=FUSE), self.builder.fsub(u.im, v.im, flags=FUSE))

    def scale(self, u: Vector, factor: float) -> Vector:
        return Vector(*(self.builder.fmul(part, self.constant(factor), flags=FUSE) for part in u))

    def multiply(self, u: Vector, v: Vector) -> Vector:
        b = self.builder
        rr, ii, ri, ir_ = (b.fmul(u[p], v[q], flags=FUSE) for p, q in ((0, 0), (1, 1), (0, 1), (1, 0)))
        return Vector(b.fsub(rr, ii, flags=FUSE), b.fadd(ri, ir_, flags=FUSE))

    def times_minus_i(self, u: Vector) -> Vector:
        return Vector(u.im, self.builder.fneg(u.re, flags=FUSE))

    def _rotate(self, u: Vector, turns: int, n: int) -> Vector:
        """u·exp(-2πi turns/n)."""
        while 4 * turns >= n:
            u, turns, n = self.times_minus_i(u), 4 * turns - n, 4 * n
        if turns == 0:
            return u
        root = complex(roots(np.array(turns), n))
        if 8 * turns == n:
            return self.scale(self.add(u, self.times_minus_i(u)), root.real)
        return self.multiply(u, Vector(self.constant(root.real), self.constant(root.imag)))

    def butterfly(self, x: Sequence[Lazy]) -> Iterator[tuple[int, Vector]]:
        """The forward transform of a few vectors, as pairs of a frequency and its value.

        Each input is asked for as late, and each output given as early, as can be. LLVM keeps to that order, and so
        has fewer registers to spill.
        """
        n = len(x)
        if n == 1:
            yield 0, x[0]()
        elif n == 2:
            u, v = x[0](), x[1]()
            yield 0, self.add(u, v)
            yield 1, self.subtract(u, v)
        elif n in (3, 5):
            yield from self._odd_butterfly(x)
        else:
            p = next(prime for prime in (2, 3, 5) if n % prime == 0)
            m = n // p
            coprime = m % p != 0  # then another order of the points needs no twiddle factors (Good and Thomas)
            picks = [[(m * q + p * j) % n if coprime else q + p * j for j in range(m)] for q in range(p)]
            parts = [dict(self.butterfly([x[j] for j in each])) for each in picks[:-1]]
            for k, last in self.butterfly([x[j] for j in picks[-1]]):
                column = [*(part[k] for part in parts), last]
                turned = [partial(self._rotate, u, 0 if coprime else q * k, n) for q, u in enumerate(column)]
                for q, value in self.butterfly(turned):
                    yield next(f for f in range(k, n, m) if f % p == q) if coprime else k + m * q, value

    def _odd_butterfly(self, x: Sequence[Lazy]) -> Iterator[tuple[int, Vector]]:
        """Pairs points j and -j, whose sum meets only cosines and whose difference only sines."""
        n, half = len(x), range(1, len(x) // 2 + 1)
        pairs = [dict(self.butterfly([x[j], x[-j]])) for j in half]
        first = x[0]()
        yield 0, reduce(self.add, (pair[0] for pair in pairs), first)
        for k in half:
            terms = list(zip(pairs, roots(k * np.array(half), n), strict=True))
            even = reduce(self.add, (self.scale(pair[0], root.real) for pair, root in terms), first)
            odd = self.times_minus_i(reduce(self.add, (self.scale(pair[1], -root.imag) for pair, root in terms)))
            yield k, self.add(even, odd)
            yield n - k, self.subtract(even, odd)

    def _shuffle(self, u: Value, v: Value, picks: np.ndarray) -> Value:
        return self.builder.shuffle_vector(u, v, ir.VectorType(I32, self.axis.width)(picks.tolist()))

    def shuffle(self, u: Vector, v: Vector, picks: np.ndarray) -> Vector:
        """Some of the lanes of two vectors, those of v being numbered after those of u."""
        return Vector(*(self._shuffle(*parts, picks) for parts in zip(u, v, strict=True)))

    def _zip_picks(self) -> np.ndarray:
        lanes = np.argsort(self.axis.lane_points)
        return np.stack([lanes, lanes + self.axis.width], axis=1).ravel()

    def interleave(self, u: Vector) -> Vector:
        """The two registers that hold a vector as NumPy stores complex numbers."""
        return Vector(*(self._shuffle(*u, picks) for picks in self._zip_picks().reshape(2, -1)))

    def separate(self, u: Vector) -> Vector:
        """The inverse of `interleave`."""
        return Vector(*(self._shuffle(*u, picks) for picks in np.argsort(self._zip_picks()).reshape(2, -1)))

    def transpose(self, tile: Sequence[Vector]) -> list[Vector]:
        parts = (self._transpose_registers(list(part)) for part in zip(*tile, strict=True))
        return [Vector(*pair) for pair in zip(*parts, strict=True)]

    def _transpose_registers(self, rows: list[Value]) -> list[Value]:
        """Small squares are transposed by interleaving their rows; then ever larger squares change places."""
        width, small = self.axis.width, self.axis.shuffle_lanes
        for _ in range(small.bit_length() - 1):
            upper = [i for i in range(width) if i % small < small // 2]
            rows = [row for i in upper for row in self.interleave(Vector(rows[i], rows[i + small // 2]))]
        lanes, size = np.arange(width), small
        while size < width:
            low = np.where(lanes & size, lanes + width - size, lanes)
            rows = [self._shuffle(rows[i & ~size], rows[i | size], low + (i & size)) for i in range(width)]
            size *= 2
        return rows
