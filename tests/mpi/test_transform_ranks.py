"""The transforms on every way of cutting a grid among these ranks, and what they send."""

import pytest
from mpi4py import MPI
from spectra import assert_agrees_with_ducc0, assert_kernels_see_every_number, layout_of

from parlep.base.workers import Workers
from parlep.transforms.plan import plan

pytestmark = pytest.mark.mpi
RANKS = MPI.COMM_WORLD.size
PENCILS = [(RANKS // q, q, 1) for q in range(1, RANKS + 1) if RANKS % q == 0]
DEPTH = 24  # so deep that these small grids take several chunks and slabs


@pytest.mark.parametrize(
    ("dtype", "fft"), [(complex, "auto"), ("complex64", "auto"), ("complex64", "ducc0"), (float, "auto")]
)
@pytest.mark.parametrize(
    ("shape", "cuts"), [((250, 200), (RANKS, 1)), *(((25, 40, 80), cuts) for cuts in PENCILS)], ids=str
)
def test_uneven_shares_with_threads_that_differ_among_the_ranks(shape, cuts, dtype, fft):
    transform = plan(layout_of(shape, cuts), dtype, DEPTH, Workers(1 + MPI.COMM_WORLD.rank % 2), fft)
    assert transform.name == ("generated" if fft == "auto" and not transform.real else "ducc0")
    assert_agrees_with_ducc0(transform, rows=3)
    if not transform.real:
        assert_kernels_see_every_number(transform)


@pytest.mark.parametrize("cuts", PENCILS, ids=str)
def test_sines_and_cosines_on_uneven_shares(cuts):
    transform = plan(layout_of((25, 10, 80), cuts, waves="scs"), complex, DEPTH)
    assert transform.name == "generated"
    assert_agrees_with_ducc0(transform, rows=2)


@pytest.mark.parametrize("fft", ["auto", "ducc0"])
@pytest.mark.parametrize("cuts", [(RANKS, 1, 1), (1, RANKS, 1)], ids=str)
def test_all_rows_share_a_message_and_single_precision_halves_it(cuts, fft):
    """In each of a sweep's two transposes, a rank sends all that it holds but its own share."""
    layout, sent = layout_of((6 * RANKS, 6 * RANKS, 64 * RANKS), cuts), {}
    for dtype in "complex128", "complex64":
        transform = plan(layout, dtype, 6, fft=fft)
        for rows in 1, 6:
            layout.pencils.bytes_sent = layout.pencils.messages_sent = 0
            transform.spectral([], rows)
            transform.physical([], rows)
            least = 2 * rows * transform.dtype.itemsize * transform.points * (RANKS - 1) / RANKS
            assert least <= layout.pencils.bytes_sent <= 1.07 * least
            sent[rows] = layout.pencils.messages_sent
        assert sent[1] == sent[6] > 0
