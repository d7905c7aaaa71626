"""The transforms on every way of cutting a grid among these ranks, and what they send."""

import gc
import resource
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from clouds import advanced, cloud
from mpi4py import MPI
from spectra import assert_agrees_with_ducc0, assert_kernels_see_every_number, layout_of

from parlep import InputError
from parlep.base.workers import Workers
from parlep.transforms import sharing
from parlep.transforms.buffers import buffer_bytes
from parlep.transforms.exchange import Memory
from parlep.transforms.plan import plan

pytestmark = pytest.mark.mpi
RANKS = MPI.COMM_WORLD.size
PENCILS = [(RANKS // q, q, 1) for q in range(1, RANKS + 1) if RANKS % q == 0]
DEPTH = 24  # so deep that these small grids take several chunks and slabs


@pytest.mark.parametrize(
    ("dtype", "fft", "share"),
    [
        *((dtype, "auto", share) for dtype in (complex, "complex64") for share in "01"),
        ("complex64", "ducc0", "1"),
        (float, "auto", "1"),
    ],
)
@pytest.mark.parametrize(
    ("shape", "cuts"), [((250, 200), (RANKS, 1)), *(((25, 40, 80), cuts) for cuts in PENCILS)], ids=str
)
def test_uneven_shares_with_threads_that_differ_among_the_ranks(shape, cuts, dtype, fft, share, monkeypatch):
    monkeypatch.setenv(sharing.SWITCH, share)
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
@pytest.mark.parametrize("cuts", PENCILS, ids=str)
def test_threads_share_the_pass_over_the_grid_on_pencils(cuts, fft):
    transform = plan(layout_of((12, 120, 160), cuts), complex, DEPTH, Workers(2), fft)
    threads = set()

    def visit(block, where):
        threads.add(threading.get_ident())
        if len(threads) < 2:
            time.sleep(0.05)  # or one thread might do all before the other wakes

    transform.physical([visit], 1)
    assert len(threads) == 2


@pytest.mark.parametrize("shape", [(250, 200), (25, 40, 80)], ids=str)
def test_sums_have_the_same_bits_with_a_sockets_threads_and_in_shared_memory(shape, monkeypatch):
    found, chunks = set(), []
    for share, threads in ("0", 1), ("0", 64), ("1", 3):
        monkeypatch.setenv(sharing.SWITCH, share)
        transform = plan(layout_of(shape, (RANKS, 1, 1)[: len(shape)]), complex, 4 * DEPTH, Workers(threads))
        compiled = assert_kernels_see_every_number(transform)
        (in_python,) = transform.spectral([lambda block, where: np.vdot(block, block)], 2, store=False)
        found.add((*compiled, in_python))
        chunks.append(transform.division.along_x.chunks)
    assert len(found) == 1
    assert chunks[0] > chunks[1]


@pytest.mark.parametrize("fft", ["auto", "ducc0"])
@pytest.mark.parametrize("cuts", [(RANKS, 1, 1), (1, RANKS, 1)], ids=str)
def test_all_rows_share_a_message_and_single_precision_halves_it(cuts, fft, monkeypatch):
    """In each of a sweep's two transposes, a rank sends all that it holds but its own share."""
    monkeypatch.setenv(sharing.SWITCH, "0")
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


def test_ranks_of_one_host_send_nothing_and_get_the_bits_that_messages_give(monkeypatch):
    runs = {}
    for share in "01":
        monkeypatch.setenv(sharing.SWITCH, share)
        runs[share] = advanced(cloud(step=0.002, shape=(400, 320), threads=1 + int(share)), 2)
    assert runs["0"].evolution.model.carrier.division.along_x.chunks > 1
    assert runs["1"].grid.layout.pencils.bytes_sent == 0 < runs["0"].grid.layout.pencils.bytes_sent
    assert np.array_equal(runs["0"].state["psi"], runs["1"].state["psi"])
    assert runs["0"].diagnostics() == runs["1"].diagnostics()


def shared_files():
    """The names of those that this rank has mapped."""
    gc.collect()
    return {word for word in Path("/proc/self/maps").read_text().split() if word.startswith("/memfd:parlep-")}


def test_shared_memory_is_lent_to_single_precision_and_goes_with_its_last_transform():
    before, files = shared_files(), psutil.Process().num_fds()
    double = plan(layout_of((250, 200), (RANKS, 1)), complex, 3)
    single = plan(double.layout, "complex64", 3, memory=double)
    assert len(shared_files() - before) == RANKS
    assert psutil.Process().num_fds() == files
    del double
    gc.collect()
    assert_agrees_with_ducc0(single, rows=3)
    del single
    assert shared_files() <= before


@pytest.mark.parametrize("limit", [resource.RLIMIT_AS, resource.RLIMIT_FSIZE], ids=["address space", "file size"])
def test_all_ranks_send_messages_if_one_cannot_share(limit):
    before = resource.getrlimit(limit)
    if MPI.COMM_WORLD.rank == 1:
        resource.setrlimit(limit, (2**40 if limit == resource.RLIMIT_AS else 2**16, before[1]))
    try:
        transform = plan(layout_of((250, 200), (RANKS, 1)), complex, 3)
    finally:
        resource.setrlimit(limit, before)
    assert_agrees_with_ducc0(transform, rows=3)
    assert transform.layout.pencils.bytes_sent > 0


def test_a_misspelt_switch_is_refused(monkeypatch):
    monkeypatch.setenv(sharing.SWITCH, "no")
    with pytest.raises(InputError, match="PARLEP_SHARE_MEMORY: must be 0 or 1, not 'no'"):
        plan(layout_of((250, 200), (RANKS, 1)), complex, 3)


@pytest.mark.parametrize(("dtype", "fft"), [(complex, "auto"), (complex, "ducc0"), (float, "auto")])
@pytest.mark.parametrize(
    ("shape", "cuts"), [((250, 200), (RANKS, 1)), *(((25, 40, 80), cuts) for cuts in PENCILS)], ids=str
)
def test_the_memory_estimate_counts_the_buffers_that_messages_need(shape, cuts, dtype, fft, monkeypatch):
    """Ranks of one host may share their arrays instead, and then need less."""
    sizes, array = {}, Memory.array
    monkeypatch.setenv(sharing.SWITCH, "0")
    monkeypatch.setattr(Memory, "array", lambda self, name, size: array(self, name, sizes.setdefault(name, size)))
    layout = layout_of(shape, cuts)
    transform = plan(layout, dtype, DEPTH, fft=fft)
    fields = DEPTH * transform.dtype.itemsize * layout.team.max(transform.points)
    estimate = fields + buffer_bytes(shape, layout.boundaries, cuts, dtype, DEPTH, fft)
    allocated = layout.team.max(sum(sizes.values()))
    assert 1.1 * fields < allocated
    assert 0.97 * allocated < estimate < 1.15 * allocated
