"""The compiled loop over the blocks of one axis: bring some lines in, call the kernels on them, and send them out.

Lines rest in the *outer* array and are worked on in the *inner* one. On the first axis the inner lines are modes, and
on the others points. On the middle axis no kernel is called, and the inner lines are scattered like the outer ones.
"""

import ctypes
import hashlib
import struct
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from parlep.base.workers import aligned
from parlep.codegen import jit
from parlep.transforms.generated.axis import Axis
from parlep.transforms.generated.stages import Interleaved, LineWriter, Scattered, Scratch, Storage, scratch_bytes
from parlep.transforms.generated.vectors import I64, POINTER, Value, Writer
from parlep.transforms.generated.walls import WallWriter, wall_tables

KERNEL = ir.FunctionType(ir.VoidType(), [POINTER, POINTER, I64, I64, I64, POINTER])


class Job(NamedTuple):
    """The driver's arguments, as addresses and counts. Vector i of line j of row r is at vectors[i] + lines[j] + r·row.

    The tables of the outer array are read past their ends for prefetching: `vectors` twice over, and `lines` by one.
    """

    vectors: int
    lines: int
    row: int
    inner_vectors: int  # the block itself, unless this is the middle axis
    inner_lines: int
    inner_row: int
    load: int  # so many rows
    store: int
    first: int  # line
    stop: int
    block_lines: int
    start: int = 0  # the index that the kernels know line 0's first number by
    kernels: int = 0  # for each, its address, its arguments, and the offset of its sums in bytes
    kernel_count: int = 0
    sums: int = 0  # those of the block that begins at line `first`
    sums_row: int = 0
    period: int = 1  # on the middle axis, line j has table j % period of those that follow each other in `vectors`


_PACKING = struct.Struct(f"{len(Job._fields)}q")


class Driver:
    """The machine code of one axis, with its twiddle factors and a scratch line for each thread."""

    def __init__(self, axis: Axis, threads: int) -> None:
        self.axis = axis
        library = jit.load(f"{_generator()} {axis}", lambda: _module(axis))
        self._function = library.function("drive", ctypes.c_char_p, ctypes.c_void_p, ctypes.c_void_p)
        tables = np.concatenate(axis.twiddles).astype(axis.real), *wall_tables(axis)
        self._twiddles = aligned((sum(table.nbytes for table in tables),), np.uint8)
        np.concatenate([table.view(np.uint8) for table in tables], out=self._twiddles)
        self._scratch = [aligned((scratch_bytes(axis),), np.uint8) for _ in range(threads)]
        self._addresses = [(line.ctypes.data, self._twiddles.ctypes.data) for line in self._scratch]

    def __call__(self, thread: int, job: Job) -> None:
        self._function(_PACKING.pack(*job), *self._addresses[thread])


@cache
def _generator() -> str:
    """Changes with the code that writes the module."""
    files = (Path(__file__).with_name(f"{name}.py") for name in ("axis", "vectors", "stages", "walls", "driver"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _line_function(module: ir.Module, axis: Axis, inward: bool) -> ir.Function:
    """Transforms one line of one row. Going in it prefetches half of the next line, and going out the rest."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER] * 7), "inward" if inward else "outward")
    function.linkage = "internal"
    base, next_base, table, inner_base, inner_table, scratch, twiddles = function.args
    for argument in table, inner_table, scratch, twiddles:
        argument.add_attribute("noalias")
    w = Writer(function, axis)
    outer: Storage = Scattered(w, base, table)
    inner: Storage = Scattered(w, inner_base, inner_table) if axis.place == "middle" else Interleaved(w, inner_base)
    points, modes = (outer, inner) if axis.place == "first" else (inner, outer)
    ahead = Scattered(w, next_base, w.at(table, axis.n, 8) if axis.place == "middle" else table)
    half = axis.mode_length // 2
    wanted = range(half) if inward else range(half, axis.mode_length)
    forward = inward == (axis.place == "first")
    line = Scratch(w, scratch)
    if axis.boundary == "periodic":
        LineWriter(w, forward, points, modes, line, twiddles, ahead, wanted).write()
    else:
        fourier = LineWriter(w, forward, line, line, line, twiddles, ahead, wanted)
        walls = WallWriter(w, line, w.at(twiddles, sum(map(len, axis.twiddles)), axis.real.itemsize))
        if forward:
            walls.fold(points)
            fourier.write()
            walls.pair(modes, forward)
        else:
            walls.pair(modes, forward)
            fourier.write()
            walls.unfold(points)
    w.builder.ret_void()
    return function


def _module(axis: Axis) -> ir.Module:
    module = ir.Module()
    inward, outward = _line_function(module, axis, True), _line_function(module, axis, False)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER] * 3), "drive")
    words, scratch, twiddles = function.args
    w = Writer(function, axis)
    b, job = w.builder, Job(*(w.word(words, index) for index in range(len(Job._fields))))

    def pointer(word: Value) -> Value:
        return b.inttoptr(word, POINTER)

    def move(transform: ir.Function, wanted: Value, first: Value, stop: Value) -> None:
        with b.if_then(b.icmp_signed("!=", wanted, I64(0))), w.loop(stop, first) as line, w.loop(wanted) as row:
            lines = w.at(pointer(job.lines), line, 8)
            here, ahead = (w.at(w.word(lines, step, POINTER), row, job.row) for step in (0, 1))
            table, inner_table = pointer(job.vectors), pointer(I64(0))
            if axis.place == "middle":
                table, inner_table = w.at(table, b.urem(line, job.period), 8 * axis.n), pointer(job.inner_vectors)
                inner = w.word(pointer(job.inner_lines), line, POINTER)
            else:
                inner = w.at(pointer(job.inner_vectors), b.sub(line, first), axis.length * axis.vector_bytes)
            b.call(transform, [here, ahead, table, w.at(inner, row, job.inner_row), inner_table, scratch, twiddles])

    blocks = b.sdiv(b.add(b.sub(job.stop, job.first), b.sub(job.block_lines, I64(1))), job.block_lines)
    with w.loop(blocks) as block:
        first = b.add(job.first, b.mul(block, job.block_lines))
        stop = b.add(first, job.block_lines)
        stop = b.select(b.icmp_signed("<", stop, job.stop), stop, job.stop)
        move(inward, job.load, first, stop)
        numbers = I64(axis.length * axis.width)
        start, count = b.add(job.start, b.mul(first, numbers)), b.mul(b.sub(stop, first), numbers)
        with w.loop(job.kernel_count) as index:
            entry = w.at(pointer(job.kernels), index, 3 * 8)
            sums = w.at(w.at(pointer(job.sums), block, job.sums_row), w.word(entry, 2))
            arguments = [w.word(entry, 1, POINTER), pointer(job.inner_vectors), job.inner_row, start, count, sums]
            b.call(w.word(entry, 0, KERNEL.as_pointer()), arguments)
        move(outward, job.store, first, stop)
    b.ret_void()
    return module
