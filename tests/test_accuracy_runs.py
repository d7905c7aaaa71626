"""Asking for an accuracy in place of a step: keys, defaults, output times, stops and resumes."""

import copy
import json
import shutil

import numpy as np
import pytest
from cases import CASE, WAVE, case_with, edited
from test_running import column, outcome

import parlep
from parlep.case import load, loads
from parlep.cli import main

OPEN = edited('step = 0.01\nend = 0.05\norder = 4\nmethod = "crk"', "end = 1")
SCHEDULE = parlep.Output(diagnostics=0.1, snapshots=0.3, checkpoints=0.25)
SOLITON = "sech(x - t/2)*exp(i*(x/2 + 3*t/8))"  # solves i ψ_t = -ψ_xx/2 - |ψ|² ψ


def soliton(method=None, **options):
    grid, equation = parlep.Grid(x=(-30, 30, 320)), parlep.NLS(interaction="-n^2/2")
    return parlep.Simulation(grid, equation, method, initial=SOLITON, exact=SOLITON, **options)


def relative_error(sim):
    return sim.diagnostics()["error_rms"] / np.sqrt(np.mean(abs(sim.gather()) ** 2))


def test_the_defaults_follow_from_what_is_given():
    def chosen(*overrides, text=OPEN):
        case = case_with(*overrides, text=text)
        return case.step, case.accuracy, case.method().table()["method"]

    assert chosen() == (None, 1e-6, "density")
    assert chosen("time.steps=10") == chosen("time.accuracy=1e-3", "time.step=0.1") == (0.1, None, "crk")
    assert chosen("time.step=0.1", "time.accuracy=10^-3") == (None, 1e-3, "density")
    assert chosen("time.accuracy=1e-3", text=CASE) == chosen("time.accuracy=1e-3", text=WAVE) == (None, 1e-3, "crk")
    assert (
        chosen("grid.x.cells=8", "grid={x={min=0,max=1,cells=8}}") == chosen("time.nodes=[0.5]") == (None, 1e-6, "crk")
    )
    assert chosen("time.method=split", "time.step=0.1") == (0.1, None, "split")


@pytest.mark.parametrize(
    ("text", "overrides", "key"),
    [
        (edited("end = 1", "end = 1\nstep = 0.1\naccuracy = 1e-3", OPEN), [], "time.accuracy"),
        (OPEN, ["time.accuracy=0"], "time.accuracy"),
        (OPEN, ["time.accuracy=2"], "time.accuracy"),
        (OPEN, ["time.method=split"], "time.step"),
        (OPEN, ["time.method=split", "time.step=0.1", "time.order=8"], "time.order"),
        (OPEN, ["time.method=density", "time.nodes=[0.5]"], "time.nodes"),
        (OPEN, ["output.diagnostics=1e-12"], "output.diagnostics"),
        (OPEN, ["observables.step_size=n"], "observables.step_size"),
        (WAVE, ["time.method=density"], "time.method"),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, list) else "",
)
def test_what_does_not_go_together_is_refused_as_the_case_is_read(text, overrides, key):
    with pytest.raises(parlep.InputError, match=f"^case.toml: {key}: "):
        loads(text, overrides)


def test_the_order_is_chosen_unless_it_is_given():
    assert soliton(accuracy=1e-10).method.order > soliton(accuracy=1e-3).method.order
    assert soliton(parlep.CRK(), accuracy=1e-10).method.order > 4 == soliton(parlep.CRK(4), accuracy=1e-10).method.order
    with pytest.raises(parlep.InputError, match=r"^time\.accuracy: .* keep one"):
        soliton(step=0.1, accuracy=1e-3)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    sim = soliton(local_energy=True)
    return folder, sim, sim.run(0.95, folder, schedule=SCHEDULE)


