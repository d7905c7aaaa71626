"""Generated kernels, beside plain NumPy statements of what they must compute."""

import re

import numpy as np
import pytest
from clouds import advanced, cloud
from numpy.polynomial import Legendre

import parlep
from parlep.base.team import Team
from parlep.codegen import numba_lanes as lanes
from parlep.codegen.numba_cache import HEADER, Compiler
from parlep.integrators.crk.kernels import mode_solve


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
def test_the_residual_is_that_of_the_stage_equations(interaction, slope, points):
    """c_j = h ∫ P_j f(ψ(τ)) dτ, written out, vanishes at the stages that the kernels find. The grid fills no vector."""
    sim = cloud(parlep.CRK(4, quadrature=points), interaction=interaction, shape=(13, 11), initial=0.7 * noise(13, 11))
    before, (x, y) = sim.gather(), sim.grid.coordinates.values()
    c = advanced(sim, 1).evolution._stepper.stages.c.reshape(2, 13, 11)
    k2 = sim.grid.wavenumbers(0)[:, None] ** 2 + sim.grid.wavenumbers(1) ** 2
    expected = np.zeros_like(c)
    for node, weight in zip(*gauss(points), strict=True):
        psi = before + sum(p.integ(lbnd=0)(node) * each for p, each in zip(legendre(2), c, strict=True))
        rate = np.fft.ifft2(k2 / 2 * np.fft.fft2(psi)) + ((x**2 + 1.3 * y**2) / 2 + slope(abs(psi) ** 2)) * psi
        expected += [-1j * sim.step * weight * p(node) * rate for p in legendre(2)]
    assert abs(c - expected).max() < 1e-13 < 0.1 < abs(c).max()


@pytest.mark.parametrize("s", [1, 2, 4])
def test_the_mode_solve_inverts_the_dense_matrix(s):
    block, spectrum, along, across, h = noise(s, 33), noise(3, 11), 40 * noise(1, 11).real, noise(3).real, 0.3
    X = np.array([[(p * q.integ(lbnd=0)).integ(lbnd=0)(1) for q in legendre(s)] for p in legendre(s)])
    symbol = (across[:, None] + along).ravel()
    right = block.T + np.outer(symbol * spectrum.ravel(), np.eye(s)[0])
    expected = np.linalg.solve(np.eye(s) + 1j * h * symbol[:, None, None] * X, -1j * h * right[..., None])
    Compiler(Team()).compile(mode_solve(s)).solve(block, spectrum, along, across, h, 1.0)
    assert abs(block.T - expected[..., 0]).max() < 1e-13


def test_the_machine_code_is_vectorised():
    """Packed multiplications, in the assembly of x86 or ARM, outnumber scalar ones by far."""
    namespace = {}
    exec(HEADER.replace("cache=True", "cache=False") + cloud().kernel_source(), namespace)
    for name in ("solve", "integrals", "correct"):
        (assembly,) = namespace[name].inspect_asm().values()
        packed = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d*)pd|fm(?:ul|la|ls)\s+v\d+\.2d", assembly))
        scalar = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d*)sd|fm(?:ul|add|sub)\s+d\d+", assembly))
        assert packed > 4 * max(scalar, 2), (name, lanes.WIDTH)


def test_constants_do_not_make_new_kernels():
    assert cloud(interaction="1.5*n^2").kernel_source() == cloud(interaction="-7*n^2").kernel_source()
    assert cloud(interaction="1.5*n^2").kernel_source() != cloud(interaction="n^3").kernel_source()
