"""What is run is what is recorded, and a summary tells all that went wrong and nothing else."""

import copy
import json
import pickle
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import CASE, edited
from clouds import advanced, cloud

import parlep
from parlep.case import load, loads
from parlep.cli import main
from parlep.running.history import History, drift_curves

GAUSSIAN = "exp(-x^2/2)/pi^0.25"


def line(interaction="g/2*n^2", g=5, initial=GAUSSIAN, points=64, **options):
    equation = parlep.NLS(potential="x^2/2", interaction=interaction, parameters={"g": g})
    return parlep.Simulation(parlep.Grid(x=(-8, 8, points)), equation, step=0.01, initial=initial, **options)


def table(folder):
    rows = np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


def kick(sim):
    sim.state["psi"] *= np.exp(2j * sim.grid.coordinates["x"])


def kick_in_place(sim):
    sim.state["psi"][:] *= np.exp(2j * sim.grid.coordinates["x"])


@pytest.mark.parametrize("change", [kick, kick_in_place])
@pytest.mark.parametrize("measured", [True, False], ids=["after run", "after advance"])
def test_a_kick_counts_as_work(change, measured):
    sim = line()
    sim.run(0.05)
    if not measured:
        sim.advance()
    change(sim)
    summary = sim.run(0.2)
    # The cloud is at rest, so exp(ikx) adds k²/2 for each unit of charge.
    assert sim.work == pytest.approx(2, abs=1e-8)
    assert summary["energy_drift"] < 1e-13
    assert (summary["warnings"], summary["assignments"]) == ([], [0.05 if measured else 0.06])


def test_an_array_that_was_taken_long_before_is_watched_too():
    sim = line()
    psi = sim.state["psi"]
    sim.run(0.05)
    before = sim.energy()
    psi *= 0.5
    assert sim.diagnostics()["work"] == sim.energy() - before < -0.5


def test_charge_is_measured_afresh_after_an_assignment(tmp_path):
    sim = line()
    scale = sim.energy_scale()
    sim.run(0.05, tmp_path)
    sim.state["psi"] *= 0.1
    sim.run(0.1, tmp_path)
    summary = line().run(0.15, tmp_path, resume=True)
    assert summary["charge_drift"] < 1e-8
    assert summary["energy_drift"] < 1e-13
    assert "assigned to the state" in (tmp_path / "case.toml").read_text()
    curves = drift_curves(table(tmp_path), ["charge"], scale, summary["assignments"])
    assert curves["energy"].max() == summary["energy_drift"]
    assert curves["charge"].max() < 1e-8 < 0.9 < drift_curves(table(tmp_path), ["charge"], scale)["charge"].max()


@pytest.mark.parametrize("first", [0, 0.05])
def test_an_assigned_state_is_kept_by_a_run_that_stops_before_its_first_step(tmp_path, first):
    sim = line()
    sim.run(first, tmp_path)
    kick(sim)
    (tmp_path / "STOP").touch()
    assert sim.run(0.1, tmp_path)["step"] == round(first / 0.01)
    again = line(initial=None)
    again.run(first, tmp_path, resume=True)
    assert np.array_equal(again.gather(), sim.gather())
    assert again.work == sim.work


@pytest.mark.parametrize("steps", [0, 3])
@pytest.mark.parametrize("how", ["assigned", "function"])
def test_the_case_of_a_run_repeats_it(tmp_path, steps, how):
    sim = advanced(line(initial=GAUSSIAN if how == "assigned" else lambda x: np.exp(-(x**2)), normalize=1), steps)
    if how == "assigned":
        sim.state["psi"] = 2 * np.roll(sim.state["psi"], 2)
    sim.run(0.1, tmp_path)
    case = load(tmp_path / "case.toml")
    again = case.simulation()
    again.run(case.end)
    assert again.time == pytest.approx(sim.time)
    assert abs(again.gather() - sim.gather()).max() < 1e-13


def test_a_case_that_a_script_edits_runs_as_it_records(tmp_path):
    case = loads(CASE)
    case.table["parameters"]["g"], case.step = 50, 0.005
    sim = case.simulation()
    assert sim.energy() == loads(CASE, ["parameters.g=50"]).simulation().energy()
    sim.run(0.01, tmp_path)
    stored = tomllib.loads((tmp_path / "case.toml").read_text())
    assert (stored["parameters"]["g"], stored["time"]["step"], sim.step) == (50, 0.005, 0.005)