def test_steps_land_on_every_output_time_and_on_the_end(unbroken):
    folder, sim, summary = unbroken
    np.testing.assert_allclose(column(folder, "time"), [*np.arange(10) / 10, 0.95], rtol=0, atol=3e-16)
    with parlep.open_run(folder) as run:
        np.testing.assert_allclose(run.time, [0, 0.3, 0.6, 0.9], rtol=0, atol=3e-16)
    assert sim.time == summary["time"] == 0.95
    assert column(folder, "step_size")[1:].min() > 0.01  # 3 × 0.1 and 0.3 are one time
    assert relative_error(sim) < 3e-6
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13
    assert (summary["warnings"], summary["method"], summary["accuracy"]) == ([], "density", 1e-6)
    assert 0 < summary["error_estimate"] < 3e-6
    assert np.isfinite(column(folder, "local_charge_residual")).all()


def test_the_recorded_case_repeats_the_run(unbroken, tmp_path):
    assert main(["run", str(unbroken[0] / "case.toml"), "-o", str(tmp_path)]) == 0
    assert (tmp_path / "diagnostics.csv").read_text() == (unbroken[0] / "diagnostics.csv").read_text()


def test_a_run_that_lost_its_last_checkpoint_comes_to_the_same_bits(unbroken, tmp_path):
    folder = shutil.copytree(unbroken[0], tmp_path / "run")
    max(folder.glob("checkpoints/*")).unlink()
    summary = soliton(local_energy=True).run(0.95, folder, schedule=SCHEDULE, resume=True)
    assert 0 < summary["first_step"] < summary["step"]
    assert outcome(folder) == outcome(unbroken[0])
    assert summary["error_estimate"] == unbroken[2]["error_estimate"]


def test_a_resumed_run_may_change_between_an_accuracy_and_a_step(unbroken, tmp_path):
    folder = shutil.copytree(unbroken[0], tmp_path / "run")
    for end, setting in [(1.15, "time.step=0.05"), (1.5, "time.accuracy=1e-9")]:
        assert main(["resume", str(folder), "--set", setting, "--set", f"time.end={end}"]) == 0
        assert column(folder, "time")[-1] == pytest.approx(end, abs=1e-15)
    assert column(folder, "error_max")[-1] < 1e-5
    assert "step" not in load(folder / "case.toml").table["time"]


def test_single_steps_kicks_and_copies():
    sim = soliton()
    sim.advance()
    assert sim.time == sim.step > 0
    sim.state["psi"] *= 0.9
    twin = copy.deepcopy(sim)
    summary = sim.run(sim.time + 1)
    twin.run(sim.time)
    assert np.array_equal(twin.gather(), sim.gather())
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-13


def test_wall_time_stops_a_run_of_unknown_length(tmp_path):
    sim = soliton()
    sim.run(0.1)
    summary = sim.run(1e6, tmp_path, walltime="1.5s")
    assert (summary["stop_reason"], summary["checkpoint"]) == ("walltime", f"checkpoints/{summary['step']:09d}.h5")


def test_a_collapse_ends_with_its_cause_and_a_checkpoint(tmp_path, capsys):
    # The quintic equation blows up in finite time from any start of negative energy.
    settings = ["equation={interaction='-n^3/3'}", "initial.psi=2*exp(-x^2/2)", "grid.x.points=256", "time.end=50"]
    (tmp_path / "collapse.toml").write_text(case_with(*settings, text=OPEN).text)
    assert main(["run", str(tmp_path / "collapse.toml"), "-o", str(tmp_path / "run")]) == 3
    status = json.loads((tmp_path / "run" / "status.json").read_text())
    assert "collapse" in status["message"] in capsys.readouterr().err
    assert 0 < status["time"] < 1
    assert (tmp_path / "run" / status["checkpoint"]).exists()


def test_check_copes_without_a_number_of_steps(tmp_path, capsys):
    (tmp_path / "open.toml").write_text(OPEN)
    assert main(["check", str(tmp_path / "open.toml")]) == 0
    report = capsys.readouterr().out
    assert f"density, order {loads(OPEN).simulation().method.order}" in report
    assert "for an accuracy of 1e-06, to t = 1" in report
