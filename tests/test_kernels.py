"""Generated kernels, beside plain NumPy statements of what they must compute."""

import re

import numpy as np
import pytest
from clouds import advanced, cloud
from numpy.polynomial import Legendre

import parlep
from parlep.codegen.passes import Kernel, Pass


def noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def legendre(s):
    return [Legendre.basis(j, domain=[0, 1]) * (2 * j + 1) ** 0.5 for j in range(s)]


def gauss(k):
    nodes, weights = np.polynomial.legendre.leggauss(k)
    return (nodes + 1) / 2, weights / 2


@pytest.mark.parametrize(
    ("interaction", "slope", "points"),
    [
        ("1.5*n^2", lambda n: 3 * n, 4),
        ("3*(n - log(1 + n))", lambda n: 3 * n / (1 + n), 5),
        ("where(n < 1, n^2.5, sin(n)) + exp(-n)", lambda n: np.where(n < 1, 2.5 * n**1.5, np.cos(n)) - np.exp(-n), 3),
    ],
)
@pytest.mark.parametrize("s", [1, 2, 3])
def test_the_residual_is_that_of_the_stage_equations(interaction, slope, points, s):
    """c_j = h ∫ P_j f(ψ(τ)) dτ, written out, vanishes at the stages that the kernels find. The grid fills no vector."""
    sim = cloud(
        parlep.CRK(2 * s, quadrature=points), interaction=interaction, shape=(13, 11), initial=0.7 * noise(13, 11)
    )
    before, (x, y) = sim.gather(), sim.grid.coordinates.values()
    c = advanced(sim, 1).evolution.integrator.stages.c.reshape(s, 13, 11)
    k2 = sim.grid.wavenumbers(0)[:, None] ** 2 + sim.grid.wavenumbers(1) ** 2
    expected = np.zeros_like(c)
    for node, weight in zip(*gauss(points), strict=True):
        psi = before + sum(p.integ(lbnd=0)(node) * each for p, each in zip(legendre(s), c, strict=True))
        rate = np.fft.ifft2(k2 / 2 * np.fft.fft2(psi)) + ((x**2 + 1.3 * y**2) / 2 + slope(abs(psi) ** 2)) * psi
        expected += [-1j * sim.step * weight * p(node) * rate for p in legendre(s)]
    assert abs(c - expected).max() < 1e-13 < 0.1 < abs(c).max()


@pytest.mark.parametrize("reach", [1e-9, 1, 4, 1000])
def test_the_series_for_sines_and_phases_are_numpys_to_round_off(reach):
    angles = np.linspace(-reach, reach, 2001)
    body = ["x = block[0].real", "block[0] = cis(x)", "block[1] = join(apply('cos', (x,)), apply('sin', (x,)))"]
    block = np.array([angles, angles], complex)
    Pass(Kernel("phases", "", body), complex, {}, {})(block, slice(0, len(angles)))
    assert abs(block[0] - np.exp(1j * angles)).max() < 1e-15 * max(reach, 1)
    assert abs(abs(block[0]) - 1).max() < 1e-15
    assert abs(block[1] - np.exp(1j * angles)).max() < 5e-16
    np.testing.assert_allclose(block[1].imag, np.sin(angles), rtol=1e-15)


def test_the_machine_code_is_vectorised():
    """Packed multiplications, in the assembly of x86 or ARM, outnumber scalar ones by far."""
    passes = advanced(cloud(), 1).model.compiler.passes
    for name in ("solve", "integrals", "correct"):
        (assembly,) = (each.assembly() for source, each in passes.items() if source.startswith(f"def {name}("))
        packed = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d*)pd|fm(?:ul|la|ls)\s+v\d+\.2d", assembly))
        scalar = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d*)sd|fm(?:ul|add|sub)\s+d\d+", assembly))
        assert packed > 4 * max(scalar, 2), name


def test_constants_do_not_make_new_kernels():
    assert cloud(interaction="1.5*n^2").kernel_source() == cloud(interaction="-7*n^2").kernel_source()
    assert cloud(interaction="1.5*n^2").kernel_source() != cloud(interaction="n^3").kernel_source()