def test_no_initial_data_is_refused_until_there_is_a_state(tmp_path):
    sim = line(initial=None)
    for use in (sim.advance, sim.energy, lambda: sim.run(1), lambda: sim.run(1, tmp_path / "new", resume=True)):
        with pytest.raises(parlep.InputError, match=r"^initial: is None"):
            use()
    assert not (tmp_path / "new").exists()
    sim.state["psi"] = line().gather()
    assert np.array_equal(advanced(sim, 2).gather(), advanced(line(), 2).gather())
    assert sim.work == 0


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [("psi", np.ones(20), r"has shape \(20,\)"), ("psi", "x", "array of numbers"), ("phi", 0, "did you mean 'psi'")],
)
def test_an_assignment_that_does_not_fit_is_refused(name, values, message):
    sim = cloud()
    with pytest.raises(parlep.InputError, match=message):
        sim.state[name] = values
    assert np.array_equal(sim.gather(), cloud().gather())


def test_a_schedule_without_an_output_is_warned_of():
    sim = line()
    (warning,) = sim.run(0.01, schedule=parlep.Output(snapshots=0.01))["warnings"]
    assert "there is no output" in warning
    assert sim.run(0.02)["warnings"] == []


def test_warnings_outlast_a_resume_and_stay_with_their_own_simulation(tmp_path, capsys):
    coarse = line(initial="exp(-20*x^2)")
    first = coarse.run(0.01, tmp_path)["warnings"]
    assert any("at t = 0 " in warning for warning in first)
    assert line(initial=None).run(0.02, tmp_path, resume=True)["warnings"][: len(first)] == first
    sound = parlep.Simulation(coarse.grid, coarse.equation, step=0.01, initial=GAUSSIAN)
    assert sound.run(0.02)["warnings"] == []
    assert main(["info", str(tmp_path)]) == 0
    assert first[0] in capsys.readouterr().out


def test_a_column_that_is_not_finite_is_warned_of(tmp_path):
    (warning,) = line(observables={"pole": "n/(t - 0.02)"}).run(0.04, tmp_path)["warnings"]
    assert warning.startswith("at t = 0.02 the column pole is ")


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_drift_that_was_once_not_finite_is_never_a_number(bad):
    row = {"step": 0, "energy": 1.0, "work": 0.0, "charge": 1.0}
    history = History.starting(row, 1.0, ["charge"])
    for each in (row | {"work": bad, "charge": bad}, row):
        history.add(each)
    assert history.drifts() == {"energy_drift": None, "charge_drift": None}


def test_a_resume_in_python_compares_meaning_and_keeps_the_true_start(tmp_path):
    line(observables={"centre": "x*n"}).run(0.02, tmp_path)
    again = line("2.5*n*n", initial="0", observables={"centre": "n*x", "width": "x^2*n"})
    again.run(0.04, tmp_path, resume=True)
    assert np.array_equal(again.gather(), advanced(line(), 4).gather())
    assert np.isfinite(table(tmp_path)["width"]).tolist() == [False, False, False, True, True]
    assert load(tmp_path / "case.toml").table["initial"] == {"psi": GAUSSIAN}
    with pytest.raises(parlep.InputError, match=r"^observables\.width: .* another name"):
        line(observables={"width": "x^4*n"}).run(0.05, tmp_path, resume=True)
    assert main(["resume", str(tmp_path), "--set", "observables.third=x^3*n", "--set", "time.end=0.05"]) == 0
    assert np.isfinite(table(tmp_path)["third"][-1])


