"""Vortices are found where they were placed, phantoms are not, and tracks follow them."""

import numpy as np
import pytest
from whirls import core, periodic_four, ring, saved, worst_miss

import parlep
from parlep.analysis.vortices import vortices
from parlep.case import load

BOX = parlep.Grid(x=(-8, 8, 32), y=(-8, 8, 32))
CELL = 0.5


def cloud(x, y):
    return np.exp(-(((x**2 + y**2) / 25) ** 4))


def totals(folder):
    return np.genfromtxt(folder / "vortex_totals.csv", delimiter=",", names=True, dtype=None, encoding="utf-8", ndmin=1)


@pytest.mark.parametrize("place", [(1.23, -2.71), (0, 0), (0.25, 0), (0.25, 0.25), (-0.1, -0.2), (-1e-12, 3)])
def test_placed_vortices_are_found_on_points_on_edges_and_across_the_box(place, tmp_path):
    field, placed = periodic_four(*place, 16)
    assert worst_miss(vortices(saved(tmp_path, BOX, psi=field)), placed, 16) < CELL / 50


def test_cores_of_one_cell_are_found_within_a_tenth_of_it(tmp_path):
    shifts = np.random.default_rng(1).uniform(-0.5, 0.5, (9, 2))
    sites = [(3 * i, 3 * j) for i in (-1, 0, 1) for j in (-1, 0, 1)] + shifts
    placed = [(x, y, (-1) ** number) for number, (x, y) in enumerate(sites)]

    def field(x, y):
        return cloud(x, y) * np.prod([core(x - a + 1j * (y - b), q, CELL) for a, b, q in placed], axis=0)

    assert worst_miss(vortices(saved(tmp_path, BOX, psi=field)), placed) < CELL / 10


@pytest.mark.parametrize("charge", [2, -2, 3])
@pytest.mark.parametrize("place", [(0, 0), (0.125, 0.125), (0.31, -0.17)])
def test_a_multiple_vortex_is_one_row(charge, place, tmp_path):
    grid = parlep.Grid(x=(-8, 8, 64), y=(-8, 8, 64))
    saved(tmp_path, grid, psi=lambda x, y: cloud(x, y) * core(x - place[0] + 1j * (y - place[1]), charge))
    assert worst_miss(vortices(tmp_path), [(*place, charge)]) < 0.25 * (0.1 if abs(charge) == 2 else 0.15)


def test_a_core_of_hundreds_of_cells_is_no_phantom(tmp_path):
    grid = parlep.Grid(x=(-4, 4, 1024), y=(-4, 4, 1024))
    saved(tmp_path, grid, psi=lambda x, y: 1e9 * (x + 1j * y) * np.exp(-(x**2 + y**2) / 2))
    assert worst_miss(vortices(tmp_path, threshold=0.01), [(0, 0, 1)]) < 1e-4


def test_a_ground_state_has_none_though_its_outskirts_are_full_of_zeros(tmp_path):
    grid, equation = parlep.Grid(x=(-10, 10, 48), y=(-10, 10, 48)), load("trap").equation()
    ground = parlep.ground_state(grid, equation, initial="exp(-(x^2 + y^2)/4)*(1 + 0.1*i*noise(1))", normalize=1)
    ground.save(tmp_path / "ground_state.h5")
    assert len(vortices(tmp_path)) == 0
    assert (tmp_path / "vortices.csv").read_text() == "time,field,x,y,charge,track\n"
    assert totals(tmp_path)["vortices"].tolist() == [0]


def test_noise_where_the_density_is_nil_is_left_out_by_the_threshold(tmp_path):
    noise = 1e-3 * np.random.default_rng(2).normal(size=(32, 32, 2)) @ [1, 1j]
    saved(tmp_path, BOX, psi=lambda x, y: np.exp(-(x**2 + y**2) / 4) * core(x + 1j * y) + noise)
    assert worst_miss(vortices(tmp_path), [(0, 0, 1)]) < CELL / 10
    assert len(vortices(tmp_path, threshold=1e-12)) > 50


@pytest.mark.parametrize("flow", [0, np.pi / 4])
def test_a_dark_soliton_is_no_row_of_vortices(flow, tmp_path):
    saved(tmp_path, BOX, psi=lambda x, y: np.tanh(x - 0.3 * y) * cloud(x, y) * np.exp(1j * (flow * y + 1)))
    assert len(vortices(tmp_path)) == 0


