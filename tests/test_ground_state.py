"""Ground states against known values, exact solutions and a dense eigenproblem."""

import h5py
import numpy as np
import pytest
from condensates import TRAP, imbalance, rows
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ellipe, ellipk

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
    found = parlep.ground_state(grid, parlep.NLS(**equation), initial=NOISY, normalize=1, tolerance=1e-7)
    assert found.energy < 3.2 < ENERGY
    assert found.summary()["angular_momentum"] > 4
    assert found.residual < 1e-6
    sim = parlep.Simulation(grid, parlep.NLS(**equation), step=0.01, initial=found)
    assert imbalance(rows(sim, 20)) < 1e-13
    assert abs(sim.gather()) ** 2 == pytest.approx(abs(found.gather()) ** 2, abs=1e-7)


def test_a_stall_is_reported_with_the_best_state():
    """The minimum, n = 1, lies on a corner of the energy, where the slope never vanishes."""
    equation = {"potential": "1e-9*cos(2*pi*x)", "interaction": "n^2/2 + 1e-8*abs(n - 1)"}
    found = find(box(0.5, 8, 1), "1 + noise(1)/10", **equation)
    assert f"stalled at {found.residual:.1e}" in found.warnings[0]
    assert abs(found.gather()) == pytest.approx(1, abs=1e-8)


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


@pytest.mark.parametrize("guess", ["exp(-x^2/2)", "1", "exp(-(x - 5)^2)*(1 + 0.3*noise(1))"])
@pytest.mark.parametrize(("g", "half"), [(1e5, 70), (1e8, 700)])
def test_a_poor_guess_converges_at_any_coupling(g, half, guess):
    """Thomas and Fermi's μ = (3g/2)^(2/3)/2 and E = 3μ/5 hold but for the edge's share, of the order of log(μ)/μ²."""
    found = find(box(half, 512, 1), guess, potential="x^2/2", interaction=f"{g}/2*n^2")
    mu = (1.5 * g) ** (2 / 3) / 2
    assert (found.energy, found.chemical_potential) == pytest.approx((0.6 * mu, mu), rel=2e-6)
    assert found.iterations < 500
    assert found.warnings == []
    good = find(found.grid, f"sqrt(max({mu} - x^2/2, 0))", potential="x^2/2", interaction=f"{g}/2*n^2")
    assert found.energy == pytest.approx(good.energy, rel=1e-13)


def test_a_poor_guess_converges_in_joules_and_metres():
    hbar, mass, omega, atoms = 1.0545718e-34, 1.443e-25, 2 * np.pi * 50, 1e6
    length, unit = np.sqrt(hbar / (mass * omega)), hbar * omega
    scaled = find(box(70, 512, 1), "exp(-x^2/2)", potential="x^2/2", interaction="1e5/2*n^2")
    found = find(
        box(70 * length, 512, 1),
        f"exp(-(x/{length})^2/2)",
        atoms,
        hbar=hbar,
        dispersion=hbar**2 / (2 * mass),
        potential=f"{mass * omega**2}*x^2/2",
        interaction=f"{1e5 * unit * length / atoms}/2*n^2",
    )
    assert found.chemical_potential / unit == pytest.approx(scaled.chemical_potential, rel=1e-12)
    assert found.iterations < 500
    loose = parlep.ground_state(found.grid, found.equation, initial="1", normalize=atoms, tolerance=1e-3)
    assert 1e-5 < loose.residual <= 1e-3  # in radians a second


@pytest.mark.parametrize(
    ("switch", "energy", "warns"),
    [("heaviside(t)", 2.5**0.5 / 2, True), ("(t > 0)", 0.5, False)],
    ids=["half", "before"],
)
def test_a_drive_that_jumps_at_the_start_is_pointed_out(switch, energy, warns, caplog, tmp_path):
    found = find(box(10, 64, 1), "exp(-x^2/2)", potential=f"(1 + 3*{switch})*x^2/2")
    assert found.energy == pytest.approx(energy, abs=1e-12)
    assert ["heaviside(0)" in message for message in found.summary()["warnings"]] == [True] * warns
    assert caplog.messages == found.warnings
    found.save(tmp_path / "g.h5")
    with h5py.File(tmp_path / "g.h5") as file:
        assert ("warnings" in file.attrs) == warns


