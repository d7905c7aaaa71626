"""Bogoliubov modes against dispersion relations, theorems, a dense matrix and runs that start from them."""

import h5py
import numpy as np
import pytest
from condensates import TRAP

import parlep

GUESS = "exp(-(x^2 + y^2)/2)"


def find(grid, count, initial="1", normalize=None, **equation):
    ground = parlep.ground_state(grid, parlep.NLS(**equation), initial=initial, normalize=normalize)
    return parlep.modes(ground, count)


def ring(length, points):
    """A periodic line, and its kinetic energies k²/2."""
    return parlep.Grid((0, length, points)), (2 * np.pi * np.fft.fftfreq(points, length / points)) ** 2 / 2


@pytest.fixture(scope="module")
def tube():
    return find(parlep.Grid((-12, 12, 128)), 4, "exp(-x^2/2)", 1, potential="x^2/2", interaction="50*n^2")


def test_a_trap_agrees_with_the_dense_bogoliubov_matrix(tube):
    grid, psi = tube.ground.grid, tube.ground.gather()
    kinetic = np.fft.ifft(ring(24, 128)[1][:, None] * np.fft.fft(np.eye(128), axis=0), axis=0)
    A = kinetic + np.diag(grid.points["x"] ** 2 / 2 + 200 * abs(psi) ** 2 - tube.ground.chemical_potential)
    matrix = np.block([[A, np.diag(100 * psi**2)], [-np.diag(100 * psi**2).conj(), -A.conj()]])
    values = np.sort(np.linalg.eigvals(matrix).real)
    assert tube.frequencies == pytest.approx(values[values > 1e-3][:4], abs=1e-9)
    assert tube.frequencies[0] == pytest.approx(1, abs=1e-9)
    assert (tube.growth_rates.tolist(), tube.zero_modes, tube.warnings) == ([0] * 4, 1, [])
    for omega, u, v in zip(tube.frequencies, tube.u, tube.v, strict=True):
        both = np.concatenate([u["psi"], v["psi"]])
        assert matrix @ both == pytest.approx(omega * both, abs=1e-5)


@pytest.mark.parametrize("rotation", [0, 0.2])
def test_a_round_trap_has_kohn_s_modes_and_breathes_at_twice_its_frequency(rotation):
    grid = parlep.Grid((-7.5, 7.5, 48), (-7.5, 7.5, 48))
    found = find(grid, 8, GUESS, 1, potential=TRAP, interaction="10*n^2", rotation=rotation)
    exact = [1 - rotation, 1 + rotation, 2]
    assert [f for f in found.frequencies if abs(f - exact).min() < 1e-8] == pytest.approx(exact)
    u, v = (np.array([each["psi"].ravel() for each in part]) for part in (found.u, found.v))
    assert (u.conj() @ u.T - v.conj() @ v.T) * grid.weights == pytest.approx(np.eye(8), abs=1e-5)


def test_rabi_coupled_fields_have_a_sound_branch_and_a_gapped_one():
    (grid, epsilon), g, g12, omega, n = ring(12, 16), 1, 0.6, 0.3, 2
    interaction = f"{g}/2*(n_u^2 + n_v^2) + {g12}*n_u*n_v - {omega}*real(conj(u)*v)"
    found = find(grid, 9, fields=["u", "v"], interaction=interaction)
    squares = [*(epsilon * (epsilon + (g + g12) * n)), *((epsilon + omega) * (epsilon + omega + (g - g12) * n))]
    assert found.frequencies == pytest.approx(np.sqrt(sorted(squares)[1:10]), abs=1e-9)


def test_a_polar_spinor_has_magnons():
    """ω² = (ε + q)(ε + q + 2 c₂ n), twice: Kawaguchi and Ueda, Phys. Rep. 520, 253."""
    grid, epsilon = ring(6, 8)
    spin = "(n_p - n_m)^2 + 2*abs(conj(p)*o + conj(o)*m)^2"
    interaction = f"(n_p + n_o + n_m)^2 + 0.25*({spin}) + 0.2*(n_p + n_m)"
    guess = {"p": "0.5", "o": "sqrt(0.5)", "m": "0.5*i"}
    found = find(grid, 8, guess, fields=list("pom"), interaction=interaction)
    squares = [*(epsilon * (epsilon + 4)), *2 * [*((epsilon + 0.2) * (epsilon + 1.2))]]
    assert found.frequencies == pytest.approx(np.sqrt(sorted(squares)[1:9]), abs=1e-9)


