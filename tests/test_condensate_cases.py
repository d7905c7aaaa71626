"""The bundled condensates show what their headers say. The runs are on smaller grids, to be quick."""

import numpy as np
import pytest

import parlep
from parlep.case import load


def vortices(psi, grid, floor=0.0):
    """The places x + iy and the windings of the cells round which the phase turns, where the density tops a floor."""
    corners = np.array([psi[:-1, :-1], psi[1:, :-1], psi[1:, 1:], psi[:-1, 1:]])
    winding = np.rint(np.angle(np.roll(corners, -1, axis=0) * corners.conj()).sum(axis=0) / (2 * np.pi))
    i, j = np.nonzero(winding * (abs(corners).max(axis=0) ** 2 > floor))
    x, y = ((grid.points[axis][1:] + grid.points[axis][:-1]) / 2 for axis in "xy")
    return x[i] + 1j * y[j], winding[i, j]


def coarse(name, points, *overrides):
    sizes = [f"grid.{axis}.points={n}" for axis, n in zip("xyz", points, strict=False)]
    return load(name, [*sizes, "time.order=4", "time.step=0.5", *overrides]).simulation()


@pytest.mark.parametrize("name", ["vortex-lattice", "obstacle", "immiscible", "vortex-ring"])
def test_the_start_is_resolved(name, caplog):
    load(name, ["time.order=4"]).simulation().check_resolution()
    assert not caplog.messages


def test_the_lattice_is_triangular(caplog):
    case = load("vortex-lattice")
    grid, (initial, normalize) = case.grid(), case.start()
    found = parlep.ground_state(grid, case.equation(), initial=initial, normalize=normalize, tolerance=1e-9)
    places, windings = vortices(found.gather(), grid, floor=1e-5)
    assert windings.tolist() == [1] * 19
    feynman = np.sqrt(2 * np.pi / (np.sqrt(3) * 0.8))
    for inner in sorted(places, key=abs)[:7]:
        bonds = np.array(sorted(places - inner, key=abs)[1:7])
        assert abs(bonds) == pytest.approx(feynman, rel=0.15)
        assert abs(np.mean((bonds / abs(bonds)) ** 6)) > 0.9
    assert not caplog.messages


@pytest.mark.parametrize(("speed", "sheds"), [(0.6, True), (0.2, False)])
def test_only_a_fast_obstacle_sheds_pairs(speed, sheds):
    sim = coarse("obstacle", (64, 40), "grid.x.max=8", "grid.y.min=-16", "grid.y.max=16", f"parameters.speed={speed}")
    assert sim.run(45)["energy_drift"] < 1e-10
    places, windings = vortices(sim.gather(), sim.grid)
    behind = places.real < -30 + speed * 40 - 5
    assert behind.any() == sheds
    assert windings[behind].sum() == 0
    assert (sim.work > 10) == sheds


@pytest.mark.parametrize(("g_uv", "low", "high"), [(1.5, 0, 0.5), (0.9, 0.999, 1.001)])
def test_only_immiscible_fields_separate(g_uv, low, high):
    box = [f"grid.{axis}.{end}={value}" for axis in "xy" for end, value in (("min", -10), ("max", 10))]
    sim = coarse("immiscible", (24, 24), *box, f"parameters.g_uv={g_uv}")
    sim.run(50)
    assert low < 16 * sim.diagnostics()["overlap"] < high  # the box has a sixteenth of the area


def test_the_ring_moves_at_the_speed_of_roberts_and_grant():
    sim = coarse("vortex-ring", (42, 32, 32))
    sim.run(10)
    row = sim.diagnostics()
    assert row["moment"] / row["core"] / 10 == pytest.approx((np.log(40 * np.sqrt(2)) - 0.615) / 10, rel=0.15)
    places, windings = vortices(sim.gather()[:, :, 16], sim.grid)
    assert sorted(windings) == [-1, 1]
    assert abs(places.imag) == pytest.approx(5, abs=1)
