"""The cells against exact solutions, the paper's law as it prints it, and the Fourier grid."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from systems import advanced, drifts, kdv, wave

import parlep
from parlep.case import load

ENDS = ["dirichlet", "neumann", "periodic"]
FOCUSING = parlep.NLS(interaction="-n^2/2")
SPEED = 0.6
GAMMA = (1 - SPEED**2) ** -0.5


def simulation(grid, equation, initial, method=None, step=0.1, **options):
    return parlep.Simulation(grid, equation, method or parlep.CRK(6), step=step, initial=initial, **options)


def soliton(ends, x, t):
    """A soliton of speed 1. It is at x = 0 at t = 1.5, where it meets its mirror image if there is a wall."""
    t -= 1.5
    if ends == "periodic":
        return np.exp(1j * x) / np.cosh(x - t)
    sign = 1 if ends == "neumann" else -1
    parts = [np.exp(1j * y) * (np.cosh(y + t) + 1j * np.sinh(y + t)) for y in (x, -x)]
    return 2 * (parts[0] + sign * parts[1]) / (np.cosh(2 * x) + 2 * np.cosh(2 * t) - sign * np.cos(2 * x))


def kink(ends, x, t):
    """Sine-Gordon's kink with its mirror image, which is a kink or an antikink; on a ring, the breather."""
    t -= 1.5
    if ends == "dirichlet":
        return 4 * np.arctan(SPEED * np.sinh(GAMMA * x) / np.cosh(GAMMA * SPEED * t))
    if ends == "neumann":
        return 4 * np.arctan(np.sinh(GAMMA * SPEED * t) / (SPEED * np.cosh(GAMMA * x)))
    return 4 * np.arctan(np.sin(SPEED * t) / (GAMMA * SPEED * np.cosh(x / GAMMA)))