def test_a_droplet_is_bound_only_above_its_least_charge():
    """Petrov, Phys. Rev. Lett. 115, 155302: none exists below 18.65. The energy is from its radial equation."""
    droplet = {"interaction": "-3/2*n^2 + n^2.5"}
    bound = find(box(12, 48, 3), "exp(-(x^2 + y^2 + z^2)/8)", 100, **droplet)
    assert bound.energy == pytest.approx(-19.8031338, abs=1e-5)
    assert bound.warnings == []
    (warning,) = find(box(10, 20, 3), "exp(-(x^2 + y^2 + z^2)/8)", 18, **droplet).warnings
    assert "not bound" in warning
    assert find(box(3, 16, 1), "exp(-x^2)", interaction="n^2").warnings == []


def test_the_hard_box():
    """ψ is a Jacobi sn on [0, 1], with 4 K (K - E) = g and μ = 2 K² (1 + m)."""
    m = brentq(lambda m: 4 * ellipk(m) * (ellipk(m) - ellipe(m)) - 50, 0.5, 1 - 1e-9, xtol=1e-16)
    found = find(parlep.Grid((0, 1, 48), boundary="dirichlet"), "1", interaction="25*n^2")
    assert found.chemical_potential == pytest.approx(2 * ellipk(m) ** 2 * (1 + m), abs=1e-9)


def test_several_starts_leave_a_metastable_state():
    """Above the critical rotation a vortex has less energy, but a round guess has no way to get one."""
    grid, equation = box(6, 32), parlep.NLS(potential=TRAP, interaction="15*n^2", rotation=-0.65)
    plain, vortex = (
        parlep.ground_state(grid, equation, initial=guess, normalize=1) for guess in (GUESS, f"(x - i*y)*{GUESS}")
    )
    found = parlep.ground_state(grid, equation, initial=GUESS, normalize=1, starts=3)
    assert vortex.energy < plain.energy - 0.01
    assert found.energy == pytest.approx(vortex.energy, abs=1e-10)
    assert found.summary()["start_energies"][0] == pytest.approx(plain.energy, abs=1e-8)
    assert len(found.start_energies) == 3


def test_several_starts_break_a_symmetry():
    grid, equation = box(10, 64, 1), parlep.NLS(interaction="-n^2")
    assert parlep.ground_state(grid, equation, initial="1", normalize=1).energy == pytest.approx(-1 / 20)
    found = parlep.ground_state(grid, equation, initial="1", normalize=1, starts=2)
    assert found.energy == pytest.approx(-1 / 6, abs=1e-7)  # the soliton's -g²/24


def test_coupled_fields_hold_only_their_total():
    """Uniform fields √n (cos θ, sin θ), against the least energy over θ."""
    interaction = "n_u^2/2 + n_v^2/4 + n_u*n_v/3 - 0.4*real(conj(u)*v)"
    best = minimize_scalar(
        lambda a: np.cos(a) ** 4 / 2 + np.sin(a) ** 4 / 4 + np.sin(2 * a) ** 2 / 12 - 0.2 * np.sin(2 * a),
        bracket=(0.5, 1),
        tol=1e-12,
    )
    guess = {"u": "1 + noise(1)/10", "v": "0"}
    found = find(box(0.5, 8, 1), guess, {"u": 1}, fields=["u", "v"], interaction=interaction)
    assert found.energy == pytest.approx(best.fun, abs=1e-13)
    assert found.summary()["charge_v"] == pytest.approx(np.sin(best.x) ** 2, abs=1e-7)
    assert found.chemical_potential["u"] == pytest.approx(found.chemical_potential["v"], abs=1e-13)


