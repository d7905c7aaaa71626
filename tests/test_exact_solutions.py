"""Solutions that the paper does not use."""

import numpy as np
import pytest

import parlep

# Akhmediev's breather of i ψ_t + ψ_ss/2 + |ψ|²ψ = 0, with its peak at t = 2, along s = (3x + 4y)/5.
BREATHER = "(1 + (cosh(t - 2) + i*sinh(t - 2)) / (cos(sqrt(2)*(3*x + 4*y)/5)/sqrt(2) - cosh(t - 2))) * exp(i*t)"


def history(sim, steps):
    rows = [sim.diagnostics()]
    for _ in range(steps):
        sim.advance()
        rows.append(sim.diagnostics())
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_the_akhmediev_breather_across_the_diagonal():
    wavelength = 2 * np.pi / np.sqrt(2)
    grid = parlep.Grid(x=(0, wavelength * 5 / 3, 56), y=(0, wavelength * 5 / 4, 63))
    initial = BREATHER.replace("t - 2", "-2").replace("i*t", "0")
    sim = parlep.Simulation(
        grid, parlep.NLS(interaction="-n^2/2"), parlep.CRK(8), step=0.04, initial=initial, exact=BREATHER
    )
    rising = history(sim, 50)
    assert abs(sim.gather("psi")).max() == pytest.approx(1 + np.sqrt(2), abs=1e-9)
    falling = history(sim, 50)
    assert max(rising["error_max"].max(), falling["error_max"].max()) < 1e-9
    assert falling["energy"] == pytest.approx(rising["energy"][0], rel=1e-13)


def test_a_displaced_cloud_swings_as_cos_t_whatever_its_interaction():
    sim = parlep.Simulation(
        parlep.Grid(x=(-9, 9, 72), y=(-8, 8, 60)),
        parlep.NLS(potential="(x^2 + y^2)/2", interaction="2*n^2"),
        parlep.CRK(8),
        step=2 * np.pi / 80,
        initial="exp(-((x - 1)^2 + y^2)/2)/sqrt(pi)",
        observables={"centre": "x*n", "width": "y^2*n"},
    )
    columns = history(sim, 80)
    assert np.ptp(columns["width"]) > 0.1
    assert abs(columns["centre"] - np.cos(columns["time"])).max() < 1e-8
    assert abs(columns["momentum_x"] + np.sin(columns["time"])).max() < 1e-8


def test_the_error_columns_are_the_largest_and_the_root_mean_square_difference():
    grid = parlep.Grid(x=(0, 2 * np.pi, 16))
    equation = parlep.NLS(fields=["u", "v"], interaction="-(n_u^2 + n_v^2)/2")
    exact = {"v": "exp(i*(x + t/2)) + t*cos(x)"}  # a plane wave, and a known departure from it
    sim = parlep.Simulation(grid, equation, step=0.01, initial={"u": "1", "v": "exp(i*x)"}, exact=exact)
    columns = history(sim, 5)
    assert [name for name in columns if "error" in name] == ["error_max_v", "error_rms_v"]
    assert columns["error_max_v"] == pytest.approx(columns["time"], abs=1e-10)
    assert columns["error_rms_v"] == pytest.approx(columns["time"] / np.sqrt(2), abs=1e-10)