def bounce(solution, ends, cells, nodes, **options):
    """The simulation of one of those solutions, with so many cells to a length of 24."""
    box = (-32, 32, cells * 8 // 3) if ends == "periodic" else (-24, 0, cells)
    if solution is soliton:
        return simulation(parlep.Cells(box, nodes, ends), FOCUSING, lambda x: soliton(ends, x, 0), **options)
    walls = {"left": ["w"], "right": ["u"]} if ends == "dirichlet" else ends
    initial = {"u": lambda x: kink(ends, x, 0), "v": lambda x: kink(ends, x, 1e-30j).imag / 1e-30}
    return simulation(parlep.Cells(box, nodes, walls), wave(), initial, **options)


def order(cells, errors):
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


@pytest.mark.parametrize("nodes", [1, 2, 3])
@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("solution", [soliton, kink])
def test_order_at_the_edges_and_both_laws_through_a_bounce(solution, ends, nodes):
    counts, errors = {1: [180, 255, 360], 2: [120, 171, 240], 3: [90, 180, 360]}[nodes], []
    for cells in counts:
        sim = bounce(solution, ends, cells, nodes, step=0.05)
        assert max(drifts(sim, 60)) < 1e-12
        errors.append(abs(sim.edge_values() - solution(ends, sim.grid.edges, sim.time)).max())
    assert order(counts, errors) == pytest.approx(2 * nodes, abs=0.2)


def test_the_start_gives_slopes_of_full_order_too():
    counts, errors = [120, 171, 240], []
    for cells in counts:
        sim = advanced(bounce(kink, "neumann", cells, 2, step=0.05), 6)
        slopes = kink("neumann", sim.grid.edges + 1e-30j, sim.time).imag / 1e-30
        errors.append(abs(sim.edge_values("w") - slopes).max())
    assert order(counts, errors) > 3.8


@pytest.mark.parametrize("solution", [soliton, kink])
def test_the_symplectic_method_breaks_both_laws(solution):
    sim = bounce(solution, "neumann", 60, 3, method=parlep.Gauss(6), step=0.25)
    assert min(drifts(sim, 8)) > 1e-9


def tableau(nodes):
    c = (np.polynomial.legendre.leggauss(nodes)[0] + 1) / 2
    integrals = [Polynomial.fit(c, row, nodes - 1).convert().integ() for row in np.eye(nodes)]
    return np.array([each(c) for each in integrals]).T, np.array([each(1) for each in integrals]), c


@pytest.mark.parametrize("ends", ENDS)
def test_the_papers_scheme_and_law_hold_for_what_a_user_can_read(ends):
    """At order 2 the paper's ⟨z⟩ is the mean of a step's two ends."""
    sim, (a, b, c) = bounce(kink, ends, 48, 2, method=parlep.CRK(2)), tableau(2)
    dx, energies, edges = 0.5, [], []
    assert sim.grid.points["x"] == pytest.approx((sim.grid.edges[:-1, None] + dx * c).ravel())
    for _ in range(2):
        advanced(sim, 1)
        (u, v, w), e = (sim.gather(f).reshape(-1, 2) for f in "uvw"), np.array([sim.edge_values(f) for f in "uw"])
        u_x, w_x = (np.array([u, w]) - e[:, :-1, None]) @ np.linalg.inv(a).T / dx
        assert np.diff(e) == pytest.approx(dx * np.array([u_x, w_x]) @ b, abs=1e-13)
        assert u_x == pytest.approx(w, abs=1e-12)
        energies.append(dx * ((v**2 - w**2) / 2 + 1 - np.cos(u) - (u * w_x - w * u_x) / 2) @ b)
        edges.append(e)
    (u, w), (u_t, w_t) = (edges[0] + edges[1]) / 2, (edges[1] - edges[0]) / sim.step
    change, flux = energies[1] - energies[0], (u * w_t - w * u_t) / 2
    assert abs(change + sim.step * np.diff(flux)).max() < 1e-13
    assert abs(change).max() > 1e-3
    assert flux[[0, -1]] == pytest.approx([flux[0]] * 2 if ends == "periodic" else [0, 0], abs=1e-14)
    assert sim.energy() == pytest.approx(energies[1].sum(), abs=1e-12)


@pytest.mark.parametrize(("nodes", "cells", "error"), [(6, 48, 1e-6), (12, 24, 1e-6), (32, 6, 1e-7)])
def test_many_nodes(nodes, cells, error):
    sim = bounce(soliton, "dirichlet", cells, nodes, step=0.05)
    assert max(drifts(sim, 5)) < 1e-12
    assert abs(sim.edge_values() - soliton("dirichlet", sim.grid.edges, sim.time)).max() < error


@pytest.mark.parametrize("ends", ENDS)
def test_a_drift_and_a_drive_keep_both_laws(ends):
    equation = parlep.NLS(
        fields=["u", "v"], drift={"u": 0.5, "v": -1}, dispersion={"u": 0.5, "v": 0.3}, potential={"u": "cos(x - t)"}
    )
    initial = {"u": "sin(x)^2 * exp(i*x)", "v": "sin(x)^4"}
    sim = simulation(parlep.Cells((0, 2 * np.pi, 21), 3, ends), equation, initial, parlep.CRK(2, 6), normalize=1)
    assert max(drifts(sim, 20)) < 1e-12
    assert abs(sim.work) > 1e-2
    assert sim.charge("v") == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    ("cells", "nodes", "ends"),
    [(240, 2, "periodic"), (241, 3, "periodic"), (120, 1, {"left": ["c", "d"], "right": ["a", "b"]})],
)
def test_dirac_which_has_no_constraints(cells, nodes, ends):
    """The first ring is one on which a fill-reducing order of elimination is unstable."""
    case = load("dirac")
    grid, exact = parlep.Cells((-40, 40, cells), nodes, ends), case.table["exact"]
    sim = simulation(grid, case.equation(), case.table["initial"], step=0.05, exact=exact)
    assert max(drifts(sim, 10)) < 1e-12
    assert sim.diagnostics()["error_max_a"] < 0.02 * 50.0 ** (1 - nodes)


