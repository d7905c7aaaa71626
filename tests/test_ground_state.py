"""Ground states against known values, exact solutions and a dense eigenproblem."""

import h5py
import numpy as np
import pytest
from condensates import TRAP, imbalance, rows

import parlep

ENERGY, MU = 3.9459441947, 5.7597536496  # of the trap with g = 100 and charge 1
GUESS = "exp(-(x^2 + y^2)/2)"
NOISY = "exp(-(x^2 + y^2)/8) * (1 + noise(1) + i*noise(2))"
REPULSIVE = {"potential": TRAP, "interaction": "50*n^2"}


def box(half=8, points=64, axes=2):
    return parlep.Grid(*[(-half, half, points)] * axes)


def find(grid, initial=GUESS, normalize=1, **equation):
    return parlep.ground_state(grid, parlep.NLS(**equation), initial=initial, normalize=normalize)


@pytest.mark.parametrize("grid", [box(), box(12, 256), parlep.Grid((-8, 9, 75), (-10, 8, 80), nyquist="zero")], ids=str)
def test_the_trap_on_any_grid(grid, caplog):
    found = find(grid, **REPULSIVE)
    assert (found.energy, found.chemical_potential) == pytest.approx((ENERGY, MU), abs=1e-10)
    assert found.iterations < 100
    assert found.residual < 1e-12
    assert not caplog.messages


def test_it_stays_put_and_turns_at_the_chemical_potential():
    found = find(box(), **REPULSIVE)
    sim = parlep.Simulation(box(), parlep.NLS(**REPULSIVE), step=0.002, initial=found)
    sim.run(0.1)
    assert abs(sim.gather()) ** 2 == pytest.approx(abs(found.gather()) ** 2, abs=1e-10)
    assert sim.gather() == pytest.approx(found.gather() * np.exp(-0.1j * MU), abs=1e-9)


def test_rotation_brings_vortices():
    grid, equation = box(8, 48), REPULSIVE | {"rotation": 0.8}
    found = find(grid, NOISY, **equation)
    assert found.energy < 3.2 < ENERGY
    assert found.summary()["angular_momentum"] > 4
    assert found.residual < 1e-6
    sim = parlep.Simulation(grid, parlep.NLS(**equation), step=0.01, initial=found)
    assert imbalance(rows(sim, 20)) < 1e-13
    assert abs(sim.gather()) ** 2 == pytest.approx(abs(found.gather()) ** 2, abs=1e-7)


def test_a_stall_is_reported_with_the_best_state(caplog):
    found = find(box(), NOISY, **REPULSIVE, rotation=0.8)
    assert f"stalled at {found.residual:.1e}" in caplog.text
    assert 1e-12 < found.residual < 1e-5


@pytest.mark.parametrize(
    ("grid", "guess", "equation", "energy", "mu"),
    [
        (box(60, 256, 1), "exp(-x^2)", {"interaction": "-n^2/2"}, -1 / 24, -1 / 8),
        (box(10, 64, 1), "exp(-x^2/3)", {"interaction": "-n*log(n)"}, 1 + np.log(np.pi / 2) / 2, np.log(np.pi / 2) / 2),
        (box(2, 8), "1 + noise(1)/10", {"interaction": "8*n^2"}, 1 / 2, 1),
        (box(2, 8), "1", {}, 0, 0),
        (box(), GUESS, REPULSIVE | {"drift": [2, -1]}, ENERGY - 2.5, MU - 2.5),
        (box(), GUESS, REPULSIVE | {"potential": TRAP + " - 1000 + 7*t*x"}, ENERGY - 1000, MU - 1000),
        (box(), "exp(-(x - 1)^2 - y^2)", {"potential": TRAP, "rotation": 0.9}, 1, 1),
        (box(6, 32, 3), "exp(-x^2 - y^2 - z^2)", {"potential": "(x^2 + y^2 + 2*z^2)/2"}, 1 + 0.5**0.5, 1 + 0.5**0.5),
    ],
    ids=["soliton", "gausson", "uniform", "free", "drift", "offset", "rotating", "3D"],
)
def test_exact_solutions(grid, guess, equation, energy, mu):
    found = find(grid, guess, **equation)
    assert (found.energy, found.chemical_potential) == pytest.approx((energy, mu), abs=1e-9)
    assert found.residual < 1e-11


@pytest.mark.parametrize("charge", [1e-12, 1e12])
def test_the_scale_of_the_field_does_not_matter(charge):
    found = find(box(), normalize=charge, potential=TRAP, interaction=f"{50 / charge}*n^2")
    assert (found.energy / charge, found.chemical_potential) == pytest.approx((ENERGY, MU), abs=1e-10)
    assert found.iterations < 100


def test_each_field_is_the_lowest_eigenvector_of_its_own_dense_hamiltonian():
    grid, charges, dispersion = box(8, 96, 1), {"u": 1, "v": 0.3}, {"u": 0.5, "v": 0.2}
    found = find(
        grid,
        {"u": "exp(-(x - 1)^2)", "v": "exp(-(x + 1)^2)"},
        charges,
        fields=["u", "v"],
        dispersion=dispersion,
        potential="x^2/2",
        interaction="5*n_u^2 + 4*n_v^2 + 14*n_u*n_v",
    )
    u, v = (abs(found.gather(name)) ** 2 for name in "uv")
    k = 2 * np.pi * np.fft.fftfreq(96, 1 / 6)
    laplacian = np.fft.ifft(-(k[:, None] ** 2) * np.fft.fft(np.eye(96), axis=0), axis=0)
    for name, n, mean_field in (("u", u, 10 * u + 14 * v), ("v", v, 8 * v + 14 * u)):
        values, vectors = np.linalg.eigh(
            -dispersion[name] * laplacian + np.diag(grid.points["x"] ** 2 / 2 + mean_field)
        )
        assert found.chemical_potential[name] == pytest.approx(values[0], abs=1e-11)
        assert n == pytest.approx(6 * charges[name] * abs(vectors[:, 0]) ** 2, abs=1e-11)


