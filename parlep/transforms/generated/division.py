"""Where the generated transform keeps each vector, and what its ranks send. This is arithmetic, and needs no MPI.

Between passes a field rests transformed along all axes but x. A *column* is one vector of those modes, at every x.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parlep.transforms.exchange import SLOTS, ranges, share
from parlep.transforms.generated.axis import Axis

SLAB_BYTES = 2**19  # of planes that go through y and z together: about a level-2 cache
CHUNK_BYTES = 2**19  # at least, in one exchange: less would be all latency
MESSAGE_BYTES = 2**16  # at least, where four chunks or more can have that
CHUNKS = 16  # so that the buffers are a small part of the field, and little waiting is left at either end of a pass
CHUNK_COLUMNS = 64  # unless the threads need more, which would only leave the cache
TURNS = 8  # of the threads in a chunk: some then idle for at most an eighth of it
RUN = 64  # vectors: a column then streams well, and a row's vectors are on few pages of memory
ALIASING_RUN = 32  # runs of so many vectors are padded to an odd length, or they would compete for cache sets


def _divide_up(n: int, each: int) -> int:
    return -(-n // each)


def _even_size(n: int, wanted: int) -> int:
    """A size near `wanted` for equal parts of n, which leaves the last part as full as can be."""
    wanted = min(max(wanted, 1), n)
    return min(range(wanted, wanted // 2, -1), key=lambda size: -n % size)


@dataclass(frozen=True)
class Parcels:
    """An array of `points` by `columns` vectors, which `ranks` ranks hold either by points or by columns.

    A parcel is what one rank has for another in one exchange: [row][plane][run][`group` columns][point].
    A rank's *home* is [chunk][rank] parcels, and holds its points of all columns. A *landing* is [other rank] parcels,
    and with the rank's own parcel at home it holds all points of one group. So a message is a parcel's first rows, as
    they lie: nothing is packed.
    """

    ranks: int
    points: int
    columns: int
    group: int
    planes: int
    depth: int
    vector_bytes: int

    def _padded(self, vectors: int) -> int:
        return (vectors | 1 if vectors >= ALIASING_RUN else vectors) * self.vector_bytes

    @cached_property
    def run(self) -> int:
        """The points of a column that lie together."""
        return _even_size(_divide_up(self.points, self.ranks), RUN)

    @cached_property
    def column_bytes(self) -> int:
        return self._padded(self.run)

    @cached_property
    def run_bytes(self) -> int:
        """From one run of a column to its next."""
        return self._padded(self.group * self.column_bytes // self.vector_bytes)

    @cached_property
    def plane_bytes(self) -> int:
        return _divide_up(_divide_up(self.points, self.ranks), self.run) * self.run_bytes

    @cached_property
    def row_bytes(self) -> int:
        return self._padded(self.planes * self.plane_bytes // self.vector_bytes)

    @cached_property
    def parcel_bytes(self) -> int:
        return self.depth * self.row_bytes

    @cached_property
    def chunks(self) -> int:
        return _divide_up(_divide_up(self.columns, self.ranks), self.group)

    @cached_property
    def home_bytes(self) -> int:
        return self.chunks * self.ranks * self.parcel_bytes

    @cached_property
    def landing_bytes(self) -> int:
        return (self.ranks - 1) * self.parcel_bytes

    def _owners(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of n things that are dealt out, its rank and its index there."""
        shares = [share(n, self.ranks, rank) for rank in range(self.ranks)]
        owner = np.repeat(np.arange(self.ranks), [len(each) for each in shares])
        return owner, np.arange(n) - np.array([each.start for each in shares])[owner]

    def home_columns(self) -> np.ndarray:
        """The offset of each column at home."""
        owner, index = self._owners(self.columns)
        chunk, within = np.divmod(index, self.group)
        return (chunk * self.ranks + owner) * self.parcel_bytes + within * self.column_bytes

    def home_points(self, rank: int) -> np.ndarray:
        """The offset of each of a rank's points within a column."""
        return self._point_offsets(np.arange(len(share(self.points, self.ranks, rank))))

    def _point_offsets(self, index: np.ndarray) -> np.ndarray:
        return index // self.run * self.run_bytes + index % self.run * self.vector_bytes

    def landed_points(self, rank: int, home: int, landing: int) -> np.ndarray:
        """The address of each point in a rank's first column, given those of the first chunk and of a landing."""
        owner, index = self._owners(self.points)
        parcel = np.where(owner == rank, home, landing) + (owner - (owner > rank)) * self.parcel_bytes
        return parcel + self._point_offsets(index)

    def shared_points(self, rank: int, homes: list[int]) -> np.ndarray:
        """The address of each point in a rank's first column, where it lies at the home of the point's owner."""
        owner, index = self._owners(self.points)
        return np.array(homes)[owner] + rank * self.parcel_bytes + self._point_offsets(index)


