"""Sine and cosine bases, against the mirrored periodic box and exact solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk
from twins import LARGE, currents, difference, mirrored, pair, twin_grid
from whirls import core, saved, worst_miss

import parlep
from parlep.analysis.spectra import PARTS, spectrum, summed_over_k
from parlep.analysis.vortices import vortices
from parlep.case import loads

D, N, P = "dirichlet", "neumann", "periodic"
BOXES = [(D,), (N,), (D, N), (P, D), (N, P), (D, P, N), (P, N, D)]
CASE = """
[grid]
x = { min = 0, max = 4, points = 24, boundary = "dirichlet" }
y = { min = 0, max = 3, points = 18, boundary = "neumann" }
[equation]
interaction = "n^2"
potential = "sin(t)*cos(pi*x/4)"
[initial]
psi = "sin(pi*x/4)*(1 + 0.3*i*cos(pi*y/3))"
[time]
step = 0.02
end = 0.2
"""


@pytest.mark.parametrize("boundaries", BOXES, ids="-".join)
def test_a_box_agrees_with_its_twin_and_keeps_its_energy_at_every_point(boundaries):
    walled, twin = pair(boundaries, parlep.CRK(4), local_energy=True)
    start = walled.diagnostics()
    assert difference(walled, twin) < 1e-12
    row, copies = walled.diagnostics(), 2 ** sum(boundary != P for boundary in boundaries)
    assert row["energy"] == pytest.approx(start["energy"], rel=1e-13)
    assert row["energy"] == pytest.approx(twin.diagnostics()["energy"] / copies, rel=1e-13)
    assert row["local_energy_residual"] < 1e-11 * row["energy"]
    assert walled.momentum() == pytest.approx(currents(walled), abs=1e-11)
    assert walled.grid.integrate(walled.snapshot_arrays()["energy_density"]) == pytest.approx(row["energy"], rel=1e-13)


def test_the_gauss_method_breaks_the_local_law_at_walls_too():
    walled, twin = pair((D, N), parlep.Gauss(4), local_energy=True)
    assert difference(walled, twin, steps=2) < 1e-12
    assert walled.diagnostics()["local_energy_residual"] > 1e-7


def test_derivatives_turn_sines_into_cosines():
    grid = parlep.Grid(x=(1, 3, 9), y=(0, 1, 8), boundary={"x": D, "y": N})
    x, y = grid.coordinates.values()
    a, b = 3 * np.pi / 2, 7 * np.pi
    field = np.sin(a * (x - 1)) * np.cos(b * y)
    assert x.ravel() == pytest.approx(1 + (np.arange(9) + 0.5) * 2 / 9)
    assert grid.derivative(field, "x") == pytest.approx(a * np.cos(a * (x - 1)) * np.cos(b * y), abs=1e-12)
    assert grid.derivative(1j * field, "y") == pytest.approx(-1j * b * np.sin(a * (x - 1)) * np.sin(b * y), abs=1e-12)


def test_two_standing_waves_have_a_momentum():
    """∫ Im(ψ* ψ_x) over [0, π], for ψ = sin x + i sin 2x, is -8/3."""
    grid = parlep.Grid(x=(0, np.pi, 64), boundary=D)
    sim = parlep.Simulation(grid, parlep.NLS(), step=0.1, initial="sin(x) + i*sin(2*x)")
    assert sim.momentum() == pytest.approx((-8 / 3,), abs=1e-5)


def test_a_split_step_agrees_with_its_twin():
    assert difference(*pair((D, N), parlep.Split(4))) < 1e-12


def test_the_density_scheme_keeps_both_local_laws_on_the_generated_transform():
    walled, twin = pair((N, D), parlep.DensityCRK(4), sides=LARGE, local_energy=True)
    start = walled.diagnostics()
    assert walled.statistics()["fft"] == "generated"
    assert difference(walled, twin, steps=3) < 1e-12
    row = walled.diagnostics()
    for law in "energy", "charge":
        assert row[law] == pytest.approx(start[law], rel=1e-13)
        assert row[f"local_{law}_residual"] < 3 * twin.diagnostics()[f"local_{law}_residual"] < 1e-9


def test_an_accuracy_is_met_between_walls():
    walled, twin = pair((D, N), None, step=None, accuracy=1e-12)
    for sim in walled, twin:
        sim.run(0.02)
    assert difference(walled, twin, steps=0) < 1e-11


def test_the_hard_boxs_chemical_potential():
    """ψ = A sn(2Kx | m), with g A² = 4mK², charge A² (1 - E/K)/m = 1 and μ = 2K² (1 + m)."""
    m = brentq(lambda m: 4 * ellipk(m) * (ellipk(m) - ellipe(m)) - 50, 0.1, 1 - 1e-9, xtol=1e-16)
    grid = parlep.Grid(x=(0, 1, 32), boundary=D)
    ground = parlep.ground_state(grid, parlep.NLS(interaction="50/2*n^2"), initial="x*(1 - x)", normalize=1)
    assert ground.chemical_potential == pytest.approx(2 * ellipk(m) ** 2 * (1 + m), abs=1e-9)


def test_a_resumed_run_keeps_its_accuracy(tmp_path):
    first, second = (loads(CASE.replace("step = 0.02", "accuracy = 1e-8")).simulation() for _ in range(2))
    first.run(0.1, tmp_path)
    second.run(0.2, tmp_path, resume=True)
    fine = loads(CASE.replace("0.02", "0.002\norder = 8")).simulation()
    fine.run(0.2)
    assert np.linalg.norm(second.state["psi"] - fine.state["psi"]) < 2e-8 * np.linalg.norm(fine.state["psi"])


def test_a_run_restarts_exactly_and_its_files_know_the_walls(tmp_path):
    whole, first, second = (loads(CASE).simulation() for _ in range(3))
    assert whole.run(0.2, tmp_path / "whole")["warnings"] == []
    first.run(0.1, tmp_path / "parts")
    second.run(0.2, tmp_path / "parts", resume=True)
    assert np.array_equal(second.state["psi"], whole.state["psi"])
    assert parlep.plot(tmp_path / "parts").is_file()
    with pytest.raises(parlep.InputError, match="grid"):
        loads(CASE.replace("neumann", "dirichlet")).simulation().run(0.3, tmp_path / "parts", resume=True)
    coarse = loads(CASE.replace("end = 0.2", "end = 0.02\n[output]\nsnapshots = 1")).simulation()
    saved(tmp_path, coarse.grid, psi=lambda x, y: coarse.state["psi"])
    fine = loads(CASE.replace("24", "35")).simulation()
    read = parlep.FileArray(tmp_path / "snapshots/000000000.h5").read(fine.grid, "psi", "initial.psi")
    assert read == pytest.approx(fine.state["psi"], abs=1e-13)


def test_data_that_does_not_vanish_on_a_hard_wall_is_warned_of():
    summary = loads(CASE.replace("sin(pi*x/4)*", "")).simulation().run(0.02)
    assert any("along x" in warning and "wall" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drift": [1, 0]}, "equation.drift: .* walls of x"),
        ({"rotation": 0.5}, "equation.rotation: .* walls of x"),
    ],
)
def test_a_term_that_cannot_keep_its_energy_is_refused_by_name(settings, message):
    grid = parlep.Grid(x=(0, 1, 8), y=(0, 1, 8), boundary={"x": D})
    with pytest.raises(parlep.InputError, match=message):
        parlep.Simulation(grid, parlep.NLS(**settings), step=0.1, initial="sin(pi*x)")


def test_a_drift_along_a_channel_carries_a_wave():
    grid = parlep.Grid(x=(0, np.pi, 8), y=(0, 2 * np.pi, 8), boundary={"x": D})
    wave = "sin(2*x)*exp(i*(y - 3.2*t))"  # ω = (2² + 1²)/2 + 0.7
    sim = parlep.Simulation(grid, parlep.NLS(drift=[0, 0.7]), parlep.CRK(8), step=0.02, initial=wave, exact=wave)
    sim.run(0.2)
    assert sim.diagnostics()["error_max"] < 1e-12


@pytest.mark.parametrize(
    ("boundary", "message"),
    [({"x": "dirichelt"}, "did you mean 'dirichlet'"), ({"z": D}, "no axis 'z'"), ([D, N], "a table by axis")],
)
def test_a_bad_boundary_is_refused(boundary, message):
    with pytest.raises(parlep.InputError, match=message):
        parlep.Grid(x=(0, 1, 8), y=(0, 1, 8), boundary=boundary)


def test_what_needs_a_periodic_grid_is_refused():
    with pytest.raises(parlep.InputError, match=r"solver\.fft"):
        loads(CASE + '[solver]\nfft = "fftw"')
    with pytest.raises(parlep.InputError, match=r"general system .* cells"):
        parlep.case.load("breather", ['grid.x.boundary="neumann"'])


@pytest.mark.parametrize("boundaries", [(D, D), (N, D), (P, N)], ids="-".join)
def test_vortices_and_spectra_agree_with_the_twins(boundaries, tmp_path):
    grid = parlep.Grid(x=(0, 16, 48), y=(0, 16, 48), boundary=dict(zip("xy", boundaries, strict=True)))
    x, y = grid.coordinates.values()
    along_x = np.sin(np.pi * (x - 0.7) / 8) if boundaries[0] == P else np.cos(np.pi * 0.7 / 16) - np.cos(np.pi * x / 16)
    along_x = along_x / abs(np.gradient(along_x[:, 0], 1 / 3)[2])
    psi = core(along_x + 5j * (np.cos(np.pi * 9.1 / 16) - np.cos(np.pi * y / 16)), size=4)
    for coordinate, boundary in zip((x, y), boundaries, strict=True):
        psi = psi * (np.tanh(5 * np.sin(np.pi * coordinate / 16)) if boundary == D else 1)
    saved(tmp_path / "box", grid, psi=lambda x, y: psi)
    saved(tmp_path / "twin", twin_grid(grid), psi=lambda x, y: mirrored(psi, grid))
    placed = [(0.7, 9.1, 1), (8.7, 9.1, -1)][: 1 + (boundaries[0] == P)]
    assert worst_miss(vortices(tmp_path / "box"), placed) < 1 / 30
    box, twin = spectrum(tmp_path / "box"), spectrum(tmp_path / "twin")
    copies = 2 ** sum(boundary != P for boundary in boundaries)
    for part in (*PARTS, "occupation"):
        assert copies * box[part] == pytest.approx(twin[part], abs=1e-5 * summed_over_k(twin)[part][0]), part


def test_a_line_runs_from_wall_to_wall(tmp_path):
    grid = parlep.Grid(x=(-4, 4, 16), y=(-4, 4, 16), z=(0, 5, 10), boundary=N)
    rows = vortices(saved(tmp_path, grid, psi=lambda x, y, z: core(x - 0.3 + 1j * y)))
    assert (set(rows["track"]), rows["length"].sum()) == ({0}, pytest.approx(5))
