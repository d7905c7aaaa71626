"""Slips that are easy to make in Python get an error or a warning, never a wrong result."""

import operator

import numpy as np
import pytest
from clouds import advanced, cloud

import parlep
from parlep.integrators.crk.stages import Stages


@pytest.mark.parametrize("name", ["step", "grid", "equation", "method", "solver", "state"])
def test_what_the_stepper_is_made_from_cannot_be_replaced(name):
    with pytest.raises(AttributeError, match=f"{name} is fixed"):
        setattr(cloud(), name, 0.01)


def test_a_state_starts_another_simulation():
    first = advanced(cloud(), 1)
    second = parlep.Simulation(first.grid, first.equation, step=0.05, initial=first.state, start=first.time)
    assert np.array_equal(second.gather(), first.gather())
    assert advanced(second, 1).time == advanced(first, 1).time
    assert abs(second.gather() - first.gather()).max() < 1e-13


@pytest.mark.parametrize("options", [{"method": "gauss"}, {"method": parlep.Gauss}, {"solver": "anderson"}])
def test_a_word_in_place_of_an_object_is_refused(options):
    with pytest.raises(parlep.InputError, match="must be an object such as"):
        parlep.Simulation(parlep.Grid(x=(0, 1, 8)), parlep.NLS(), step=0.1, initial="1", **options)


def test_resuming_with_another_potential_function_is_refused(tmp_path):
    def trapped(strength):
        equation = parlep.NLS(potential=lambda x: strength * x**2, interaction="n^2")
        return parlep.Simulation(parlep.Grid(x=(-8, 8, 64)), equation, step=0.05, initial="exp(-x^2/2)")

    trapped(0.5).run(0.1, tmp_path)
    with pytest.raises(parlep.InputError, match=r"equation\.potential: its values are not those"):
        trapped(0.6).run(0.2, tmp_path, resume=True)
    assert trapped(0.5).run(0.2, tmp_path, resume=True)["first_step"] == 2


@pytest.mark.parametrize(("step", "warnings"), [(0.05, 0), (0.6, 1)])
def test_a_large_drift_is_warned_of_once(caplog, step, warnings):
    summary = cloud(parlep.CRK(2), step=step, interaction="4*n^2").run(20 * step)
    assert (summary["charge_drift"] > 0.01) == warnings == caplog.text.count("charge drift has passed 1%")


def test_a_state_that_is_not_finite_is_named():
    sim = cloud()
    sim.state["psi"][3, 4] = np.nan
    with pytest.raises(parlep.SolveError, match="the solution is not finite at t = 0"):
        sim.advance()


def test_ctrl_c_inside_petsc_stays_a_keyboard_interrupt(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    sim = cloud(driver="petsc")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Stages, "sweep", interrupt)
        sim.advance()
    assert abs(advanced(sim, 1).gather() - advanced(cloud(), 1).gather()).max() < 1e-14


CHANGES = {
    "a parameter": lambda sim: operator.setitem(sim.equation.parameters, "g", 50),
    "the potential": lambda sim: setattr(sim.equation, "potential", "x"),
    "a field's potential": lambda sim: operator.setitem(sim.equation.potential, "psi", 0),
    "the order": lambda sim: setattr(sim.method, "order", 8),
    "the solver": lambda sim: setattr(sim.solver, "kind", "anderson"),
    "the grid's shape": lambda sim: setattr(sim.grid, "shape", (3,)),
    "its bounds": lambda sim: operator.setitem(sim.grid.bounds, 0, (0, 1)),
    "its points": lambda sim: operator.imul(sim.grid.points["x"], 2),
    "its coordinates": lambda sim: operator.isub(sim.grid.coordinates["x"], 1),
    "the recorded case": lambda sim: operator.setitem(sim.case["parameters"], "g", 50),
    "the whole of that": lambda sim: setattr(sim, "case", {}),
    "the simulation's potential": lambda sim: setattr(sim, "potential", "x"),
    "the simulation's parameter": lambda sim: setattr(sim, "g", 50),
    "the step, by another name": lambda sim: setattr(sim, "dt", 1),
}


@pytest.mark.parametrize("grid", [parlep.Grid(x=(-8, 8, 64)), parlep.Cells(x=(-8, 8, 16))], ids=["grid", "cells"])
def test_no_change_to_an_object_can_part_what_is_run_from_what_is_recorded(grid):
    def trapped(g):
        return parlep.NLS(potential="x^2/2", interaction="g/2*n^2", parameters={"g": g})

    def simulation(equation):
        return parlep.Simulation(grid, equation, step=0.01, initial="exp(-x^2/2)")

    sim = simulation(trapped(5))
    for change in CHANGES.values():
        with pytest.raises((AttributeError, TypeError, ValueError), match=r"fixed|read-only|assign"):
            change(sim)
    sim.label = "a script's own attributes stay free"
    assert (simulation(sim.equation).energy(), sim.case["parameters"]) == (sim.energy(), {"g": 5})
    other = simulation(sim.equation.replace(parameters={"g": 50}))
    assert (other.energy(), other.case["parameters"]) == (simulation(trapped(50)).energy(), {"g": 50})


def test_a_schedules_key_in_a_run_is_pointed_to_its_place():
    with pytest.raises(parlep.InputError, match=r"write schedule=parlep.Output\(snapshots="):
        cloud().run(1, snapshots=0.5)