@dataclass(frozen=True)
class Division:
    """The part of the rank at `place` in a grid of `cuts` ranks. Both have two entries, for x and y."""

    axes: tuple[Axis, ...]
    cuts: tuple[int, ...]
    place: tuple[int, ...]
    depth: int
    threads: int = 1  # the most on any rank

    @cached_property
    def rows(self) -> int:
        """This rank's points along x."""
        return len(share(self.axes[0].n, self.cuts[0], self.place[0]))

    @cached_property
    def strips(self) -> range:
        """The vectors of modes along the last axis that this rank has between passes."""
        return share(self.axes[-1].mode_length, self.cuts[1], self.place[1])

    @cached_property
    def _all_columns(self) -> int:
        return len(self.strips) * math.prod(axis.n for axis in self.axes[1:-1])

    @cached_property
    def batch(self) -> int:
        """The columns whose sums are added together. It depends neither on the threads nor on where the ranks run."""
        x, ranks = self.axes[0], self.cuts[0]
        most, column = _divide_up(self._all_columns, ranks), self.depth * x.n * x.vector_bytes
        long_messages = min(most // 4, _divide_up(MESSAGE_BYTES * ranks, column))
        wanted = max(min(most // CHUNKS, CHUNK_COLUMNS), _divide_up(CHUNK_BYTES, column), long_messages)
        return _even_size(most, wanted) if ranks > 1 else most

    @cached_property
    def along_x(self) -> Parcels:
        """The columns, numbered [strip][mode of y]. They are exchanged in every spectral pass.

        A thread takes whole columns, so a chunk has as many batches as let the threads finish in the fewest turns.
        """
        x, most = self.axes[0], _divide_up(self._all_columns, self.cuts[0])
        enough = max(min(self.threads, most), min(TURNS * self.threads, most // CHUNKS))
        groups = range(self.batch, enough + self.batch, self.batch)
        group = min(groups, key=lambda size: _divide_up(most, size) * _divide_up(size, self.threads))
        return Parcels(self.cuts[0], x.n, self._all_columns, min(group, most), 1, self.depth, x.vector_bytes)

    @cached_property
    def along_x_in_place(self) -> Parcels:
        """The same in one chunk, for ranks that reach each other's homes. A row is then on fewer pages, and quicker."""
        return replace(self.along_x, group=_divide_up(self.along_x.columns, self.cuts[0]))

    @cached_property
    def along_y(self) -> Parcels:
        """On three axes, the strips of a slab of planes. They are exchanged in every physical pass."""
        _, y, z = self.axes
        ranks = self.cuts[1]
        group = _divide_up(z.mode_length, ranks)
        plane = self.depth * group * y.n * y.vector_bytes
        long_messages = min(self.rows // CHUNKS, _divide_up(MESSAGE_BYTES * ranks, plane)) if ranks > 1 else 1
        planes = _even_size(self.rows, max(SLAB_BYTES // plane, long_messages))
        return Parcels(ranks, y.n, z.mode_length, group, planes, self.depth, y.vector_bytes)

    @cached_property
    def slabs(self) -> list[range]:
        return ranges(self.rows, self.along_y.planes)

    @cached_property
    def columns(self) -> range:
        """Those that this rank visits in a spectral pass."""
        return share(self.along_x.columns, self.cuts[0], self.place[0])

    @cached_property
    def landings(self) -> int:
        return min(SLOTS, self.along_x.chunks)