def test_a_ferromagnet_s_magnons_are_free_particles():
    """ω = ε, with a zero mode for the direction of the spin: Kawaguchi and Ueda again."""
    grid, epsilon = ring(6, 8)
    interaction = "2*(n_p + n_o + n_m)^2 - (n_p - n_m)^2 - 2*abs(conj(p)*o + conj(o)*m)^2"
    found = find(grid, 2, {"p": "1", "o": "0", "m": "0"}, fields=list("pom"), interaction=interaction)
    assert found.ground.chemical_potential == pytest.approx(dict.fromkeys("pom", 2))
    assert (found.frequencies, found.zero_modes) == (pytest.approx(epsilon[[1, 1]], abs=1e-9), 2)


def test_a_kernel_and_a_symbol_shape_the_dispersion_relation():
    grid, epsilon = ring(15, 32)
    kernel = {"kernel": "exp(-k^2)", "strength": 0.7, "periodic": True}
    found = find(grid, 6, kinetic="k^2/2 + k^4/10", interaction="n^2/2", long_range=[kernel])
    symbol = epsilon + 0.4 * epsilon**2
    squares = symbol * (symbol + 2 * (1 + 0.7 * np.exp(-2 * epsilon)))
    assert found.frequencies == pytest.approx(np.sqrt(sorted(squares)[1:7]), abs=1e-9)


def test_sound_between_walls_in_laboratory_units():
    hbar, mass, length, gn = 1.0545718e-34, 1.443e-25, 2e-5, 1e-31
    grid = parlep.Grid((0, length, 24), boundary="neumann")
    found = find(grid, 3, "1e4", hbar=hbar, dispersion=hbar**2 / (2 * mass), interaction=f"{gn / 1e8}/2*n^2")
    epsilon = (hbar * np.pi * np.arange(1, 4) / length) ** 2 / (2 * mass)
    assert found.frequencies == pytest.approx(np.sqrt(epsilon * (epsilon + 2 * gn)) / hbar, rel=1e-9)


def test_a_soliton_s_translation_is_a_zero_mode():
    """Above it lies only the continuum, which starts at |μ| = 1/8."""
    found = find(parlep.Grid((-60, 60, 256)), 2, "exp(-x^2)", 1, interaction="-n^2/2")
    assert found.zero_modes == 2
    assert found.frequencies[0] == pytest.approx(1 / 8, abs=1e-8)


def test_a_modulational_instability_grows_at_its_rate():
    grid, epsilon = ring(12, 32)
    found = find(grid, 8, interaction="-n^2/2")
    omegas = np.sqrt(np.sort(epsilon[1:] * (epsilon[1:] - 2))[:8] + 0j)
    assert found.frequencies + 1j * found.growth_rates == pytest.approx(omegas, abs=1e-9)
    assert found.growth_rates[0] > 0.9
    sim = parlep.Simulation(grid, found.ground.equation, initial=found.excite(0, 1e-6), step=0.01)
    before = np.std(abs(sim.gather()))
    sim.run(3)
    assert np.log(np.std(abs(sim.gather())) / before) / 3 == pytest.approx(found.growth_rates[0], abs=1e-5)


