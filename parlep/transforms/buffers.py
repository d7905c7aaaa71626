"""The memory that a transform takes besides the fields that it holds. This is arithmetic, and needs no MPI."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from parlep.codegen import jit
from parlep.transforms.blocks import Blocks
from parlep.transforms.exchange import SLOTS
from parlep.transforms.generated.division import Division
from parlep.transforms.generated.transform import axes_of
from parlep.transforms.plan import generated_width


def buffer_bytes(
    shape: tuple[int, ...],
    boundaries: Sequence[str],
    cuts: tuple[int, ...],
    dtype: DTypeLike,
    depth: int,
    fft: str,
    threads: int = 1,
) -> int:
    """On the fullest rank: the padding of `depth` fields, and the buffers into which they are transposed."""
    if len(shape) == 1 or fft == "fftw":
        return 0
    fields = depth * np.dtype(dtype).itemsize * math.prod(-(-n // cut) for n, cut in zip(shape, cuts, strict=True))
    if fft == "auto" and (width := generated_width(shape, cuts, dtype, jit.vector_bytes(), boundaries)):
        total = _generated(Division(axes_of(shape, dtype, width, boundaries), cuts[:2], (0, 0), depth, threads))
    else:
        blocks = Blocks(shape, cuts[:2], (0, 0), np.dtype(dtype).kind == "f", depth)
        total = np.result_type(dtype, np.complex64).itemsize * _ducc0(blocks)
    return max(total - fields, 0)


def _generated(division: Division) -> int:
    """In bytes."""
    total = division.along_x.home_bytes + division.landings * division.along_x.landing_bytes
    if len(division.axes) == 3:
        slabs = min(SLOTS if division.cuts[1] > 1 else division.threads, len(division.slabs))
        total += slabs * (division.along_y.home_bytes + division.along_y.landing_bytes)
    return total


def _ducc0(blocks: Blocks) -> int:
    """In complex numbers."""
    (nx, ny, *_), (along_x, along_y) = blocks.shape, blocks.cuts
    total = -(-nx // along_x) * blocks.columns
    if along_x > 1:
        total += min(SLOTS, len(blocks.chunks)) * nx * max(len(blocks.own(chunk)) for chunk in blocks.chunks)
    if along_y > 1:
        slab = len(blocks.slabs[0]) * max(-(-ny // along_y) * blocks.last, blocks.columns)
        total += 2 * min(SLOTS, len(blocks.slabs)) * slab
    return blocks.depth * total
