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
