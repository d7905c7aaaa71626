"""The local energy law by transforms, against the paper's sums over pairs of points, written out as it prints them."""

import h5py
import numpy as np
import pytest
from clouds import unlike_fields
from numpy.polynomial import Legendre, Polynomial

import parlep

ALPHA, BETA, STEP = 0.5, 2 / 3, 0.1
GAUSS_NODES = {s: (np.polynomial.legendre.leggauss(s)[0] + 1) / 2 for s in (1, 2, 3)}
# A method, its generating nodes, and whether it obeys the law.
METHODS = {
    "ET2": (parlep.CRK(2), GAUSS_NODES[1], True),
    "ET4": (parlep.CRK(4), GAUSS_NODES[2], True),
    "order 6": (parlep.CRK(6), GAUSS_NODES[3], True),
    "any nodes": (parlep.CRK(nodes=[0.1, 0.7]), [0.1, 0.7], True),
    "ST2": (parlep.Gauss(2), GAUSS_NODES[1], False),
    "ST4": (parlep.Gauss(4), GAUSS_NODES[2], False),
}


def cotangent_matrix(grid, axis):
    x, length = grid.points[grid.axes[axis]], np.ptp(grid.bounds[axis])
    j, k = np.indices((len(x), len(x)))
    return (
        np.pi / length * (-1.0) ** (j + k) * (j != k) / np.tan(np.pi * (x[j] - x[k] + (j == k) * length / 2) / length)
    )


def apply(matrix, values, axis):
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def one_step(sim, nodes):
    """The fields before and after a step, and for each node the paper's b_i, ⟨ψ⟩_i and ⟨δ_t ψ⟩_i."""
    before = np.array(list(sim.state.values()))
    sim.advance()
    stored, s = sim.restart_data()[0], len(nodes)
    c = np.array([[stored[f"restart/{name}_{j}"] for name in sim.state] for j in range(s)])
    legendre = [Legendre.basis(j, [0, 1]).convert(kind=Polynomial) * np.sqrt(2 * j + 1) for j in range(s)]
    averages = []
    for node, values in zip(nodes, np.eye(s), strict=True):
        lagrange = Polynomial.fit(nodes, values, s - 1, domain=[0, 1]).convert()
        b = lagrange.integ()(1)
        mean = before + sum((lagrange * P.integ()).integ()(1) / b * c_j for P, c_j in zip(legendre, c, strict=True))
        averages.append((b, mean, sum(P(node) * c_j for P, c_j in zip(legendre, c, strict=True)) / sim.step))
    return before, np.array(list(sim.state.values())), averages


def pair_sum(D, axis, pairs):
    """Σ_k D_jk F_jk, where F_jk = Σ (a_j·b_k + a_k·b_j) over pairs of vectors (a, b), whose components come first."""
    flux = 0
    for a, b in pairs:
        product = np.einsum("cj...,ck...->jk...", np.moveaxis(a, axis + 1, 1), np.moveaxis(b, axis + 1, 1))
        flux = flux + product + product.swapaxes(0, 1)
    return np.moveaxis(np.einsum("jk,jk...->j...", D, flux), 0, axis)


def general_law(sim, nodes, to_z, S, matrices):
    """Theorems 3.1 and 3.2: the energy density after a step, and the residual."""
    before, after, averages = one_step(sim, nodes)
    directions = [(axis, cotangent_matrix(sim.grid, axis), K) for axis, K in enumerate(matrices)]

    def density(z):
        return S(z) - sum((z * apply(K, apply(D, z, axis + 1), 0)).sum(axis=0) / 2 for axis, D, K in directions)

    divergence = sum(
        pair_sum(D, axis, [(b / 2 * to_z(mean), apply(K, to_z(rate), 0)) for b, mean, rate in averages])
        for axis, D, K in directions
    )
    assert abs(divergence).max() > 0.01
    return density(to_z(after)), (density(to_z(after)) - density(to_z(before))) / sim.step + divergence


def assert_law(residual, ours, holds):
    assert abs(residual - ours).max() < 1e-12
    assert abs(residual).max() < 1e-12 if holds else abs(residual).max() > 1e-7


def real_parts(fields):
    return np.array([part for field in fields for part in (field.real, field.imag)])


