"""The transforms in one process, against ducc0's transform of a whole field."""

import numpy as np
import pytest
from spectra import assert_agrees_with_ducc0, assert_kernels_see_every_number, layout_of, noise, weighing

from parlep.base.workers import Workers
from parlep.transforms.exchange import Memory
from parlep.transforms.generated.axis import is_smooth
from parlep.transforms.generated.transform import GeneratedTransform
from parlep.transforms.plan import plan

SMOOTH = [n for n in range(2, 5000) if is_smooth(n)]


def generated(shape, dtype, width, depth=3, threads=1):
    return GeneratedTransform(layout_of(shape), dtype, depth, Workers(threads), Memory(), width)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
@pytest.mark.parametrize("vector_bytes", [16, 32, 64], ids=["NEON", "AVX2", "AVX-512"])
def test_random_sizes_in_each_width_and_precision(vector_bytes, dtype, axes):
    """LLVM carries out any width on any CPU."""
    width = 2 * vector_bytes // np.dtype(dtype).itemsize
    random, most = np.random.default_rng([width, vector_bytes, axes]), {1: 5000, 2: 400, 3: 50}[axes]
    sizes = [n for n in SMOOTH if n <= most]
    shape = (*random.choice(sizes, axes - 1), random.choice([n for n in sizes if n % width == 0]))
    assert_agrees_with_ducc0(generated(tuple(map(int, shape)), dtype, width), rows=2)


@pytest.mark.parametrize(
    ("shape", "waves", "dtype", "width"),
    [
        ((45, 48), "sc", "complex128", 4),
        ((6, 15, 20), "cse", "complex128", 2),
        ((4,), "s", "complex128", 2),
        ((2, 192), "cs", "complex64", 8),
        ((512,), "c", "complex64", 16),
        ((5120,), "s", "complex128", 4),
    ],
    ids=str,
)
def test_sines_and_cosines_on_each_axis(shape, waves, dtype, width):
    layout = layout_of(shape, waves=waves)
    assert_agrees_with_ducc0(GeneratedTransform(layout, dtype, 2, Workers(), Memory(), width), rows=2)
    assert_agrees_with_ducc0(plan(layout, dtype, 2, fft="ducc0"), rows=2)


@pytest.mark.parametrize("shape", [(4096, 16), (3, 8192)], ids=str)
def test_lines_longer_than_the_nearest_cache(shape):
    assert_agrees_with_ducc0(generated(shape, complex, 4), rows=3)


@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
@pytest.mark.parametrize("shape", [(4800,), (240, 200), (240, 45, 24), (67, 131), (67, 13, 22)], ids=str)
def test_kernels_run_inside_the_transform_and_threads_change_no_bit(shape, dtype):
    sums = [assert_kernels_see_every_number(plan(layout_of(shape), dtype, 3, Workers(count))) for count in (1, 3)]
    assert sums[0].tobytes() == sums[1].tobytes()


@pytest.mark.parametrize(
    ("shape", "dtype", "fft", "name"),
    [
        ((240, 200), complex, "auto", "generated"),
        ((240, 200), complex, "ducc0", "ducc0"),
        ((240, 200), complex, "fftw", "mpi4py-fft"),
        ((240, 200), "complex64", "fftw", "mpi4py-fft"),
        ((240, 200), float, "auto", "ducc0"),
        ((224, 200), complex, "auto", "ducc0"),
        ((240, 75), complex, "auto", "ducc0"),
        ((16, 16), complex, "auto", "ducc0"),
        ((4800,), complex, "fftw", "ducc0"),
    ],
)
def test_a_transform_is_named_for_what_carries_it_out(shape, dtype, fft, name):
    transform = plan(layout_of(shape), dtype, 2, fft=fft)
    assert transform.name == name
    assert_agrees_with_ducc0(transform, rows=2)


@pytest.mark.parametrize("shape", [(240, 200), (67, 131)], ids=str)
def test_single_precision_works_in_the_memory_of_double(shape):
    double = plan(layout_of(shape), complex, 2)
    single = plan(double.layout, "complex64", 2, memory=double)
    double.take(np.zeros((2, *shape), complex))
    single.take(noise(single, 2))
    double.spectral([], 2)
    assert double.give(2).any()
    for transform in single, double:
        assert_agrees_with_ducc0(transform, rows=2)


@pytest.mark.parametrize(("shape", "waves"), [((240, 200), "ee"), ((45, 96), "sc")], ids=str)
def test_a_long_run_of_round_trips_keeps_the_norm(shape, waves):
    """Twiddle factors that were all a little too long or too short would show as a drift of charge."""
    transform = plan(layout_of(shape, waves=waves), complex, 1)
    field = noise(transform, 1)
    transform.take(field)
    for _ in range(200):
        transform.spectral([], 1)
        transform.physical([], 1)
    transform.spectral([], 1)
    assert abs(np.linalg.norm(transform.give(1)) / np.linalg.norm(field) - 1) < 200 * np.finfo(float).eps


def test_too_many_rows_and_a_kernel_of_the_wrong_precision_are_refused():
    double, single = (plan(layout_of((240, 200)), dtype, 2) for dtype in ("complex128", "complex64"))
    with pytest.raises(ValueError, match="at most 2 rows"):
        single.spectral([], 3)
    with pytest.raises(ValueError, match="only to passes for complex64"):
        single.physical([weighing(double, np.ones(double.points))], 2)