def test_a_run_beside_a_ground_state(tmp_path, capsys):
    case, folder = tmp_path / "cloud.toml", tmp_path / "cloud"
    case.write_text(edited('tolerance = "round-off"', ""))

    def run(*words):
        assert main(["run", str(case), "-o", str(folder), "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    assert main(["ground-state", str(case), "-o", str(folder)]) == 0
    (warning,) = run()["warnings"]
    assert run("--overwrite", *warning.partition(" add ")[2].split())["warnings"] == []
    assert run("--resume", "--set", "time.end=0.1")["first_step"] == 5
    assert load(folder / "case.toml").files() == [folder / "ground_state.h5"]


def test_a_run_that_will_not_fit_on_the_disk_is_warned_of(tmp_path):
    (tmp_path / "STOP").touch()
    steps = shutil.disk_usage(tmp_path).free / (16 * 64)  # so many snapshots fill it
    summary = line().run(0.02 * round(steps), tmp_path, schedule=parlep.Output(snapshots=0.01))
    assert "it will fail when the disk is full" in summary["warnings"][0]


def test_check_names_a_number_of_ranks_that_it_then_accepts(capsys):
    assert main(["check", "ring-soliton"]) == 0
    most = int(capsys.readouterr().out.partition("most ranks")[2].split()[0])
    assert [main(["check", "ring-soliton", "--ranks", str(ranks)]) for ranks in (most, most + 1)] == [0, 2]


def test_one_axis_reports_the_transform_that_it_uses():
    assert line(solver=parlep.Solver(fft="fftw")).run(0.01)["transform"] == line().run(0.01)["transform"]


def test_slips_in_the_arguments_are_named():
    grid, equation = parlep.Grid(x=(0, 1, 8)), parlep.NLS()
    for arguments, options, message in [
        ((equation, grid), {}, "the grid comes first"),
        (((0, 1, 8), equation), {}, "^grid: must be an object"),
        ((grid, equation), {"observables": ["x*n"]}, "^observables: must give each formula a name"),
    ]:
        with pytest.raises(parlep.InputError, match=message):
            parlep.Simulation(*arguments, step=0.1, initial="1", **options)
    with pytest.raises(parlep.InputError, match=r"^output: must be the path"):
        line().run(1, parlep.Output())


def test_a_copy_goes_on_alike_and_apart():
    sim = advanced(line(observables={"centre": "x*n"}), 3)
    twin = copy.deepcopy(sim)
    assert advanced(twin, 2).step_count == sim.step_count + 2
    assert advanced(sim, 2).diagnostics() == twin.diagnostics()
    assert np.array_equal(sim.gather(), twin.gather())
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(sim)


def test_objects_say_what_they_are():
    sim = advanced(line(), 2)
    assert all(part in repr(sim) for part in ("psi", "64", "step 0.01", "t = 0.02"))
    for each in (sim.state, sim.method, sim.solver, load(Path("trap"))):
        assert " at 0x" not in repr(each)


@pytest.mark.parametrize(("method", "most"), [(parlep.CRK(), 1e-14), (parlep.Split(2), 1e-3)], ids=str)
@pytest.mark.parametrize("rows", [None, 1])
def test_a_lattice_under_a_uniform_cloud_is_no_drift_although_the_energy_is_zero(tmp_path, method, most, rows):
    grid, lattice = parlep.Grid(x=("-pi", "pi", 32)), parlep.NLS(potential="5*cos(x)")
    sim = parlep.Simulation(grid, lattice, method, step=0.01, initial="1")
    assert sim.energy_scale() < 1e-14
    summary = sim.run(0.3, tmp_path, schedule=parlep.Output(diagnostics=rows))
    assert summary["warnings"] == []
    assert summary["energy_drift"] < most


@pytest.mark.parametrize("interaction", ["100", "g", "100*n"])
def test_a_coupling_in_place_of_an_energy_density_is_warned_of(interaction):
    (warning, *_) = line(interaction).warnings
    assert "leaves the equation linear" in warning
    assert '"g/2*n^2"' in warning


@pytest.mark.parametrize("name", ["k", "kx", "hbar", "vortex", "loss"])
def test_a_parameter_keeps_its_meaning_although_the_language_has_that_name(name):
    grid, equation = parlep.Grid(x=(-8, 8, 96)), parlep.NLS(potential=f"{name}*x^2/2", parameters={name: 4})
    sim = parlep.Simulation(grid, equation, step=0.01, initial=f"exp(-x^2 + i*{name}*x)", normalize=1)
    assert sim.energy() == pytest.approx(1 + 4**2 / 2, abs=1e-12)  # the ground state of ω = 2, moving at speed 4


def test_ducc0_can_be_asked_for():
    sims = {fft: advanced(cloud(shape=(64, 64), fft=fft), 1) for fft in ("auto", "ducc0")}
    assert [sim.statistics()["fft"] for sim in sims.values()] == ["generated", "ducc0"]
    assert abs(sims["auto"].gather() - sims["ducc0"].gather()).max() < 1e-14