@pytest.mark.parametrize("cells", [30, 31])
def test_kdv_on_a_ring_agrees_with_a_fourier_grid(cells):
    box, initial = (0, 2 * np.pi), {"u": "0.1*cos(x) + 0.02*sin(2*x)"}
    ring = simulation(parlep.Cells((*box, cells), 3), kdv(), initial, step=0.02)
    fourier = advanced(simulation(parlep.Grid(x=(*box, cells)), kdv(), initial, step=0.02), 10)
    assert max(drifts(ring, 10)) < 1e-12
    assert ring.edge_values("u")[:-1] == pytest.approx(fourier.gather("u"), abs=1e-7)
    assert (ring.energy(), *ring.momentum()) == pytest.approx((fourier.energy(), *fourier.momentum()), rel=1e-4)
    with pytest.raises(parlep.InputError, match=r"no solution at wavenumber 0 .* zero mean"):
        simulation(ring.grid, kdv(), {"u": "0.1 + 0.1*cos(x)"})


def test_kdv_between_walls_may_have_a_mean():
    grid, exact = parlep.Cells((-25, 25, 120), 3, {"left": ["phi", "u"], "right": ["u", "w"]}), "sech((x - t)/2)^2/2"
    sim = simulation(grid, kdv(), {"u": exact}, step=0.02, exact={"u": exact})
    assert max(drifts(sim, 10)) < 1e-12
    assert sim.diagnostics()["error_max_u"] < 1e-5


@pytest.mark.parametrize("ends", ["neumann", "periodic"])
def test_work_grows_linearly_with_the_cells(ends):
    """A sweep costs a few operations for each entry of the factors."""
    entries, sweeps = [], []
    for cells in (150, 1200):
        sim = advanced(bounce(soliton, ends, cells, 2), 3)
        entries.append(sum(each._lu._lu.nnz for each in sim.evolution.integrator.stages.linear._factors) / cells)
        sweeps.append(sim.statistics()["sweeps"])
    assert entries[1] < 1.15 * entries[0]
    assert sweeps[1] <= sweeps[0] + 3


@pytest.mark.parametrize("ends", ENDS)
def test_noise_neither_stalls_the_sweeps_nor_passes_for_a_value_at_the_wall(ends):
    solver = parlep.Solver(kind="fixed-point")
    sim = simulation(parlep.Cells((-15, 15, 120), 3, ends), FOCUSING, "0.1*noise(1)", step=0.05, solver=solver)
    assert drifts(sim, 10)[0] < 1e-12


def test_units_do_not_matter():
    runs = []
    for unit in (1, 1e-12, 1e9):
        equation = parlep.NLS(dispersion=unit**2 / 2, interaction="-n^2/2")
        grid = parlep.Cells((-24 * unit, 0, 60), 3, "dirichlet")
        runs.append(advanced(simulation(grid, equation, lambda x, unit=unit: soliton("dirichlet", x / unit, 0)), 5))
    for sim in runs[1:]:
        assert sim.edge_values() == pytest.approx(runs[0].edge_values(), abs=1e-7)


def test_the_edges_follow_a_state_that_is_assigned():
    sim = advanced(bounce(soliton, "neumann", 60, 3), 2)
    edges = sim.edge_values()
    sim.state["psi"] = 0.5j * sim.state["psi"]
    assert sim.edge_values() == pytest.approx(0.5j * edges, abs=1e-12)
    assert max(drifts(sim, 3)) < 1e-12


def test_the_constraints_follow_a_field_that_is_assigned():
    sim = bounce(kink, "neumann", 60, 3)
    slope = sim.gather("w")
    sim.state["u"] = sim.state["u"] / 2
    sim.energy()
    assert sim.gather("w") == pytest.approx(slope / 2, abs=1e-9)
    assert max(drifts(sim, 3)) < 1e-12