def test_a_flow_has_modes_of_negative_energy_and_unstable_ones_that_travel():
    """On exp(iqx), ω = qk ± √(ε(ε + 2gn)), of which the upper sign has the positive norm."""
    grid, k = parlep.Grid((0, 2 * np.pi, 32)), np.array([-3, -2, -1, 1, 2, 3, -4, -5, -6])
    flow = find(grid, 6, "exp(2*i*x)", interaction="n^2/4")
    assert flow.frequencies == pytest.approx(np.sort(2 * k + np.sqrt(k**2 / 2 * (k**2 / 2 + 1)))[:6], abs=1e-9)
    assert flow.frequencies[0] < 0
    unstable = find(grid, 1, "exp(2*i*x)", interaction="-n^2/4")
    assert (*unstable.frequencies, *unstable.growth_rates) == pytest.approx((2, 0.5), abs=1e-9)


def test_a_run_from_a_mode_follows_it(tube):
    ground, omega = tube.ground, tube.frequencies[2]
    start = tube.excite(2, 1e-5)
    size = np.linalg.norm(start["psi"] - ground["psi"])
    assert size == pytest.approx(1e-5 * np.linalg.norm(ground["psi"]))
    u, v = tube.u[2]["psi"], tube.v[2]["psi"]
    sim = parlep.Simulation(ground.grid, ground.equation, initial=start, accuracy=1e-10)
    sim.run(1.5)
    change = (sim.gather() * np.exp(1.5j * ground.chemical_potential) - ground["psi"]) / size
    expected = (u * np.exp(-1.5j * omega) + v.conj() * np.exp(1.5j * omega)) / np.linalg.norm(u + v.conj())
    assert np.linalg.norm(change - expected) < 1e-3


def test_the_file_and_its_picture(tube, tmp_path):
    tube.save(tmp_path / "modes.h5")
    with h5py.File(tmp_path / "modes.h5") as file:
        assert file["frequencies"][:].tolist() == tube.frequencies.tolist()
        assert np.array_equal(file["modes/3/v/psi"], tube.v[3]["psi"])
        assert np.array_equal(file["psi"], tube.ground["psi"])
    assert parlep.plot(tmp_path, modes=True) == tmp_path / "modes.png"
    tube.ground.save(tmp_path / "g.h5")
    with pytest.raises(parlep.InputError, match="holds no modes"):
        parlep.plot(tmp_path / "g.h5", modes=True)


def test_warnings():
    found = find(parlep.Grid((-5, 5, 48)), 8, "exp(-x^2)", potential="x^2/2", damping=0.1)
    assert ["edge of the box" in found.warnings[0], "without equation.damping" in found.warnings[1]] == [True, True]


def test_an_emptied_field_has_the_modes_of_a_free_particle_and_no_warning():
    """Without interaction all charge goes to the lower trap, and the other's levels lie 0.3 above its own."""
    equation = parlep.NLS(fields=["u", "v"], potential={"u": "x^2/2", "v": "x^2/2 + 0.3"})
    ground = parlep.ground_state(parlep.Grid((-9, 9, 64)), equation, initial="exp(-x^2)", normalize_total=1)
    found = parlep.modes(ground, 4)
    assert found.frequencies == pytest.approx([0.3, 1, 1.3, 2], abs=1e-10)
    assert found.warnings == []


def test_all_the_modes_of_a_small_grid():
    grid, epsilon = ring(5, 6)
    found = find(grid, 5, interaction="n^2/2")
    assert found.frequencies == pytest.approx(np.sort(np.sqrt(epsilon * (epsilon + 2)))[1:], abs=1e-10)


def test_refusals(tube):
    ground = tube.ground
    loose = parlep.ground_state(ground.grid, ground.equation, initial="exp(-x^2/9)", normalize=1, tolerance=0.05)
    for call, cause in [
        (lambda: parlep.modes(ground, 0), "count"),
        (lambda: parlep.modes(ground, 128), "count"),
        (lambda: parlep.modes(ground, tolerance=0), "tolerance"),
        (lambda: parlep.modes(dict(ground)), "result of parlep.ground_state"),
        (lambda: parlep.modes(loose), "not stationary"),
        (lambda: tube.excite(4), "mode"),
    ]:
        with pytest.raises(parlep.InputError, match=cause):
            call()
    with pytest.raises(parlep.SolveError, match="of 3 modes have converged after 2 iterations"):
        parlep.modes(ground, 3, max_iterations=2)
