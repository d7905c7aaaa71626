"""A stack of fields on its way between the grid and its modes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from ducc0 import fft
from numpy.typing import DTypeLike

from parlep.base.workers import Workers, aligned
from parlep.transforms.bases import Sine, Walled
from parlep.transforms.layout import Layout

Visit = Callable[[np.ndarray, slice], Any]
"""visit(block, where) acts on a block of shape (rows, n): the range `where` of this rank's flattened points or modes.
It returns its sums, or None. A compiled `Pass` is one."""

_MODES_AT_ONCE = 2**14  # for work in NumPy: its temporaries then stay in cache


def visit_block(visits: Sequence[Visit], block: np.ndarray, where: slice) -> list[Any]:
    return [visit(block, where) for visit in visits]


def add_up(by_block: Sequence[Sequence[Any]]) -> list[Any]:
    """Each visit's sums over the blocks, in their order; None for a visit that has none."""
    if len(by_block) == 1:
        return list(by_block[0])
    return [None if results[0] is None else sum(results[1:], results[0]) for results in zip(*by_block, strict=True)]


class Transform(ABC):
    """Holds up to `depth` fields, and lends them to visitors block by block, on the grid or in their modes.

    A pass with `load` first brings in what the last pass of the other kind stored; one with `store` sends the blocks
    on. Forward sums are plain, and backward ones are divided by the number of points. All passes are collective.

    This rank's modes form `spectral_shape` = (lines, modes in a line), in an order that is the transform's own.
    A spectral block holds whole lines.
    """

    name: str
    spectral_shape: tuple[int, int]
    grain = 1
    """Divides the length of every block, in either space. Passes need no masks if a vector's width divides it."""

    def __init__(self, layout: Layout, dtype: DTypeLike, depth: int, workers: Workers) -> None:
        self.layout, self.dtype, self.depth, self.workers = layout, np.dtype(dtype), depth, workers
        self.real = self.dtype.kind == "f"
        self.spectral_dtype = np.promote_types(self.dtype, np.complex64)
        self.points = math.prod(layout.local_shape)
        self.transpose_seconds = 0.0
        self._fft_seconds = [0.0] * workers.count

    @abstractmethod
    def physical(
        self,
        visits: Sequence[Visit],
        count: int,
        load: bool = True,
        store: bool = True,
        rows: tuple[int, int] | None = None,
    ) -> list[Any]:
        """Make the visits in turn to each block of `count` fields on the grid. Returns this rank's sums for each.

        `rows` says how many of the block's first rows are loaded, and how many are stored, if not all.
        """

    @abstractmethod
    def spectral(self, visits: Sequence[Visit], count: int, load: bool = True, store: bool = True) -> list[Any]:
        """The same on the modes."""

    @abstractmethod
    def mode_indices(self, lines: slice = slice(None)) -> list[np.ndarray]:
        """For each axis, the place in its basis of the modes in these lines. They broadcast to (lines, modes)."""

    @property
    def seconds(self) -> float:
        """Time spent in FFTs, as a mean over threads, and in transposes."""
        return sum(self._fft_seconds) / self.workers.count + self.transpose_seconds

    @cached_property
    def pieces(self) -> list[slice]:
        """Cache-sized ranges of lines."""
        lines, modes = self.spectral_shape
        each = max(1, _MODES_AT_ONCE // modes)
        return [slice(start, min(start + each, lines)) for start in range(0, lines, each)]

    def lines(self, where: slice) -> slice:
        """The lines that a spectral block holds."""
        return slice(where.start // self.spectral_shape[1], where.stop // self.spectral_shape[1])

    @cached_property
    def _axis_wavenumbers(self) -> list[np.ndarray]:
        return [basis.wavenumbers(self.real) for basis in self.layout.bases]

    def wavenumbers(self, lines: slice = slice(None)) -> list[np.ndarray]:
        """The k along each axis, shaped like `mode_indices`."""
        return [k[modes] for k, modes in zip(self._axis_wavenumbers, self.mode_indices(lines), strict=True)]

    def new_spectrum(self, count: int) -> np.ndarray:
        return aligned((count, *self.spectral_shape), self.spectral_dtype)

    def forward(self, fields: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The spectra of a stack of at most `depth` blocks."""
        self.take(fields)
        flat = out.reshape(len(fields), -1)
        self.spectral([lambda block, where: np.copyto(flat[:, where], block)], len(fields), store=False)
        return out

    def backward(self, spectra: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The stack of blocks with these spectra."""
        flat = spectra.reshape(len(spectra), -1)
        self.spectral([lambda block, where: np.copyto(block, flat[:, where])], len(spectra), load=False)
        return self.give(len(spectra), out)

    def multiply(self, fields: np.ndarray, symbol: Callable[[slice], Any], out: np.ndarray | None = None) -> np.ndarray:
        """Multiply the modes of a stack of blocks by symbol(lines), which broadcasts to (fields, lines, modes)."""

        def visit(block: np.ndarray, where: slice) -> None:
            by_line = block.reshape(len(block), -1, self.spectral_shape[1])
            by_line *= symbol(self.lines(where))

        self.take(fields)
        self.spectral([visit], len(fields))
        return self.give(len(fields), out)

    def derivative(self, fields: np.ndarray, axis: int, out: np.ndarray | None = None) -> np.ndarray:
        """D along one axis of a stack of blocks."""
        if isinstance(basis := self.layout.bases[axis], Walled):
            out = np.empty_like(fields) if out is None else out
            for field, slope in zip(fields, out, strict=True):
                slope[...] = self._derivative_between_walls(field, basis, axis)
            return out
        later = len(self.layout.shape) - 1 - axis
        is_alone = self.layout.team.size == 1 and self.name == "ducc0"
        if not self.real and (later == 0 or is_alone):  # the axis is whole, so the others need no transform
            out = self._fft(0, fields, np.empty_like(fields) if out is None else out, (-1 - later,), True)
            out *= 1j * self._axis_wavenumbers[axis].reshape(-1, *[1] * later)
            return self._fft(0, out, out, (-1 - later,), False)
        return self.multiply(fields, lambda lines: 1j * self.wavenumbers(lines)[axis], out)

    def slopes(self, fields: np.ndarray, axis: int) -> list[np.ndarray]:
        """Stacks whose squared moduli add up to the density of Σ k² |ψ̂|² along one axis.

        That is D alone but between hard walls, where the last sine has an energy and no slope at any point.
        """
        slopes, basis = [self.derivative(fields, axis)], self.layout.bases[axis]
        if isinstance(basis, Sine):
            last = np.where(np.arange(basis.size) == basis.size - 1, basis.wavenumbers(), 0.0)
            slopes.append(self.multiply(fields, lambda lines: last[self.mode_indices(lines)[axis]]))
        return slopes

    def _derivative_between_walls(self, field: np.ndarray, basis: Walled, axis: int) -> np.ndarray:
        """It leaves the basis, so it is taken along the axis alone, while that is whole."""
        pencils = self.layout.pencils
        if pencils is None or pencils.cuts[axis] == 1:
            return basis.derivative(field, axis)
        return pencils.along_each_axis(field, lambda data, now: basis.derivative(data, now) if now == axis else data)

    def current_between_walls(self, fields: np.ndarray, axis: int) -> float:
        """This rank's share of Σ Im(ψ* Dψ) along an axis with walls, over a stack of blocks."""
        basis, pencils, shares = self.layout.bases[axis], self.layout.pencils, []
        assert isinstance(basis, Walled)

        def look(data: np.ndarray, now: int) -> np.ndarray:
            if now == axis:
                shares.append(basis.current(data, axis))
            return data

        for field in fields:
            if pencils is None or pencils.cuts[axis] == 1:
                look(field, axis)
            else:
                pencils.along_each_axis(field, look)
        return sum(shares)

    def second_derivative(self, fields: np.ndarray, axis: int) -> np.ndarray:
        """D·D along one axis of a stack of blocks."""
        return self.multiply(fields, lambda lines: -(self.wavenumbers(lines)[axis] ** 2))

    def take(self, fields: np.ndarray) -> None:
        """Store a stack of blocks, for a spectral pass to load."""
        self.physical([self._copy(fields, inward=True)], len(fields), load=False)

    def give(self, count: int, out: np.ndarray | None = None) -> np.ndarray:
        """The stack of blocks that a spectral pass has stored."""
        out = np.empty((count, *self.layout.local_shape), self.dtype) if out is None else out
        self.physical([self.copy_to(out)], count, store=False)
        return out

    def copy_to(self, out: np.ndarray) -> Visit:
        """The physical visit that copies its block into a stack."""
        return self._copy(out, inward=False)

    def _copy(self, stack: np.ndarray, inward: bool) -> Visit:
        flat = stack.reshape(len(stack), -1)
        if inward:
            return lambda block, where: np.copyto(block, flat[:, where])
        return lambda block, where: np.copyto(flat[:, where], block)

    def _fft(
        self,
        thread: int,
        source: np.ndarray,
        out: np.ndarray,
        axes: tuple[int, ...],
        forward: bool,
        lines: bool = False,
    ) -> np.ndarray:
        """Transform some axes of an array. Its last axes are the grid's; or with `lines`, its last one is x."""
        began = perf_counter()
        if not self.layout.periodic:
            for axis in axes:
                basis = self.layout.bases[0 if lines else axis % source.ndim - source.ndim]
                if isinstance(basis, Walled):
                    source = basis.transform(source, out, axis, forward)
                else:
                    source = fft.c2c(source, (axis,), forward, 0 if forward else 2, out)
        elif source.dtype == out.dtype:
            fft.c2c(source, axes, forward, 0 if forward else 2, out)
        elif forward:
            fft.r2c(source, axes, True, 0, out)
        else:
            fft.c2r(source, axes, out.shape[-1], False, 2, out, allow_overwriting_input=True)
        self._fft_seconds[thread] += perf_counter() - began
        return out
