"""The blocks that the transform by ducc0 works in and exchanges. This is arithmetic, and needs no MPI."""

import math
from dataclasses import dataclass
from functools import cached_property

from parlep.transforms.exchange import ranges, share

BLOCK_BYTES = 2**20  # about a level-2 cache; smaller blocks lose more to the calls than they gain
LANES = 8  # ducc0 transforms so many lines together
CHUNK_COLUMNS = 16  # per rank and transpose, at least: shorter runs are slow to pack
CHUNKS = 16  # so that the buffers are a small part of the field
CHUNK_BLOCKS = 8  # for the threads of a rank to share, where there are enough columns


@dataclass(frozen=True)
class Blocks:
    """The part of the rank at `place` in a grid of `cuts` ranks. Both have two entries, for x and y.

    Whatever is exchanged is sized only from what the ranks of that cut have in common: never from a rank's own share
    along the cut, nor from its threads.
    """

    shape: tuple[int, ...]
    cuts: tuple[int, ...]
    place: tuple[int, ...]
    real: bool
    depth: int

    @property
    def last(self) -> int:
        """The modes along the last axis."""
        return self.shape[-1] // 2 + 1 if self.real else self.shape[-1]

    @property
    def later(self) -> list[range]:
        """The modes of the axes after x that this rank has between passes. Together they are its columns."""
        return [*map(range, self.shape[1:-1]), share(self.last, self.cuts[1], self.place[1])]

    @property
    def columns(self) -> int:
        return math.prod(map(len, self.later))

    def _fitting(self, points: int) -> int:
        return BLOCK_BYTES // (16 * self.depth * points)

    def _whole_lanes(self, points: int) -> int:
        return max(self._fitting(points) // LANES * LANES, LANES)

    @property
    def lines(self) -> int:
        """The columns in a spectral block."""
        return self._whole_lanes(self.shape[0])

    @property
    def strips(self) -> int:
        """On pencils, the modes of z that a thread takes through y at a time."""
        return self._whole_lanes(self.shape[1] * len(self.slabs[0]))

    @property
    def rows(self) -> int:
        """On pencils, the rows along z in a physical block."""
        return self._whole_lanes(self.shape[-1])

    @cached_property
    def slabs(self) -> list[range]:
        """This rank's planes of x, as a physical pass takes them."""
        rows = len(share(self.shape[0], self.cuts[0], self.place[0]))
        if len(self.shape) == 2:
            return ranges(rows, self._whole_lanes(self.shape[1]))
        fitting = self._fitting(len(share(self.shape[1], self.cuts[1], 0)) * self.shape[2])
        shared = min(CHUNK_BLOCKS * fitting, rows // CHUNKS) if self.cuts[1] > 1 else 1
        return ranges(rows, max(fitting, shared, 1))

    @cached_property
    def chunks(self) -> list[range]:
        """The columns, as a spectral pass exchanges them. The last chunk too has a column for every rank."""
        ranks = self.cuts[0]
        if ranks == 1:
            return [range(self.columns)]
        blocks = max(min(CHUNK_BLOCKS, self.columns // (ranks * CHUNKS * self.lines)), 1)
        starts = range(0, max(self.columns - ranks, 0) + 1, ranks * max(CHUNK_COLUMNS, blocks * self.lines))
        return list(map(range, starts, [*starts[1:], self.columns]))

    def own(self, chunk: range) -> range:
        """The columns that this rank gets from a chunk."""
        part = share(len(chunk), self.cuts[0], self.place[0])
        return chunk[part.start : part.stop]
