"""Cells through case files, solvers and a run's folder, and what they refuse."""

import h5py
import numpy as np
import pytest
from systems import advanced, drifts

import parlep
from parlep.case import load

SMALL = ["grid.x.min=-24", "grid.x.cells=60", "parameters.T=1", "time.step=0.1"]
WAVE = [
    "grid.x={ min = -30, max = 30, cells = 90, boundary = { left = ['u'], right = ['w'] } }",
    *("time.order=6", "time.step=0.1", "output.local_energy=true"),
]
BOTH = pytest.mark.parametrize(("name", "overrides"), [("wall", SMALL), ("breather", WAVE)])


def test_the_bundled_soliton_comes_back(tmp_path, caplog):
    case = load("wall", ["output.snapshots=10"])
    sim = case.simulation()
    assert sim.run(case.end, tmp_path / "run")["energy_drift"] < 1e-12
    rows = np.genfromtxt(tmp_path / "run/diagnostics.csv", delimiter=",", names=True)
    assert rows["local_energy_residual"].max() < 1e-12
    assert rows["error_max"].max() < 6e-5
    assert rows["momentum_x"][[0, -1]] == pytest.approx([2, -2], abs=1e-5)
    assert rows["centre"][-1] == pytest.approx(rows["centre"][0], abs=1e-4)
    assert rows["centre"][0] < -10 < -2 < rows["centre"].max()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    with h5py.File(tmp_path / "run/checkpoints/000000400.h5") as file:
        nodes = 0.1 + 0.1 * np.sqrt(0.6) * np.array([-1, 0, 1])
        assert file["x"][...] == pytest.approx((-30 + 0.2 * np.arange(150)[:, None] + nodes).ravel(), abs=1e-13)
        assert np.array_equal(file["psi"], sim.gather())


@BOTH
@pytest.mark.parametrize(
    ("kind", "driver", "used"),
    [
        ("anderson", "builtin", "builtin"),
        ("fixed-point", "petsc", "petsc/ngs"),
        ("anderson", "petsc", "petsc/anderson"),
        ("newton-krylov", "petsc", "petsc/newtonls"),
    ],
)
def test_every_solver_finds_the_same_step(name, overrides, kind, driver, used):
    plain = advanced(load(name, [*overrides, "solver.driver=builtin"]).simulation(), 5)
    sim = load(name, [*overrides, f"solver.kind={kind}", f"solver.driver={driver}"]).simulation()
    assert max(drifts(sim, 5)) < 1e-12
    assert sim.statistics()["solver"] == used
    assert sim.gather() == pytest.approx(plain.gather(), abs=1e-13)
    assert sim.edge_values() == pytest.approx(plain.edge_values(), abs=1e-12)


def test_other_generating_nodes_keep_both_laws():
    assert max(drifts(load("wall", [*SMALL, "time.nodes=[0, 0.3, 1]"]).simulation(), 5)) < 1e-12


def test_a_failed_step_leaves_nodes_and_edges_as_they_were():
    sim = load("wall", [*SMALL, "solver.max_iterations=2", "solver.kind=fixed-point"]).simulation()
    nodes, edges = sim.gather(), sim.edge_values()
    with pytest.raises(parlep.SolveError):
        sim.advance()
    assert np.array_equal(sim.gather(), nodes)
    assert np.array_equal(sim.edge_values(), edges)


@BOTH
def test_a_run_starts_from_the_values_in_a_snapshot(tmp_path, name, overrides):
    first = load(name, overrides).simulation()
    first.run(1, tmp_path / "run")
    files = [f"initial.{field}={tmp_path}/run/checkpoints/000000010.h5" for field in first.state]
    second = load(name, [*overrides, *files]).simulation()
    assert advanced(second, 3).edge_values() == pytest.approx(advanced(first, 3).edge_values(), abs=1e-10)


def test_a_run_made_in_python_saves_its_cells(tmp_path):
    grid = parlep.Cells(x=(-20, 20, 80), nodes=2, boundary={"left": "neumann", "right": "dirichlet"})
    sim = parlep.Simulation(grid, parlep.NLS(interaction="-n^2/2"), parlep.CRK(6), step=0.1, initial="sech(x)")
    sim.run(0.2, tmp_path / "run")
    assert np.array_equal(advanced(load(str(tmp_path / "run/case.toml")).simulation(), 2).gather(), sim.gather())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["initial.psi=sech(x + 6)"], "is 0.005 in size at the right wall, where it must vanish; that was taken out"),
        (["initial.psi=where(abs(x + 12) < 2, 1, 0)"], "do not resolve the solution: psi jumps at x = -1"),
        (["initial.psi=x/24", "grid.x.boundary=periodic"], "x = -24; raise grid.x.cells or grid.x.nodes, or make the"),
    ],
)
def test_doubtful_starts_are_reported(caplog, overrides, message):
    load("wall", [*SMALL, *overrides]).simulation().check_resolution()
    assert message in caplog.text


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("breather", "grid.x.boundary.left=[]", r"left: too few wall conditions: .* takes 1, and \[\] gives 0"),
        ("breather", "grid.x.boundary={ left = ['u'] }", "right: too few wall conditions"),
        ("breather", "grid.x.boundary.right=['u', 'w']", "right: too many wall conditions: .* list 1 of u, w"),
        ("breather", "grid.x.boundary.left=['v']", "K does not differentiate v"),
        ("breather", "grid.x.boundary.left=['uu']", "there is no field 'uu'; did you mean 'u'"),
        ("breather", "grid.x.boundary.left=periodic", 'left: must be "dirichlet", "neumann" or a list'),
        ("breather", "equation.K=[[0, 0, 0], [0, 0, 0], [0, 0, 0]]", "K: is zero"),
        ("dirac", "grid.x.boundary=dirichlet", "too many wall conditions: K has rank 4"),
        ("dirac", "grid.x.boundary=neumann", "too few wall conditions: K has rank 4"),
        ("dirac", "grid.x.boundary={ left = ['a', 'd'], right = ['c', 'd'] }", "lets energy through .* b with c"),
        ("wall", "grid.x.boundary={ left = ['psi'], right = ['psi'] }", 'must be "dirichlet" or "neumann"'),
        ("wall", "grid.x.boundary=dirichelt", "did you mean 'dirichlet'"),
        ("wall", "grid.x.nodes=0", "nodes: must be a whole number from 1"),
        ("wall", "grid.x.cells=1", "cells: must be a whole number from 2"),
        ("wall", "grid.y={ min = 0, max = 1, points = 8 }", "grid.y: does not go with cells"),
        ("wall", "equation.dispersion=0", "dispersion: must not be zero on cells"),
        ("wall", "solver.fft=fftw", "solver.fft: cells use no transforms"),
    ],
)
def test_a_case_is_refused_with_the_cause(name, override, message):
    with pytest.raises(parlep.InputError, match=message):
        load(name, [*(SMALL if name == "wall" else WAVE), override])


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("wall", [*SMALL, "initial.psi=sech(x)"], "initial.psi: is 1 in size at the right wall"),
        ("breather", [*WAVE, "initial.u=sech(x)", "initial.w=sech(x)*tanh(x)"], "initial.w: violates a constraint"),
    ],
)
def test_a_start_is_refused_with_the_cause(name, overrides, message):
    with pytest.raises(parlep.InputError, match=message):
        load(name, overrides).simulation()


def test_a_field_without_a_slope_has_no_edge_values():
    with pytest.raises(parlep.InputError, match="v has no values at the edges"):
        load("breather", WAVE).simulation().edge_values("v")
