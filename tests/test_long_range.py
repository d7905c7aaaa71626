"""Long-range terms: their energies against exact ones, and their runs against NumPy and SciPy."""

import math

import numpy as np
import pytest
from mean_fields import ALONE, END, SOLID, TOGETHER, drifts, error, simulation
from scipy.integrate import dblquad, quad
from scipy.special import erfcx, exp1

import parlep
from parlep.base.workers import Workers
from parlep.models.pick import model_for


def gaussian_energy(table, widths, reach=7.0, points=36):
    """The long-range energy of ψ = Π exp(-x²/2w²), of charge 1, in a box of ±reach widths; and any warnings."""
    grid = parlep.Grid(*((-reach * w, reach * w, points) for w in widths))
    model = model_for(parlep.NLS(long_range=table), grid, 1, Workers())
    parts = zip(grid.coordinates.values(), widths, strict=True)
    psi = math.prod(np.exp(-((x / w) ** 2) / 2) / (np.pi * w * w) ** 0.25 for x, w in parts)
    return model.measure(psi[None] + 0j, 0.0).energy_terms["long_range"], grid.team.warnings


def dipolar_energy(widths, axis):
    """½ ∫ K̂ |ρ̂|² d³k/(2π)³, with |ρ̂|² = exp(-Σ k²w²/2) and the integral over |k| done by hand."""
    axis = np.divide(axis, np.linalg.norm(axis))

    def along(phi, theta):
        k = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]) / widths
        return (3 * (k @ axis) ** 2 / (k @ k) - 1) * np.sin(theta)

    angles = dblquad(along, 0, np.pi, 0, 2 * np.pi, epsabs=1e-12, epsrel=1e-12)[0]
    return angles * math.sqrt(np.pi / 2) / (2 * (2 * np.pi) ** 3 * math.prod(widths))


def spheroid_energy(kappa):
    """The same for widths (κ, κ, 1) and dipoles along z: -f(κ)/(2 (2π)^1.5 κ²), of Giovanazzi, Görlitz and Pfau."""
    root = np.emath.sqrt(1 - kappa**2)
    f = (1 + 2 * kappa**2) / root**2 - 3 * kappa**2 * np.arctanh(root) / root**3
    return -f.real / (2 * (2 * np.pi) ** 1.5 * kappa**2)


@pytest.mark.parametrize("kappa", [2, 4, 100, 0.01])
def test_the_dipolar_energy_is_exact_in_a_box_of_any_shape(kappa):
    energy, _ = gaussian_energy({"kernel": "dipolar"}, (kappa, kappa, 1))
    assert energy == pytest.approx(spheroid_energy(kappa), rel=1e-12)


def test_a_cloud_need_not_have_the_shape_of_its_box_and_its_images_would_show():
    grid, start = parlep.Grid((-24, 24, 64), (-24, 24, 64), (-6, 6, 32)), "exp(-(x^2 + y^2)/8 - z^2/2)"
    errors = []
    for periodic in False, True:
        equation = parlep.NLS(dispersion=0, long_range={"kernel": "dipolar", "periodic": periodic})
        sim = parlep.Simulation(grid, equation, parlep.Split(2), step=1, initial=start, normalize=1)
        errors.append(abs(sim.energy() / spheroid_energy(2) - 1))
    assert errors[0] < 1e-12 and errors[1] > 1e-2


def test_tilted_dipoles_on_three_axes_and_in_a_plane():
    axis = [1, -0.5, 2]
    exact = dipolar_energy((2, 1, 0.6), axis)
    assert gaussian_energy({"kernel": "dipolar", "axis": axis}, (2, 1, 0.6))[0] == pytest.approx(exact, rel=1e-11)
    sheet = {"kernel": "dipolar", "axis": axis, "thickness": 0.6}
    assert gaussian_energy(sheet, (2, 1))[0] == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("thickness", [1e-3, 300])
def test_a_plane_may_be_far_thinner_or_thicker_than_its_box(thickness):
    energy, _ = gaussian_energy({"kernel": "dipolar", "thickness": thickness}, (1, 1))
    assert energy == pytest.approx(spheroid_energy(1 / thickness) / thickness**3, rel=1e-11)