def test_normalize_total_frees_charges_that_the_equation_conserves():
    """The least of a n_u² + b n_v² at n_u + n_v = 3 has the shares b : a."""
    grid, equation = box(0.5, 8, 1), parlep.NLS(fields=["u", "v"], interaction="n_u^2 + 2*n_v^2")
    found = parlep.ground_state(grid, equation, initial="1", normalize_total=3)
    assert [found.summary()[key] for key in ("charge_u", "charge_v", "energy")] == pytest.approx([2, 1, 6], abs=1e-12)
    assert parlep.ground_state(grid, equation, initial="1", normalize=1.5).energy == pytest.approx(6.75)
    sim = parlep.Simulation(grid, equation, initial={"u": "1", "v": "2"}, normalize_total=10, step=0.1)
    assert abs(sim.gather("v")) ** 2 == pytest.approx(8)
    assert sim.case["initial"]["normalize_total"] == 10
    with pytest.raises(parlep.InputError, match="keep one of the two"):
        parlep.ground_state(grid, equation, initial="1", normalize=1, normalize_total=3)


@pytest.mark.parametrize(("c2", "shares", "energy"), [(-1, (3, 2, 1), -0.5), (1, (3, 2, 1), 1 / 18), (1, (1, 1, 1), 0)])
def test_a_spinor_holds_its_magnetisation(c2, shares, energy):
    """With c2 F²/2 alone, a ferromagnet has |F| = n, and an antiferromagnet the least that it may: |F| = |F_z|."""
    spin = "(n_p - n_m)^2 + 2*abs(conj(p)*o + conj(o)*m)^2"
    charges = dict(zip("pom", np.divide(shares, sum(shares)), strict=True))
    guess = {"p": "1", "o": "1 + i/2", "m": "1"}
    found = find(box(0.5, 4, 1), guess, charges, fields=list("pom"), interaction=f"{c2}/2*({spin})")
    summary, mu = found.summary(), found.chemical_potential
    assert found.energy == pytest.approx(energy, abs=1e-12)
    assert summary["charge_p"] - summary["charge_m"] == pytest.approx(charges["p"] - charges["m"], abs=1e-13)
    assert mu["p"] + mu["m"] == pytest.approx(2 * mu["o"], abs=1e-12)


def test_spin_orbit_coupling_finds_the_band_s_minimum():
    """k²/2 - k₀ k σ_z + Ω σ_x/2 is least at k² = k₀² - Ω²/(4k₀²), here 1, with the value -k₀²/2 - Ω²/(8k₀²)."""
    kinetic = [["k^2/2 - sqrt(2)*kx", "sqrt(2)"], ["sqrt(2)", "k^2/2 + sqrt(2)*kx"]]
    guess = {"u": "exp(-x^2)", "v": "0"}
    found = find(box(2 * np.pi, 32, 1), guess, {"u": 1}, fields=["u", "v"], kinetic=kinetic)
    assert found.energy == pytest.approx(-1.5, abs=1e-12)


def test_an_equation_that_conserves_no_charge():
    """n²/2 - Re ψ² is least at ψ = ±1, and with 2n added, at ψ = 0."""
    assert find(box(0.5, 4, 1), "0.3 + i", None, interaction="n^2/2 - real(psi^2)").energy == pytest.approx(-0.5)
    equation = parlep.NLS(interaction="n^2/2 + 2*n - real(psi^2)")
    with pytest.raises(parlep.SolveError, match="but the empty state"):
        parlep.ground_state(box(0.5, 4, 1), equation, initial="0.3 + i")
    (warning,) = parlep.ground_state(box(0.5, 4, 1), equation, initial="0.3 + i", normalize_total=1).warnings
    assert "will not stand still" in warning


@pytest.mark.parametrize(
    "interaction", ["(n_u + n_v)^2 + real(conj(u)*v)", "5*(n_u^2 + n_v^2) + 14*n_u*n_v"], ids=["Rabi", "immiscible"]
)
def test_one_guess_for_all_fields_can_end_on_a_saddle(interaction):
    grid, equation = box(4, 64, 1), parlep.NLS(fields=["u", "v"], interaction=interaction)
    saddle, lowest = (parlep.ground_state(grid, equation, initial="1", normalize=1, starts=n) for n in (1, 4))
    assert ["no minimum" in message for message in saddle.warnings] == [True]
    assert saddle.gather("u") == pytest.approx(saddle.gather("v"), abs=1e-10)
    assert lowest.energy < saddle.energy - 0.01
    assert lowest.warnings == []