def test_the_bundled_lattice_has_its_19(tmp_path):
    sim = load("vortex-lattice").simulation()
    rows = vortices(saved(tmp_path, sim.grid, psi=lambda x, y: sim.gather("psi")))
    assert rows["charge"].tolist() == [1] * 19


def test_tracks_survive_edges_births_and_deaths_and_keep_fields_apart(tmp_path):
    for step in range(8):
        moving, _ = periodic_four(1.3 * step, 0.4 * step, 16)
        brief = moving if 2 <= step < 5 else lambda x, y: 1.0
        saved(tmp_path, BOX, step, step / 2, u=moving, v=brief)
    rows = vortices(tmp_path)
    tracks = [rows[rows["track"] == number] for number in np.unique(rows["track"])]
    assert [(*set(track["field"]), len(track)) for track in tracks] == [("u", 8)] * 4 + [("v", 3)] * 4
    for track in tracks:
        assert np.diff(track["x"]) % 16 == pytest.approx(1.3, abs=0.02)
    assert totals(tmp_path)["positive"][1::2].tolist() == [0, 0, 2, 2, 2, 0, 0, 0]
    assert len(set(vortices(tmp_path, fields="u", max_distance=1)["track"])) == 32
    assert set(vortices(tmp_path, time=1.4)["time"]) == {1.5}


def test_a_pair_moves_at_the_speed_of_point_vortices(tmp_path):
    """Far apart, vortices move with the flow of the others and of all their periodic images (ħ = m = 1)."""
    length, apart = 64, 12

    def theta(z):  # Jacobi's θ₁ for a square box, which has a simple zero at each image of z = 0
        return sum(
            (-1) ** n * np.exp(-np.pi * (n + 0.5) ** 2) * np.sin((2 * n + 1) * np.pi * z / length) for n in range(6)
        )

    def pair(x, y):
        upper, lower = x + 1j * (y - apart / 2), x + 1j * (y + apart / 2)
        phase = np.angle(theta(1j * upper) * np.conj(theta(1j * lower))) + 2 * np.pi * apart * x / length**2
        return abs(core(upper, 1, 0.8) * core(lower, 1, 0.8)) * np.exp(1j * phase)

    grid = parlep.Grid(x=(-32, 32, 128), y=(-32, 32, 128))
    sim = parlep.Simulation(grid, parlep.NLS(potential=-1, interaction="n^2/2"), step=0.25, initial=pair)
    sim.run(40, tmp_path, schedule=parlep.Output(snapshots=2, diagnostics=10))
    rows = vortices(tmp_path)
    upper, lower = (rows[rows["track"] == track] for track in rows["track"][np.argsort(-rows["y"][:2])])
    assert len(rows) == 2 * len(upper) == 2 * len(lower) == 42
    gap = (upper["y"] - lower["y"])[5:].mean()
    slope = (theta(gap + 1e-5) - theta(gap - 1e-5)) / 2e-5 / theta(gap)
    assert np.polyfit(upper["time"][5:], upper["x"][5:], 1)[0] == pytest.approx(
        slope + 2 * np.pi * apart / length**2, rel=0.02
    )


@pytest.mark.parametrize("x0", [0, 0.37])
def test_a_ring_is_one_line_of_its_circumference(x0, tmp_path):
    grid = parlep.Grid(x=(-9, 9, 36), y=(-9, 9, 36), z=(-9, 9, 40))
    for step in (0, 1):
        saved(tmp_path, grid, step, step, psi=ring(3, x0 + step))
    rows = vortices(tmp_path)
    assert np.hypot(rows["x"] - x0 - rows["time"], np.hypot(rows["y"], rows["z"]) - 3).max() < CELL / 10
    assert set(rows["track"]) == {0}
    assert totals(tmp_path)["length"] == pytest.approx(2 * np.pi * 3, rel=0.005)


def test_slanting_lines_close_through_the_periodic_edges(tmp_path):
    field, _ = periodic_four(0, 0, 16)
    grid = parlep.Grid(x=(-8, 8, 32), y=(-8, 8, 32), z=(0, 16, 24))
    rows = vortices(saved(tmp_path, grid, psi=lambda x, y, z: field(x - z, y)))
    assert np.bincount(rows["track"], rows["length"]) == pytest.approx([16 * np.sqrt(2)] * 4, rel=1e-3)