# Two points of the cloud are a normal distance of variance w² apart along each axis, and the energy is half the mean K.
@pytest.mark.parametrize("w", [1, 1e-6, 1e19])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_coulomb_energy_is_exact_in_any_units(dimensions, w):
    mean = {
        1: -w * math.sqrt(2 / np.pi) / 2,
        2: -(math.log(2 * w * w) - np.euler_gamma) / (4 * np.pi),
        3: math.sqrt(2 / np.pi) / (4 * np.pi * w),
    }
    assert gaussian_energy({"kernel": "Coulomb"}, [w] * dimensions)[0] == pytest.approx(mean[dimensions] / 2, rel=1e-12)


@pytest.mark.parametrize(
    ("kernel", "widths", "exact"),
    [
        ("exp(-9*k^2)", (4, 4, 1), 1 / (2 * (4 * np.pi) ** 1.5 * 17 * 9.5**0.5)),  # wider than the box along z
        ("1/(k^2 + 0.01)", (1,), 10 * erfcx(0.1 / 2**0.5) / 4),  # a tenth of its peak at the box's length
        ("1/(k^2 + 0.04)", (1, 1), math.exp(0.02) * exp1(0.02) / (8 * np.pi)),
        ("exp(-k)", (1, 1), quad(lambda k: k * math.exp(-k - k * k / 2), 0, 20, epsabs=1e-14)[0] / (4 * np.pi)),
        ("2 + kx", (1, 2), 1 / (4 * np.pi)),  # only the even part counts: a contact interaction
    ],
)
def test_a_formula_needs_no_padding_however_far_it_reaches(kernel, widths, exact):
    energy, warnings = gaussian_energy({"kernel": kernel}, widths)
    assert energy == pytest.approx(exact, rel=1e-9)
    assert warnings == []


def test_a_formula_that_cannot_be_integrated_warns():
    _, warnings = gaussian_energy({"kernel": "k < 1"}, (1,))
    assert len(warnings) == 1 and "equation.long_range.kernel: reaches so far" in warnings[0]


@pytest.mark.parametrize("names", [*ALONE, TOGETHER, SOLID], ids="+".join)
def test_a_run_agrees_with_numpy_and_keeps_its_books(names):
    sim = simulation(names, parlep.DensityCRK(6), step=0.02)
    assert max(drifts(sim)) < 1e-14
    assert error(sim, names) < 1e-9


def test_the_terms_matter_to_those_runs():
    sim = simulation(TOGETHER, parlep.DensityCRK(6), step=0.02)
    sim.run(END)
    assert min(error(sim, names) for names in ALONE) > 1e-2


@pytest.mark.parametrize(
    ("method", "keeps"),
    [
        (parlep.CRK(2), [True, False]),
        (parlep.CRK(4), [True, False]),
        (parlep.DensityCRK(4), [True, True]),
        (parlep.Gauss(4), [False, True]),
        (parlep.Split(2), [False, True]),
    ],
    ids=str,
)
def test_each_method_has_its_order_and_its_invariants(method, keeps):
    errors = []
    for step in 0.025, 0.05:
        sim = simulation(TOGETHER, method, step=step)
        assert [drift < 1e-13 for drift in drifts(sim)] == keeps
        errors.append(error(sim, TOGETHER))
    assert math.log2(errors[1] / errors[0]) == pytest.approx(method.order, abs=0.2)


@pytest.mark.parametrize("accuracy", [1e-5, 1e-10])
def test_an_accuracy_is_met(accuracy):
    sim = simulation(TOGETHER, parlep.DensityCRK(6), accuracy=accuracy)
    assert max(drifts(sim)) < 1e-13
    assert error(sim, TOGETHER) < accuracy


@pytest.mark.parametrize("method", [parlep.CRK(4), parlep.DensityCRK(4), parlep.Split(2)], ids=repr)
def test_a_restart_changes_no_bit(method, tmp_path):
    whole = simulation(TOGETHER, method, step=0.025)
    whole.run(END)
    for end in END / 2, END:
        parts = simulation(TOGETHER, method, step=0.025)
        parts.run(end, tmp_path, resume=True)
    assert np.array_equal(parts.gather("v"), whole.gather("v"))


