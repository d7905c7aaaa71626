"""Coupling, kinetic symbols, a rotation in time, damping and loss, against SciPy on forces that are written by hand."""

import numpy as np
import pytest
import spinors
from spinors import END, PROBLEMS, drifts, error

import parlep


def run(name, method, until=END, **settings):
    sim = PROBLEMS[name].simulation(method, **settings)
    first = sim.diagnostics()
    sim.run(until)
    return sim, *drifts(name, first, sim.diagnostics())


@pytest.mark.parametrize("name", PROBLEMS)
def test_density_agrees_with_scipy_and_balances_its_books_after_an_early_stop_too(name):
    sim, energy, charge = run(name, parlep.DensityCRK(6), step=END / 40)
    assert error(name, sim) < 1e-10 and max(energy, charge) < 1e-13
    sim, energy, charge = run(name, parlep.DensityCRK(6), accuracy=1e-5)
    assert 1e-10 < error(name, sim) < 1e-5 and max(energy, charge) < 1e-13


@pytest.mark.parametrize("name", ["spin-1", "third harmonic", "all together"])
def test_crk_agrees_with_scipy(name):
    sim, energy, _ = run(name, parlep.CRK(6), step=END / 40)
    assert error(name, sim) < 1e-10 and energy < 1e-13


def test_long_steps_keep_the_magnetisation_with_density_and_lose_it_with_crk():
    assert max(run("spin-1", parlep.DensityCRK(6), 4.0, step=0.2)[1:]) < 1e-13
    _, energy, charge = run("spin-1", parlep.CRK(6), 4.0, step=0.2)
    assert energy < 1e-13 and charge > 1e-9


@pytest.mark.parametrize("kind", [parlep.CRK, parlep.DensityCRK])
def test_all_terms_together_keep_the_order(kind):
    errors = [error("all together", run("all together", kind(6), step=END / steps)[0]) for steps in (12, 24)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.2)


def test_other_nodes_take_a_matrix_and_damping():
    method = parlep.CRK(nodes=[0, 0.5, 1])
    (coarse, energy, _), (fine, *_) = (run("all together", method, step=END / steps) for steps in (30, 60))
    assert np.log2(error("all together", coarse) / error("all together", fine)) == pytest.approx(4, abs=0.2)
    assert energy < 1e-13


@pytest.mark.parametrize("name", ["symbols", "rashba"])
def test_split_has_the_exact_flow_of_any_kinetic_term(name):
    sim, _, charge = run(name, parlep.Split(6), step=END / 20)
    assert error(name, sim) < 1e-10 and charge < 1e-13


@pytest.mark.parametrize(
    ("name", "key"), [("raman", "interaction"), ("rotation", "rotation"), ("loss", "loss"), ("damping", "damping")]
)
def test_split_refuses_what_has_no_exact_flow(name, key):
    with pytest.raises(parlep.InputError, match=f"equation.{key} has no exact flow"):
        PROBLEMS[name].simulation(parlep.Split(2), step=0.1)


@pytest.mark.parametrize("kind", [parlep.CRK, parlep.DensityCRK])
@pytest.mark.parametrize("name", ["third harmonic", "all together"])
def test_the_jacobian_is_the_derivative_of_the_residual(name, kind):
    sim = PROBLEMS[name].simulation(kind(2), step=0.05)
    sim.evolution.integrator.attempt(0.0, 0.05)
    stages = sim.evolution.integrator.stages
    at, (along, ahead, behind, found) = stages.vector.copy(), np.zeros((4, stages.vector.size))
    stages.shaped(along)[:] = np.random.default_rng(1).normal(size=(*stages.c.shape, 2)) @ [1, 1j]
    stages.jacobian(along, found)
    stages.residual(at + 1e-5 * along, ahead)
    stages.residual(at - 1e-5 * along, behind)
    assert abs(found - (ahead - behind) / 2e-5).max() < 1e-8


@pytest.mark.parametrize("name", ["spin-1", "third harmonic", "pump", "all together"])
def test_the_hamiltonian_has_the_gradient_and_its_derivative_and_no_dissipation(name):
    problem = PROBLEMS[name]
    hamiltonian = problem.simulation(parlep.DensityCRK(6), step=0.1).evolution.model.hamiltonian
    psi = spinors.START[: len(problem.fields)]
    along = np.random.default_rng(2).normal(size=(*psi.shape, 2)) @ [1, 1j]
    gradient = problem.gradient(0.3, psi)
    assert abs(hamiltonian.gradient(psi, 0.3, np.empty_like(psi)) - gradient).max() < 1e-13
    ahead, behind = psi + 1e-5 * along, psi - 1e-5 * along
    change = (problem.gradient(0.3, ahead) - problem.gradient(0.3, behind)) / 2e-5
    assert abs(hamiltonian.hessian(psi, 0.3, along, np.empty_like(psi)) - change).max() < 1e-7
    slope = (hamiltonian.invariants(ahead, 0.3).energy - hamiltonian.invariants(behind, 0.3).energy) / 2e-5
    assert slope == pytest.approx(2 * spinors.CELL * np.vdot(along, gradient).real, abs=1e-6)


@pytest.mark.parametrize("pace", [{"step": END / 8}, {"accuracy": 1e-5}], ids=str)
def test_a_resumed_run_is_the_unbroken_one_with_its_books(pace, tmp_path):
    whole, first, second = (PROBLEMS["all together"].simulation(parlep.DensityCRK(6), **pace) for _ in range(3))
    for until in (END / 2, END):
        whole.run(until, output=tmp_path / "whole")
    first.run(END / 2, output=tmp_path / "parts")
    summary = second.run(END, output=tmp_path / "parts", resume=True)
    assert second.diagnostics() == whole.diagnostics() and second.diagnostics()["charge_lost_u"] > 0.1
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13
    assert np.array_equal(second.gather("v"), whole.gather("v"))


