"""A check that any transform must pass, on any ranks: it agrees with ducc0's transform of the whole field."""

import numpy as np
from ducc0 import fft
from scipy.fft import dct, dst

from parlep.base.team import Team
from parlep.codegen.passes import Kernel, Pass
from parlep.transforms.bases import Cosine, Fourier, Sine
from parlep.transforms.layout import Layout


def layout_of(shape, cuts=None, comm=None, waves="eee"):
    """`waves` has a letter for each axis: exponentials, sines or cosines."""
    bases = tuple({"e": Fourier, "s": Sine, "c": Cosine}[wave](0, 1, n) for wave, n in zip(waves, shape, strict=False))
    return Layout(bases, Team(comm), cuts or (1,) * len(shape))


def exact_modes(whole, layout):
    for axis, basis in enumerate(layout.bases, 1):
        if isinstance(basis, Fourier):
            whole = fft.c2c(whole, (axis,))
        else:
            whole = (dst if isinstance(basis, Sine) else dct)(whole, axis=axis, norm="ortho") * np.sqrt(basis.size)
    return whole


def noise(transform, rows):
    """The same whole fields on every rank."""
    values = np.random.default_rng(7).normal(size=(2, rows, *transform.layout.shape))
    return (values[0] if transform.real else values[0] + 1j * values[1]).astype(transform.dtype)


def assert_agrees_with_ducc0(transform, rows):
    layout, whole = transform.layout, noise(transform, rows)
    mine, tolerance = np.ascontiguousarray(whole[:, *layout.local_slice]), 8 * np.finfo(transform.dtype).eps
    exact = exact_modes(whole.astype(complex), layout)
    spectra = transform.forward(mine, transform.new_spectrum(rows))
    indices = np.broadcast_arrays(*transform.mode_indices())
    held = (spectra != 0).any(axis=0)  # the rest is padding
    assert abs(spectra - exact[:, *indices])[:, held].max() < tolerance * abs(exact).max()
    times_held = np.zeros(layout.shape)
    np.add.at(times_held, tuple(index[held] for index in indices), 1)
    wanted = layout.shape[-1] // 2 + 1 if transform.real else layout.shape[-1]
    assert (layout.team.sum(times_held)[..., :wanted] == 1).all()
    assert abs(transform.backward(spectra) - mine).max() < tolerance * abs(whole).max()


def weighing(transform, weights):
    """A compiled pass that multiplies two rows by weights, and sums the first one's squares before that."""
    body = ["u = block[0]", "sums[0] += u.real * u.real + u.imag * u.imag"]
    body += ["block[0] = u * weight[0]", "block[1] = block[1] * weight[0]"]
    kernel = Kernel("weigh", "Multiply by weights.", body, sums=1)
    return Pass(kernel, transform.dtype, {"weight": weights.reshape(1, -1)}, {}, transform.grain)


def assert_kernels_see_every_number(transform):
    """Compiled visits in both spaces: two rows times a(x), then times b(k), then times a(x) twice. Returns the sums."""
    layout, whole, real = transform.layout, noise(transform, 2), np.finfo(transform.dtype).dtype
    a, b = np.random.default_rng(8).uniform(0.5, 1.5, (2, *layout.shape)).astype(real)
    on_grid = weighing(transform, np.ascontiguousarray(a[layout.local_slice]))
    on_modes = weighing(transform, np.ascontiguousarray(b[tuple(np.broadcast_arrays(*transform.mode_indices()))]))
    flat, axes = np.ascontiguousarray(whole[:, *layout.local_slice]).reshape(2, -1), tuple(range(1, whole.ndim))
    transform.physical([lambda block, where: np.copyto(block, flat[:, where]), on_grid], 2, load=False)
    sums = layout.team.sum([*transform.spectral([on_modes], 2), *transform.physical([on_grid, on_grid], 2)]).ravel()
    transform.spectral([], 2)
    spectra = fft.c2c(whole.astype(complex) * a, axes)
    fields = fft.c2c(spectra * b, axes, forward=False, inorm=2)
    tolerance = 50 * np.finfo(real).eps
    expected = [np.sum(abs(each[0]) ** 2) for each in (spectra, fields, fields * a)]
    np.testing.assert_allclose(sums, expected, rtol=tolerance)
    assert abs(transform.give(2) - (fields * a * a)[:, *layout.local_slice]).max() < tolerance * abs(fields).max()
    return sums
