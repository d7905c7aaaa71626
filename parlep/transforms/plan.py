"""The choice of a transform. It follows from the grid, the ranks and the CPU, and never from a timing."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike

from parlep.base.workers import Workers, aligned, padded
from parlep.codegen import jit
from parlep.transforms.exchange import Memory
from parlep.transforms.fused import FusedTransform
from parlep.transforms.generated.axis import is_smooth
from parlep.transforms.generated.transform import GeneratedTransform, axes_of
from parlep.transforms.layout import Layout
from parlep.transforms.transform import Transform
from parlep.transforms.whole import PfftTransform, WholeTransform

FEWEST_POINTS = 4096  # on fewer, a pass is mostly Python's calls, and compiling would not pay
MOST_PADDING = 4 / 3  # a narrower vector is quicker than more modes that only hold zero
NARROWEST_BYTES = 16  # of a register that is in use: with less, ducc0 is quicker

_memories: WeakKeyDictionary[Transform, Memory] = WeakKeyDictionary()


def plan(
    layout: Layout,
    dtype: DTypeLike,
    depth: int,
    workers: Workers | None = None,
    fft: str = "auto",
    memory: Transform | None = None,
) -> Transform:
    """A transform for up to `depth` fields of type float64, complex128 or complex64.

    `fft` is "auto", "ducc0" or "fftw"; one axis has no transform by FFTW. The new transform works in the arrays of the
    transform `memory` where they are large enough, so a pass of either destroys what the other has stored.
    """
    arguments = layout, dtype, depth, workers or Workers()
    arrays = Memory(None if memory is None else _memories.get(memory))
    transform: Transform
    shape, boundaries = layout.shape, layout.boundaries
    if fft == "auto" and (width := generated_width(shape, layout.cuts, dtype, _vector_bytes(layout), boundaries)):
        transform = GeneratedTransform(*arguments, arrays, width)
    elif len(shape) == 1 or (fft == "auto" and layout.team.size == 1 and math.prod(shape) < FEWEST_POINTS):
        transform = WholeTransform(*arguments)
    else:
        transform = PfftTransform(*arguments) if fft == "fftw" else FusedTransform(*arguments, arrays)
    _memories[transform] = arrays
    return transform


def spare_rows(transform: Transform, count: int) -> np.ndarray:
    """Rows of this rank's points, in what a transform has borrowed and does not use; or new ones if that is too little.

    They hold nothing at first, and a pass of the lender destroys them.
    """
    unused, points = _memories[transform].unused("work").view(transform.dtype), transform.points
    for length in (padded(points), points):
        if count * length <= len(unused):
            return unused[: count * length].reshape(count, length)[:, :points]
    return aligned((count, padded(points)), transform.dtype)[:, :points]


def _vector_bytes(layout: Layout) -> int:
    """The narrowest registers among the ranks, whose hosts may differ: they must all lay their messages out alike."""
    return int(layout.team.min(jit.vector_bytes()))


def generated_width(
    shape: tuple[int, ...],
    cuts: tuple[int, ...],
    dtype: DTypeLike,
    vector_bytes: int,
    boundaries: Sequence[str] = ("periodic",),
) -> int | None:
    """The lanes of the generated transform on registers of so many bytes; None where ducc0 is to serve."""
    walled = [boundary != "periodic" for boundary in boundaries]
    points = math.prod(shape) * 2 ** sum(walled)  # ducc0's sines and cosines cost what twice as many points would
    padding = 1 if walled[-1] else MOST_PADDING
    if np.dtype(dtype).kind != "c" or points < FEWEST_POINTS or not all(map(is_smooth, shape)):
        return None
    first_cut, second_cut = (*cuts, 1)[:2]
    width = 2 * vector_bytes // np.dtype(dtype).itemsize
    while width * np.dtype(dtype).itemsize >= 2 * NARROWEST_BYTES:
        last = axes_of(shape, dtype, width)[-1]
        if shape[-1] % width == 0 and last.mode_length <= padding * last.length:
            fewest_columns = last.mode_length // second_cut * math.prod(shape[1:-1])
            if fewest_columns >= first_cut:
                return width
        width //= 2
    return None
