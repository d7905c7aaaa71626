"""A pass: what happens to a block of a field in one space, as source that is compiled and bound to its arrays."""

import copy
import ctypes
import hashlib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from textwrap import indent

import numpy as np
from numpy.typing import DTypeLike

from parlep.codegen import jit
from parlep.codegen.translate import Types, translate

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_DATA_OFFSET = object.__basicsize__  # in NumPy's C interface, an array's data pointer follows its Python header
_NO_SUMS = np.zeros(0)


def _address(array: np.ndarray) -> int | None:
    """The same as `array.ctypes.data`, which takes longer than a whole pass over a small grid."""
    return _POINTER.from_address(id(array) + _DATA_OFFSET).value


def nest(header: str, body: Iterable[str]) -> list[str]:
    """The lines of a loop or a branch."""
    return [header, *(indent(line, "    ") for line in body)]


class Kernel:
    """The lines that say what happens at one point, in the language of `translate.py`. They add to so many `sums`.

    A kernel that is `serial` is one long chain of dependent operations, such as a recurrence. It works on two
    registers of points in turn, so that one's operations fill the time that the other's wait.
    """

    def __init__(self, name: str, summary: str, body: Iterable[str], sums: int = 0, *, serial: bool = False) -> None:
        self.name, self.summary, self.body, self.sums, self.serial = name, summary, list(body), sums, serial


class Pass:
    """A kernel with its arguments. They are shared, not copied: change them in place to change what it does.

    `rows` are arrays of shape (rows, all points of this rank), and `tables` small arrays. The pass acts on blocks of
    type `dtype`, whose lengths are multiples of `grain`.

    Compiled code calls `address` with `arguments`, as `translate.SIGNATURE` says, and the kernel adds to the `sums`
    doubles that it is given.
    """

    def __init__(
        self,
        kernel: Kernel,
        dtype: DTypeLike,
        rows: Mapping[str, np.ndarray],
        tables: Mapping[str, np.ndarray],
        grain: int = 1,
    ) -> None:
        if any(each.size and each.strides[1] != each.itemsize and each.shape[1] > 1 for each in rows.values()):
            raise ValueError("the rows of a pass must be contiguous")
        if not all(each.flags.c_contiguous for each in tables.values()):
            raise ValueError("the tables of a pass must be contiguous")
        header = f"def {kernel.name}({', '.join(['block', *rows, *tables])}):"
        self.source = "\n".join(nest(header, [f'"""{kernel.summary}"""', *kernel.body]))
        self.sums, self._arrays = kernel.sums, (dict(rows), dict(tables))
        width = register_points(np.dtype(dtype))
        is_paired = kernel.serial and grain % (2 * width) == 0
        width *= 2 if is_paired else 1
        self.types = Types(
            np.dtype(dtype),
            width,
            grain % width != 0,
            tuple((name, each.dtype) for name, each in rows.items()),
            tuple((name, each.dtype, each.shape) for name, each in tables.items()),
        )
        key = f"{_translator()} {self.types.key()} {self.source}"
        library = jit.load(key, lambda: translate(self.source, self.types), keep_order=is_paired)
        self._function = library.function("kernel", _POINTER, _POINTER, _INTEGER, _INTEGER, _INTEGER, _POINTER)
        words = [word for each in rows.values() for word in (each.ctypes.data, each.strides[0])]
        self._words = np.array([*words, *(each.ctypes.data for each in tables.values()), 0], np.int64)
        self.address, self.arguments = library.address("kernel"), self._words.ctypes.data

    def __call__(self, block: np.ndarray, where: slice) -> np.ndarray:
        """Act on a block of shape (rows, n) that holds the points `where`, and return the sums."""
        sums = np.zeros(self.sums) if self.sums else _NO_SUMS
        out = _address(sums) if self.sums else None
        self._function(self.arguments, _address(block), block.strides[0], where.start, where.stop - where.start, out)
        return sums

    def point_at(self, name: str, rows: np.ndarray) -> None:
        """Use another array of the same type for one of the `rows`."""
        if self._arrays[0][name] is rows:
            return
        place = 2 * list(self._arrays[0]).index(name)
        self._arrays[0][name] = rows
        self._words[place : place + 2] = rows.ctypes.data, rows.strides[0]

    def on(self, name: str, rows: np.ndarray) -> "Pass":
        """A twin that uses another array for one of the `rows`. This pass does not keep that array alive."""
        twin = copy.copy(self)
        twin._arrays, twin._words = (dict(self._arrays[0]), self._arrays[1]), self._words.copy()
        twin.arguments = twin._words.ctypes.data
        twin.point_at(name, rows)
        return twin

    def assembly(self) -> str:
        return jit.assembly(translate(self.source, self.types))


def register_points(dtype: np.dtype) -> int:
    """The points in a value: one register."""
    return jit.vector_bytes() * 8 // np.finfo(dtype).bits


@cache
def _translator() -> str:
    """Changes with the code that turns source into machine code."""
    files = (Path(__file__).with_name(f"{name}.py") for name in ("jit", "lanes", "memory", "translate"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class Compiler:
    """Makes the passes of one simulation, and remembers their source and the time that compiling has taken."""

    def __init__(self) -> None:
        self.passes: dict[str, Pass] = {}
        self._began = jit.COMPILING.seconds

    @property
    def seconds(self) -> float:
        return jit.COMPILING.seconds - self._began

    def bind(
        self, kernel: Kernel, dtype: DTypeLike, grain: int, rows: Mapping[str, np.ndarray], **tables: np.ndarray
    ) -> Pass:
        made = Pass(kernel, dtype, rows, tables, grain)
        self.passes[made.source] = made
        return made
