"""All ranks of a cut must agree on every exchange. This follows from the plans alone, so no rank is launched."""

import math

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from parlep.transforms.blocks import Blocks
from parlep.transforms.exchange import share
from parlep.transforms.generated.axis import is_smooth
from parlep.transforms.generated.division import Division
from parlep.transforms.generated.transform import axes_of
from parlep.transforms.plan import generated_width

DEPTHS = st.integers(1, 18)


@st.composite
def divided_grids(draw, sizes, real=False):
    """A shape of two or three axes, and cuts that leave every rank something before and after each transpose."""
    shape = tuple(draw(st.lists(sizes, min_size=2, max_size=3)))
    modes = (*shape[:-1], shape[-1] // 2 + 1 if real else shape[-1])
    cuts = [draw(st.integers(1, min(a, b, 12))) for a, b in zip(shape, modes[1:], strict=False)]
    return shape, (*cuts, 1)[:2], real


def ranks_along(cut, cuts, make):
    """For each communicator along a cut, the plans of its ranks."""
    for other in range(cuts[1 - cut]):
        yield [make((rank, other) if cut == 0 else (other, rank)) for rank in range(cuts[cut])]


def assert_covers(parts, n):
    assert all(len(part) for part in parts)
    assert np.array_equal(np.sort(np.concatenate(parts)), np.arange(n))


@given(st.booleans().flatmap(lambda real: divided_grids(st.integers(2, 300), real)), DEPTHS)
@example(((64, 33, 64), (2, 2), False), 2)  # these two crashed release 653b6cc
@example(((256, 256, 256), (8, 6), False), 2)
def test_the_ranks_of_ducc0s_transform_agree(grid, depth):
    shape, cuts, real = grid

    def make(place):
        return Blocks(shape, cuts, place, real, depth)

    for ranks in ranks_along(0, cuts, make):
        assert all(rank.chunks == ranks[0].chunks for rank in ranks)
        assert_covers([rank.own(chunk) for rank in ranks for chunk in rank.chunks], ranks[0].columns)
    for index, ranks in enumerate(ranks_along(1, cuts, make)):
        assert all(rank.slabs == ranks[0].slabs for rank in ranks)
        assert_covers(ranks[0].slabs, len(share(shape[0], cuts[0], index)))
        assert_covers([rank.later[-1] for rank in ranks], ranks[0].last)


def assert_every_vector_arrives(parcels):
    """Sends one chunk's parcels as MPI would, each vector labelled with its point and column, and reads them there."""
    unit, ranks = parcels.vector_bytes, range(parcels.ranks)
    homes = np.full((parcels.ranks, parcels.home_bytes // unit), -1)
    for rank in ranks:
        points = np.array(share(parcels.points, parcels.ranks, rank))[:, None]
        homes[rank, (parcels.home_columns() + parcels.home_points(rank)[:, None]) // unit] = (
            points * parcels.columns + np.arange(parcels.columns)
        )
    last = homes.reshape(parcels.ranks, parcels.chunks, parcels.ranks, -1)[:, -1]  # the chunk that may be partial
    for rank in ranks:
        memory = np.concatenate([last[rank].ravel(), np.delete(last[:, rank], rank, axis=0).ravel()])
        columns = np.array(share(parcels.columns, parcels.ranks, rank)[(parcels.chunks - 1) * parcels.group :], int)
        points = parcels.landed_points(rank, 0, last[rank].size * unit)[:, None]
        found = memory[(points + np.arange(len(columns)) * parcels.column_bytes) // unit]
        assert np.array_equal(found, np.arange(parcels.points)[:, None] * parcels.columns + columns)


@given(
    divided_grids(st.sampled_from([n for n in range(8, 200) if is_smooth(n) and n % 2 == 0])),
    DEPTHS,
    st.sampled_from(["complex128", "complex64"]),
    st.sampled_from([16, 32, 64]),
    st.integers(1, 64),
)
def test_the_ranks_of_the_generated_transform_agree(grid, depth, dtype, vector_bytes, threads):
    shape, cuts, _ = grid
    width = generated_width(shape, cuts, dtype, vector_bytes)
    assume(width and math.prod(shape) * depth < 2e6)

    def make(place):
        return Division(axes_of(shape, dtype, width), cuts, place, depth, threads)

    for ranks in ranks_along(0, cuts, make):
        assert ranks[0].along_x.group % ranks[0].batch == 0 or ranks[0].along_x.chunks == 1
        assert all(rank.along_x == ranks[0].along_x for rank in ranks)
        assert_covers([rank.columns for rank in ranks], ranks[0].along_x.columns)
    assert_every_vector_arrives(ranks[0].along_x)
    if len(shape) == 3:
        for ranks in ranks_along(1, cuts, make):
            assert all((rank.along_y, rank.slabs) == (ranks[0].along_y, ranks[0].slabs) for rank in ranks)
        assert_every_vector_arrives(ranks[0].along_y)


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
@pytest.mark.parametrize(("shape", "cuts"), [((65536, 65536), (4096, 1)), ((2048, 2048, 2048), (64, 48))], ids=str)
def test_the_largest_jobs_are_shared_evenly_and_need_little_besides_their_fields(shape, cuts, dtype, vector_bytes):
    depth, axes = 6, axes_of(shape, dtype, generated_width(shape, cuts, dtype, vector_bytes))
    even_share = depth * math.prod(shape) * np.dtype(dtype).itemsize / math.prod(cuts)
    for cut in 0, 1:
        ranks = [Division(axes, cuts, (rank, 0) if cut == 0 else (0, rank), depth) for rank in range(cuts[cut])]
        assert len({(rank.along_y, *rank.slabs) if cut else rank.along_x for rank in ranks if cuts[cut] > 1}) <= 1
        assert all(len(rank.columns) and len(rank.strips) for rank in ranks)
    largest = ranks[0]
    assert largest.along_x.home_bytes < 1.2 * even_share
    assert largest.landings * largest.along_x.landing_bytes <= even_share
    assert largest.along_x.row_bytes < 2**31  # the unit in which MPI counts


@pytest.mark.parametrize("threads", [16, 24, 32, 64])
@pytest.mark.parametrize(
    ("shape", "cuts"), [((16384, 16384), (32, 1)), ((65536, 65536), (128, 1)), ((2048, 2048, 2048), (12, 8))], ids=str
)
def test_a_sockets_threads_all_have_columns_in_a_chunk(shape, cuts, threads):
    division = Division(axes_of(shape, "complex128", 4), cuts, (0, 0), 2, threads)
    turns = division.along_x.chunks * -(-division.along_x.group // threads)
    assert len(division.columns) > 0.85 * turns * threads