def test_without_normalize_the_guess_sets_the_charge():
    assert find(box(), "2*" + GUESS, None, **REPULSIVE).charge == pytest.approx(4 * np.pi, rel=1e-13)


@pytest.mark.parametrize(
    ("grid", "potential", "stable", "collapsing"),
    [(box(6, 96), TRAP, -5.7, -5.9), (box(5, 28, 3), "(x^2 + y^2 + z^2)/2", -6.8, -7.5)],
)
def test_collapse_sets_in_at_the_known_strength(grid, potential, stable, collapsing):
    """That is g = -5.85 in two dimensions, from Townes's soliton, and g = -4π·0.575 = -7.2 in three."""
    guess = f"exp(-{potential})"
    assert find(grid, guess, potential=potential, interaction=f"{stable}/2*n^2").residual < 1e-11
    with pytest.raises(parlep.SolveError, match=r"no minimum.*collapse"):
        find(grid, guess, potential=potential, interaction=f"{collapsing}/2*n^2")


def test_a_narrow_soliton_is_unresolved_but_no_collapse(caplog):
    find(box(20, 32, 1), "exp(-x^2)", interaction="-5*n^2")
    assert "does not resolve" in caplog.text


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ({"rotation": 1}, "too fast.*along x"),
        ({"rotation": -1.2}, "too fast"),
        ({"rotation": 1.2, "potential": "2*x^2 + y^2/2"}, "too fast.*along y"),
        ({"rotation": 0.1, "potential": 0}, "too fast"),
        ({"rotation": 1.3, "potential": TRAP + " + 3*sin(2*x)^2 + 3*sin(2*y)^2"}, "too fast"),
        ({"dispersion": -0.5}, "dispersion"),
        ({"interaction": "-5*exp(n^2)"}, "collapse"),
    ],
)
def test_no_minimum(equation, cause):
    with pytest.raises(parlep.SolveError, match=f"no minimum.*{cause}"):
        find(box(8, 32), NOISY, **REPULSIVE | equation)


def test_a_quartic_trap_holds_a_faster_rotation():
    """A stationary state is so under a change of its size too: that is the virial theorem."""
    grid = box(5, 40)
    found = find(grid, NOISY, potential=TRAP + " + (x^2 + y^2)^2/10", interaction="10*n^2", rotation=1.5)
    n, r2 = abs(found.gather()) ** 2, sum(x**2 for x in grid.coordinates.values())
    kinetic_and_mean_field = (
        found.energy - grid.integrate((r2 / 2 + r2**2 / 10) * n) + 1.5 * found.summary()["angular_momentum"]
    )
    assert kinetic_and_mean_field == pytest.approx(grid.integrate((r2 / 2 + r2**2 / 5) * n), abs=1e-6)


def test_limits_and_going_on():
    arguments = box(), parlep.NLS(**REPULSIVE)
    with pytest.raises(parlep.SolveError, match=r"after 10 iterations.*max_iterations") as caught:
        parlep.ground_state(*arguments, initial=GUESS, normalize=1, max_iterations=10)
    loose = parlep.ground_state(*arguments, initial=caught.value.state, tolerance=1e-6)
    assert 1e-8 < loose.residual <= 1e-6
    assert loose.energy == pytest.approx(ENERGY, abs=1e-10)
    with pytest.raises(parlep.SolveError, match="stopped after 0 iterations"):
        parlep.ground_state(*arguments, initial=GUESS, stop=lambda: True)


def test_a_saved_state_starts_a_search_on_a_finer_grid(tmp_path):
    find(box(), **REPULSIVE).save(tmp_path / "g.h5")
    with h5py.File(tmp_path / "g.h5") as file:
        assert file["psi"].shape == (64, 64)
        assert [file.attrs[name] for name in ("step", "time", "charge")] == pytest.approx([0, 0, 1])
        assert file.attrs["chemical_potential"] == pytest.approx(MU, abs=1e-10)
    finer = find(box(8, 90), parlep.FileArray(tmp_path / "g.h5"), **REPULSIVE)
    assert finer.energy == pytest.approx(ENERGY, abs=1e-10)
    assert finer.iterations < 20


def test_refusals():
    wave = parlep.MultiSymplectic(fields=["p", "q"], M=[[0, 1], [-1, 0]], K=[[0, 1], [-1, 0]], S="p^2 + q^2")
    for grid, equation, arguments, key in [
        (box(8, 8, 1), wave, {}, "equation.kind"),
        (parlep.Cells(x=(-8, 8, 8)), parlep.NLS(), {}, "grid.x.cells"),
        (box(), parlep.NLS(), {"initial": "0"}, "initial.psi: has no charge"),
        (box(), parlep.NLS(), {"initial": None}, "initial.psi: is missing"),
        (box(), parlep.NLS(), {"max_iterations": 0}, "solver.max_iterations"),
        (box(), parlep.NLS(), {"tolerance": -1}, "solver.tolerance"),
        (box(8, 2**20), parlep.NLS(), {}, "too little memory"),
    ]:
        with pytest.raises(parlep.InputError, match=key):
            parlep.ground_state(grid, equation, **{"initial": "1"} | arguments)