@pytest.mark.parametrize("scheme", ["ET4", "any nodes", "ST4"])
def test_the_coupled_system_obeys_theorem_3_1(scheme):
    method, nodes, holds = METHODS[scheme]
    grid = parlep.Grid(x=(0, 7, 16), nyquist="zero")
    interaction = f"-(n_u^2 + n_v^2)/2 - {BETA}*n_u*n_v"
    equation = parlep.NLS(fields=["u", "v"], drift={"u": ALPHA, "v": -ALPHA}, interaction=interaction)
    initial = {"u": "exp(-(x - 3)^2 + i*x)", "v": "0.8*exp(-(x - 4)^2/2 - 0.5*i*x)"}
    sim = parlep.Simulation(grid, equation, method, step=STEP, initial=initial)
    D, J2 = cotangent_matrix(grid, 0), np.kron(np.diag([ALPHA, -ALPHA]), [[0, -1], [1, 0]])

    def to_z(fields):
        return np.concatenate([real_parts(fields), real_parts(fields) @ D.T / 2])

    def S(z):
        u, v = z[0] ** 2 + z[1] ** 2, z[2] ** 2 + z[3] ** 2
        return -(u**2) / 4 - v**2 / 4 - BETA * u * v / 2 - (z[4:] ** 2).sum(axis=0)

    density, residual = general_law(sim, nodes, to_z, S, [np.block([[J2, np.eye(4)], [-np.eye(4), np.zeros((4, 4))]])])
    assert density.sum() * 7 / 16 == pytest.approx(sim.energy() / 2, abs=1e-13)
    assert_law(residual, sim.local_energy_residual() / 2, holds)


class Planar:
    """i ψ_t + α Δψ + V'(|ψ|², x, y) ψ = 0 on a small rectangular grid, with z = (p, q, v, w, a, b)."""

    def __init__(self, method):
        grid = parlep.Grid(x=(-3, 3, 10), y=(-3, 4, 12), nyquist="zero")
        equation = parlep.NLS(dispersion=0.7, potential="(x^2 + y^2)/4 + x*y/8", interaction="-n^2/2")
        initial = "1.2*exp(-((x - 0.4)^2 + y^2)/2 + 0.5*i*(x - 2*y))"
        self.sim = parlep.Simulation(grid, equation, method, step=STEP, initial=initial)
        self.alpha, self.D = 0.7, [cotangent_matrix(grid, axis) for axis in range(2)]

    def z(self, fields):
        pq = real_parts(fields)
        return np.concatenate([pq, apply(self.D[0], pq, 1), apply(self.D[1], pq, 2)])

    def energy(self, z, sign):
        """V/2 ± α/2 (v² + w² + a² + b²): S with the upper sign, and the density of section 5 with the lower."""
        n, (x, y) = z[0] ** 2 + z[1] ** 2, self.sim.grid.coordinates.values()
        return (n**2 / 2 - ((x**2 + y**2) / 4 + x * y / 8) * n + sign * self.alpha * (z[2:] ** 2).sum(axis=0)) / 2


@pytest.mark.parametrize("scheme", METHODS)
def test_two_dimensions_obey_theorem_3_2(scheme):
    method, nodes, holds = METHODS[scheme]
    planar = Planar(method)
    K, L = (planar.alpha * np.kron(np.outer(e, [1, 0, 0]) - np.outer([1, 0, 0], e), np.eye(2)) for e in np.eye(3)[1:])
    _, residual = general_law(planar.sim, nodes, planar.z, lambda z: planar.energy(z, +1), [K, L])
    assert_law(residual, -planar.sim.local_energy_residual() / 2, holds)


@pytest.mark.parametrize("scheme", METHODS)
def test_two_dimensions_obey_the_form_of_section_5(scheme):
    method, nodes, holds = METHODS[scheme]
    planar = Planar(method)
    before, after, averages = one_step(planar.sim, nodes)
    start, end = (planar.energy(planar.z(fields), -1) for fields in (before, after))
    residual = (end - start) / STEP
    for axis, slopes in enumerate([slice(2, 4), slice(4, 6)]):
        pairs = [(planar.alpha * b * planar.z(mean)[slopes], real_parts(rate)) for b, mean, rate in averages]
        residual += pair_sum(planar.D[axis], axis, pairs)
    assert abs(end + planar.sim.energy_density() / 2).max() < 1e-13
    assert_law(residual, -planar.sim.local_energy_residual() / 2, holds)


@pytest.mark.parametrize(("method", "holds"), [(parlep.CRK(4), True), (parlep.Gauss(4), False)])
def test_the_law_of_unlike_fields_reaches_the_table_and_the_snapshots(tmp_path, method, holds):
    grid = parlep.Grid(x=(-6, 6, 33), y=(-6, 6, 36))
    equation, initial = unlike_fields()
    sim = parlep.Simulation(grid, equation, method, step=STEP, initial=initial, local_energy=True)
    sim.run(3 * STEP, tmp_path, schedule=parlep.Output(snapshots=STEP))
    column = np.genfromtxt(tmp_path / "diagnostics.csv", delimiter=",", names=True)["local_energy_residual"]
    assert column.max() < 1e-12 if holds else column[1:].min() > 1e-7
    with h5py.File(tmp_path / "snapshots" / "000000003.h5") as file:
        assert abs(file["local_energy_residual"][...]).max() == column[-1]
        assert file["energy_density"][...].sum() * grid.weights == pytest.approx(file.attrs["energy"], rel=1e-13)