@pytest.mark.parametrize("term", [{"loss": "n^2"}, {"damping": 0.3, "chemical_potential": 0.5}], ids=str)
def test_the_books_of_a_uniform_state_balance_though_no_projection_can_move_its_energy(term):
    """Its density obeys n' = -n³, or the logistic n' = 0.6 n (0.5 - n)."""
    equation = parlep.NLS(interaction="n^2/2", **term)
    sim = parlep.Simulation(parlep.Grid(x=(0, 1, 8)), equation, parlep.DensityCRK(4), initial=1, accuracy=1e-5)
    summary = sim.run(3)
    density = 7**-0.5 if "loss" in term else 0.5 / (1 - 0.5 * np.exp(-0.9))
    assert sim.diagnostics()["charge_lost"] == pytest.approx(1 - density, abs=1e-5)
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13


@pytest.mark.parametrize("method", [parlep.CRK(6), parlep.DensityCRK(6), parlep.Split(6)], ids=repr)
def test_a_chemical_potential_alone_turns_the_phase_and_does_no_work(method):
    grid, runs = parlep.Grid(x=(0, 2 * np.pi, 24)), []
    for mu in (0, 1.5):
        equation = parlep.NLS(interaction="n^2/2", chemical_potential=mu)
        runs.append(parlep.Simulation(grid, equation, method, initial="1 + 0.3*cos(x)", step=0.02))
        runs[-1].run(0.4)
    assert abs(runs[1].gather("psi") - runs[0].gather("psi") * np.exp(0.6j)).max() < 1e-9
    assert abs(runs[1].work) < 1e-10


def test_damping_loss_and_a_symbol_between_walls_on_three_axes_in_joules():
    """A standing wave of energy E is multiplied by exp(-(i + γ)(E - μ)t/ħ - loss t/2)."""
    hbar, energy, mu = 1.05e-34, 3**0.75 * 1e-31, 1e-31
    grid = parlep.Grid(**dict.fromkeys("xyz", (0, np.pi * 1e-6, 6)), boundary=dict.fromkeys("xyz", "dirichlet"))
    equation = parlep.NLS(hbar=hbar, kinetic="1e-40*k^1.5", damping=0.2, chemical_potential=mu, loss=300)
    initial = "1e10*sin(1e6*x)*sin(1e6*y)*sin(1e6*z)"
    sim = parlep.Simulation(grid, equation, parlep.DensityCRK(6), initial=initial, accuracy=1e-9)
    start, summary = sim.gather("psi").copy(), sim.run(2e-3)
    expected = start * np.exp(-(1j + 0.2) * (energy - mu) * 2e-3 / hbar - 0.3)
    assert np.linalg.norm(sim.gather("psi") - expected) < 1e-9 * np.linalg.norm(expected)
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13


def test_a_field_keeps_its_digits_while_it_decays_far_below_the_round_off_of_its_books():
    """Without an interaction, exp(ix) is multiplied by exp(-it/2 - loss t/2)."""
    grid, method = parlep.Grid(x=(0, 2 * np.pi, 8)), parlep.DensityCRK(6)
    sim = parlep.Simulation(grid, parlep.NLS(loss=20), method, initial="exp(i*x)", accuracy=1e-6)
    sim.run(5)
    assert sim.gather("psi")[0] * np.exp(2.5j + 50) == pytest.approx(1, abs=1e-6)


def test_the_magnetisation_of_small_seeds_is_judged_against_what_they_grow_to():
    equation = parlep.NLS(fields=["u", "v", "w"], interaction=spinors.SPIN_1.replace("+ 0.4", "- 0.4"))
    initial = {"u": 1e-5, "v": 1, "w": 2e-5}
    sim = parlep.Simulation(parlep.Grid(x=(0, 1, 4)), equation, parlep.DensityCRK(6), initial=initial, step=0.25)
    assert sim.run(20)["charge_drift"] < 1e-13 and sim.diagnostics()["charge_u"] > 0.01


def test_a_rotation_that_jumps_books_the_work_of_the_jump():
    """A vortex in a round trap has one unit of angular momentum for each of charge, at all times."""
    equation = parlep.NLS(potential="(x^2 + y^2)/2", rotation="where(t < 0.13, 0.2*t, 0.5)")
    grid = parlep.Grid(x=(-7, 7, 36), y=(-7, 7, 36))
    sim = parlep.Simulation(grid, equation, initial="(x + i*y)*exp(-(x^2 + y^2)/2)", normalize=1, step=0.02)
    assert sim.run(0.2)["energy_drift"] < 1e-13
    row = sim.diagnostics()
    assert (row["work"], row["angular_momentum"]) == pytest.approx((-0.5, 1), abs=1e-8)


def test_coupling_keeps_both_local_laws():
    sim = PROBLEMS["raman"].simulation(parlep.DensityCRK(6), step=0.01, local_energy=True)
    sim.run(0.03)
    row = sim.diagnostics()
    assert max(row["local_energy_residual"], row["local_charge_residual"]) < 1e-11


@pytest.mark.parametrize("grid", [parlep.Cells(x=(0, 1, 4)), parlep.Grid(x=(0, 1, 8), boundary={"x": "neumann"})])
def test_rabi_flopping_between_walls_and_on_cells(grid):
    equation = parlep.NLS(fields=["u", "v"], interaction="2*real(conj(u)*v)")
    sim = parlep.Simulation(grid, equation, parlep.CRK(6), initial={"u": 1, "v": 0}, step=0.02)
    sim.run(1)
    assert sim.diagnostics()["charge_v"] == pytest.approx(np.sin(1) ** 2, abs=1e-11)
