"""Ground states and modes with long-range terms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from scipy.special import erfcx

import parlep


def test_a_dipolar_ground_state():
    """The values are those of a separate NumPy program, with the kernel cut at a sphere in a padded box."""
    equation = parlep.NLS(
        potential="(x^2 + y^2 + z^2/4)/2",
        interaction="207.16/2*n^2",
        long_range={"kernel": "dipolar", "strength": 33.146},
    )
    grid = parlep.Grid((-6.5, 6.5, 32), (-6.5, 6.5, 32), (-10, 10, 36))
    ground = parlep.ground_state(grid, equation, initial="exp(-(x^2 + y^2)/4 - z^2/12)", normalize=1, tolerance=1e-8)
    assert ground.energy == pytest.approx(2.72809923, abs=1e-8)
    assert ground.chemical_potential == pytest.approx(3.582264, abs=1e-6)


def newton_potential():
    """The μ of the Schrödinger-Newton ground state of mass 1, from the radial equations for u = rψ and w = rΦ."""

    def slopes(r, y, mu):
        u, du, w, dw = y
        return [du, 2 * (w / r - mu[0]) * u, dw, 4 * np.pi * u * u / r]

    def ends(a, b, mu):  # the mass is w' r - w, so far away w = -1 and w' = 0
        return [a[0] - r[0] * a[1], a[2] - r[0] * a[3], b[0], b[2] + 1, b[3]]

    r = np.linspace(1e-6, 40, 400)
    u, w = 0.07 * r * np.exp(-r * r / 16), -np.tanh(r / 3)
    guess = [u, np.gradient(u, r), w, np.gradient(w, r)]
    solved = solve_bvp(slopes, ends, r, guess, [-0.16], tol=1e-9, max_nodes=10_000)
    assert solved.success and quad(lambda r: 4 * np.pi * solved.sol(r)[0] ** 2, 0, 40)[0] == pytest.approx(1)
    return solved.p[0]


def test_the_schroedinger_newton_ground_state():
    """By the virial theorem its energy is μ/3."""
    grid, equation = (
        parlep.Grid(*[(-30, 30, 64)] * 3),
        parlep.NLS(long_range={"kernel": "coulomb", "strength": "-4*pi"}),
    )
    ground = parlep.ground_state(grid, equation, initial="exp(-(x^2 + y^2 + z^2)/14)", normalize=1, tolerance=1e-10)
    mu = newton_potential()
    assert mu == pytest.approx(-0.1627692078, abs=1e-10)
    assert ground.chemical_potential == pytest.approx(mu, abs=2e-10)
    assert ground.energy == pytest.approx(mu / 3, abs=1e-10)


def test_a_dipolar_sheet_has_bogoliubovs_frequencies():
    """ω² = ε (ε + 2n (g + strength K̂)) at the density n = 1, for the longest waves along x and along y."""
    sheet = {"kernel": "dipolar", "thickness": 1, "strength": 2, "periodic": True}
    grid, equation = parlep.Grid((0, 8, 16), (0, 5, 12)), parlep.NLS(interaction="n^2/2", long_range=sheet)
    ground = parlep.ground_state(grid, equation, initial="1 + 0.1*cos(pi*x/4)", normalize=40)
    k = 2 * np.pi / np.array([8, 8, 5, 5])
    kernel = (2 - 3 * math.sqrt(np.pi / 2) * k * erfcx(k / math.sqrt(2))) / math.sqrt(2 * np.pi)
    exact = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * (1 + 2 * kernel)))
    assert parlep.modes(ground, 4).frequencies == pytest.approx(exact, rel=1e-8)


def test_a_lone_cloud_sloshes_at_the_traps_frequency():
    """Kohn's theorem holds for any interaction between pairs."""
    sheet = {"kernel": "dipolar", "thickness": 0.5, "axis": [1, 0, 2], "strength": 5}
    equation = parlep.NLS(potential="(x^2 + y^2)/2", interaction="5*n^2", long_range=sheet)
    ground = parlep.ground_state(
        parlep.Grid((-7, 7, 40), (-7, 7, 40)), equation, initial="exp(-x^2 - y^2)", normalize=1
    )
    assert parlep.modes(ground, 2).frequencies == pytest.approx([1, 1], rel=1e-8)


def test_dipoles_that_collapse_have_no_ground_state():
    equation = parlep.NLS(potential="(x^2 + y^2 + z^2)/2", long_range={"kernel": "dipolar", "strength": 60})
    with pytest.raises(parlep.SolveError, match="no minimum"):
        parlep.ground_state(parlep.Grid(*[(-5, 5, 24)] * 3), equation, initial="exp(-x^2 - y^2 - z^2)", normalize=1)