@pytest.mark.parametrize("method", [parlep.CRK(4), parlep.Gauss(4)], ids=repr)
def test_newtons_jacobian_is_the_residuals_derivative(method):
    sim = simulation(TOGETHER, method, step=0.05)
    sim.advance()
    stages = sim.evolution.integrator.stages
    at = stages.vector.copy()
    along, (ahead, behind, exact) = np.roll(at, 3), np.empty((3, len(at)))
    stages.residual(at + 1e-4 * along, ahead)
    stages.residual(at - 1e-4 * along, behind)
    stages.move_to(at)
    stages.jacobian(along, exact)
    assert abs((ahead - behind) / 2e-4 - exact).max() < 1e-9 * abs(exact).max()


def test_the_gradient_and_the_hessian_are_the_energys_derivatives():
    sim = simulation(TOGETHER, parlep.Split(2), step=0.05)
    hamiltonian, psi = sim.model.hamiltonian, np.array(list(sim.state.values()))
    along = (1 + 2j) * psi[::-1].conj()
    sides = psi + 1e-5 * along, psi - 1e-5 * along
    ahead, behind = (hamiltonian.invariants(side, 0.0).energy for side in sides)
    slope = 2 * hamiltonian.dot(along, hamiltonian.gradient(psi, 0.0, np.empty_like(psi))).sum()
    assert (ahead - behind) / 2e-5 == pytest.approx(slope, rel=1e-8)
    ahead, behind = (hamiltonian.gradient(side, 0.0, np.empty_like(psi)) for side in sides)
    exact = hamiltonian.hessian(psi, 0.0, along, np.empty_like(psi))
    assert abs((ahead - behind) / 2e-5 - exact).max() < 1e-8 * abs(exact).max()


def test_it_joins_coupling_rotation_damping_and_loss():
    """A constant kernel is a contact interaction, and those terms are tested with one."""
    others = {"fields": ["u", "v"], "rotation": 0.3, "damping": "0.1 + 0.05*cos(x)", "loss": "0.2*n_u", "hbar": 1.5}
    equations = (
        parlep.NLS(interaction="real(conj(u)*v)", long_range={"kernel": 3, "density": "n_u - n_v/2"}, **others),
        parlep.NLS(interaction="real(conj(u)*v) + 3/2*(n_u - n_v/2)^2", **others),
    )
    grid, start = parlep.Grid((-6, 6, 32), (-6, 6, 32)), {"u": "(1 + x)*exp(-x^2 - y^2)", "v": "exp(-x^2 - y^2 + i*y)"}
    sims = [parlep.Simulation(grid, each, parlep.DensityCRK(6), step=0.01, initial=start) for each in equations]
    assert max(drifts(sim)[0] for sim in sims) < 1e-13
    assert abs(sims[0].gather() - sims[1].gather()).max() < 1e-12
    assert sims[0].work == pytest.approx(sims[1].work, rel=1e-11)


def test_a_cloud_that_is_not_alone_is_warned_of():
    for periodic, count in (True, 0), (False, 1):
        equation = parlep.NLS(long_range={"kernel": "coulomb", "periodic": periodic})
        sim = parlep.Simulation(
            parlep.Grid((0, "2*pi", 32)), equation, parlep.Split(2), step=0.01, initial="2 + cos(x)"
        )
        sim.check_resolution()
        assert sum("periodic = true" in warning for warning in sim.warnings) == count


def test_a_run_whose_energy_drifts_asks_for_no_energy_density():
    sim = simulation(TOGETHER, parlep.Split(2), step=END)
    assert sim.run(END)["energy_drift"] > 1e-6


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(("shape", "threads"), [((49,), 1), ((46, 37), 2)])
def test_a_constant_kernel_is_a_contact_interaction_on_any_grid(shape, threads, periodic):
    grid, fields = parlep.Grid(*((-6, 6, n) for n in shape)), []
    for terms in {"long_range": {"kernel": "3", "periodic": periodic}}, {"interaction": "3/2*n^2"}:
        start = "exp(i*x - x^2)" if len(shape) == 1 else "exp(i*x - x^2 - y^2)"
        sim = parlep.Simulation(
            grid, parlep.NLS(**terms), parlep.DensityCRK(6), step=0.02, initial=start, threads=threads
        )
        sim.run(END)
        fields.append(sim.gather())
    assert abs(fields[0] - fields[1]).max() < 1e-13
