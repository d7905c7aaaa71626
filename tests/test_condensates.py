"""Rotation, driving, three axes, observables and noise.

In a harmonic trap the centre of a cloud obeys Newton's law whatever the interaction (Kohn's theorem).
"""

import numpy as np
import pytest
from condensates import NOISY, SHAKEN, TRAP, cloud, imbalance, rows

import parlep

KICKED = "exp(-((x - 1)^2 + y^2)/2 + 0.5*i*y)"
ROUND = "exp(-(x^2 + y^2)/2)"


def slope(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize("rotation", [0.8, -0.5])
def test_a_displaced_cloud_follows_the_classical_path_in_the_rotating_frame(rotation):
    found = rows(cloud((56, 57), KICKED, step=0.02, rotation=rotation), 50)
    for row in found:
        t = row["time"]
        at_rest = np.cos(t) + 0.5j * np.sin(t)
        assert row["X"] + 1j * row["Y"] == pytest.approx(at_rest * np.exp(-1j * rotation * t), abs=1e-6)
        assert row["angular_momentum"] == pytest.approx(0.5, abs=1e-6)
        assert row["local_energy_residual"] < 1e-12
    assert imbalance(found) < 1e-13


@pytest.mark.parametrize("winding", [1, -2])
def test_rotation_shifts_the_frequency_of_a_vortex(winding):
    vortex = f"(x + {np.sign(winding)}*i*y)^{abs(winding)} * {ROUND}"
    sim = cloud((48, 48), vortex, step=0.01, rotation=0.7, interaction="1e-30*n^2")
    start, frequency = sim.gather(), 1 + abs(winding) - 0.7 * winding
    assert sim.energy() == pytest.approx(frequency, abs=1e-12)
    assert sim.grid.integrate(sim.energy_density()) == pytest.approx(frequency, abs=1e-12)
    assert rows(sim, 10)[-1]["angular_momentum"] == pytest.approx(winding, abs=1e-9)
    assert sim.gather() == pytest.approx(start * np.exp(-1j * frequency * sim.time), abs=1e-8)


def test_fast_rotation_on_a_large_box_converges():
    grid = parlep.Grid((-16, 16, 96), (-16, 16, 96))
    equation = parlep.NLS(potential=TRAP, interaction="250*n^2", rotation=0.95)
    sim = parlep.Simulation(grid, equation, step=0.02, initial="(x - 1 + i*y) * exp(-(x^2 + y^2)/20)", normalize=1)
    assert imbalance(rows(sim, 5)) < 1e-13


@pytest.mark.parametrize(("order", "counts"), [(2, (40, 60, 80)), (4, (20, 30, 40))])
def test_a_shaken_trap_drives_the_classical_oscillator(order, counts):
    """X'' + X = sin(2t)/2 from rest. The work done is the centre's energy in the trap."""
    position, velocity = (2 * np.sin(1) - np.sin(2)) / 6, (np.cos(1) - np.cos(2)) / 3
    work = (velocity**2 + (position - np.sin(2) / 2) ** 2) / 2
    runs = [rows(cloud((56, 48), ROUND, order=order, step=1 / n, potential=SHAKEN), n) for n in counts]
    steps = 1 / np.array(counts)
    assert slope(steps, [abs(run[-1]["X"] - position) for run in runs]) == pytest.approx(order, abs=0.2)
    assert slope(steps, [abs(run[-1]["work"] - work) for run in runs]) == pytest.approx(order, abs=0.2)
    assert imbalance(runs[-1]) < 1e-6 * work


@pytest.mark.parametrize("order", [2, 4])
def test_energy_minus_work_converges_at_twice_the_order(order):
    """That is the order of the quadrature. The steps are long, so that the imbalance stays above round-off."""
    counts = np.array([5, 7, 10])
    errors = [imbalance(rows(cloud((24, 21), ROUND, order=order, step=1 / n, potential=SHAKEN), n)) for n in counts]
    assert min(errors) > 1e-13
    assert slope(1 / counts, errors) == pytest.approx(2 * order, abs=0.2)


def test_the_local_law_holds_with_a_drive_and_rotation():
    found = rows(cloud((32, 33), KICKED, step=0.01, potential=SHAKEN, rotation=0.6), 10)
    assert max(row["local_energy_residual"] for row in found) < 1e-12
    assert imbalance(found) < 1e-13 < 1e-3 < abs(found[-1]["work"])


def test_a_driven_interaction_turns_a_uniform_field():
    equation = parlep.NLS(interaction="(1 + sin(3*t)) * n^2/2")
    sim = parlep.Simulation(parlep.Grid((0, 2, 4)), equation, step=0.02, initial="1")
    assert rows(sim, 50)[-1]["work"] == pytest.approx(np.sin(3), abs=1e-7)
    assert sim.gather() == pytest.approx(np.exp(-1j * (1 + (1 - np.cos(3)) / 3)), abs=1e-7)


def test_three_axes_keep_their_own_frequencies():
    grid = parlep.Grid((-6, 6, 28), (-5, 5, 27), (-4, 4, 30))
    equation = parlep.NLS(potential="(x^2 + 2*y^2 + 4*z^2)/2", interaction="n^2")
    initial = "exp(-((x - 0.3)^2 + sqrt(2)*(y + 0.2)^2 + 2*(z - 0.1)^2)/2)"
    observables = {axis.upper(): f"{axis}*n" for axis in "xyz"}
    sim = parlep.Simulation(
        grid, equation, step=0.05, initial=initial, normalize=1, observables=observables, local_energy=True
    )
    found = rows(sim, 6)
    omega, start = np.sqrt([1, 2, 4]), np.array([0.3, -0.2, 0.1])
    assert [found[-1][name] for name in "XYZ"] == pytest.approx(start * np.cos(omega * 0.3), abs=1e-5)
    assert sim.momentum() == pytest.approx(-omega * start * np.sin(omega * 0.3), abs=1e-5)
    assert max(row["local_energy_residual"] for row in found) < 1e-12
    assert imbalance(found) < 1e-13


@pytest.mark.parametrize(
    ("points", "initial", "equation"),
    [
        ((24, 21), KICKED, {"rotation": 0.8}),
        ((24, 21), KICKED, {"potential": SHAKEN}),
        ((24, 21), NOISY, {}),
        ((9, 8, 7), KICKED + "*exp(-z^2/8)", {"potential": SHAKEN, "rotation": 0.3}),
    ],
)
def test_a_split_run_equals_a_whole_one(tmp_path, points, initial, equation):
    whole, first, second = (cloud(points, initial, **equation) for _ in range(3))
    whole.run(0.4, tmp_path / "whole")
    first.run(0.15, tmp_path / "split")
    second.run(0.4, tmp_path / "split", resume=True)
    assert np.array_equal(second.gather(), whole.gather())
    assert (tmp_path / "split/diagnostics.csv").read_text() == (tmp_path / "whole/diagnostics.csv").read_text()


def test_observables_are_gaussian_integrals():
    observables = {"r2": "(x^2 + y^2)*n", "area": "1", "clock": "t*abs(psi)^2", "wave": "imag(psi^2)"}
    equation = parlep.NLS(potential=TRAP, interaction="g*n^2", parameters={"g": 1e-30})
    grid = parlep.Grid((-8, 8, 300), (-7, 7, 128))  # more than one slab
    sim = parlep.Simulation(grid, equation, step=0.01, initial=ROUND, normalize=1, observables=observables)
    row = rows(sim, 2)[-1]
    assert [row[name] for name in observables] == pytest.approx([1, 224, 0.02, -np.sin(0.04)], abs=1e-10)


def test_noise_is_white_unit_normal_and_seeded():
    def noise(seed):
        return cloud((256, 200), f"1e3 + noise({seed})").gather().real

    one, two = (16e3 * noise(seed) for seed in (1, 2))
    assert np.array_equal(noise(1), noise(1))
    one, two, error = one - one.mean(), two - two.mean(), 4 / np.sqrt(one.size)
    assert [np.mean(one**2), np.mean(one**4) / 3] == pytest.approx([1, 1], abs=3 * error)
    for other in (two, np.roll(one, 1, 0), np.roll(one, 1, 1)):
        assert abs(np.mean(one * other)) < error
