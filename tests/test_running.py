"""Schedules, stops and resumes, through the Python interface."""

import csv
import json
import shutil
import signal
import tomllib
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import parlep
from parlep.errors import InputError
from parlep.running import progress
from parlep.running.schedule import is_due, steps_to

SCHEDULE = parlep.Output(diagnostics=0.03, snapshots=0.05, checkpoints=0.04)


def cloud(method=None, g=5, step=0.01, **options):
    grid = parlep.Grid(x=(-7, 7, 33), y=(-8, 8, 50))
    equation = parlep.NLS(potential="(x^2 + y^2)/2", interaction="g/2 * n^2", parameters={"g": g})
    initial = "exp(-((x - 0.5)^2 + y^2)/2 + 0.5*i*y)/2"
    return parlep.Simulation(grid, equation, method or parlep.CRK(), step=step, initial=initial, **options)


def column(folder, name):
    with (folder / "diagnostics.csv").open() as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def steps_in(folder):
    return sorted(int(path.stem) for path in folder.iterdir())


def outcome(folder):
    """All that a folder holds, but for timings."""
    status = json.loads((folder / "status.json").read_text())
    found = {key: status[key] for key in ("status", "step", "time", "energy_drift", "charge_drift")}
    found |= {name: (folder / name).read_text() for name in ("diagnostics.csv", "snapshots.xdmf", "case.toml")}
    for path in [*folder.glob("snapshots/*"), max(folder.glob("checkpoints/*"))]:
        with h5py.File(path) as file:
            found[str(path.relative_to(folder))] = file["psi"][...].tobytes()
    return found


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    cloud().run(0.2, folder, schedule=SCHEDULE)
    return folder


@pytest.fixture
def half_done(tmp_path):
    cloud().run(0.11, tmp_path / "run", schedule=SCHEDULE)
    return tmp_path / "run"


def test_output_comes_at_the_first_step_at_or_after_its_time():
    def due(interval, step, start=0):
        return [n - start for n in range(start + 1, start + 13) if is_due(interval, (n - 1) * step, n * step)]

    assert due(0.3, 0.1) == due(0.3, 0.1, start=300_000_000) == [3, 6, 9, 12]
    assert due(0.25, 0.1) == [3, 5, 8, 10]
    assert due(0.03, 0.1) == due(5e-324, 0.1) == list(range(1, 13))
    assert [steps_to(span, 0.1) for span in (0, 0.1 + 0.2, 0.30000009, 0.30000011)] == [0, 3, 3, 4]


@pytest.mark.parametrize("setting", [{"snapshots": 0}, {"diagnostics": "often"}, {"checkpoint_walltime": "soon"}])
def test_a_bad_schedule_is_refused_by_key(setting):
    with pytest.raises(InputError, match=f"^output.{next(iter(setting))}: "):
        parlep.Output(**setting)


def test_what_a_folder_holds(unbroken):
    assert column(unbroken, "step").tolist() == [0, 3, 6, 9, 12, 15, 18, 20]
    assert column(unbroken, "time").tolist() == [0.01 * step for step in column(unbroken, "step")]
    assert steps_in(unbroken / "snapshots") == [0, 5, 10, 15, 20]
    assert steps_in(unbroken / "checkpoints") == [16, 20]
    assert not list(unbroken.rglob("*.partial"))
    assert tomllib.loads((unbroken / "case.toml").read_text())["time"]["end"] == 0.2


def test_an_end_between_steps_gets_a_notice(caplog):
    assert cloud().run(0.025)["step"] == 3
    assert "ends at t = 0.03" in caplog.text


def test_drifts_are_the_largest_since_the_start_across_resumes(tmp_path):
    method = parlep.Gauss(order=2)
    sim = cloud(method, step=0.05)
    scale = sim.energy_scale()
    sim.run(2, tmp_path)
    summary = cloud(method, step=0.05).run(2.5, tmp_path, resume=True)
    energy, charge = column(tmp_path, "energy"), column(tmp_path, "charge")
    assert abs(energy - energy[0]).argmax() < summary["first_step"] == 40
    assert summary["energy_drift"] == abs(energy - energy[0]).max() / scale > 1e-7
    assert summary["charge_drift"] == abs(charge - charge[0]).max() / charge[0]


def test_later_calls_go_on_in_the_same_folder(tmp_path, unbroken):
    sim = cloud()
    for until in (0, 0.07, 0.07, 0.12, 0.2):
        sim.run(until, tmp_path, schedule=SCHEDULE)
    assert outcome(tmp_path) == outcome(unbroken)
    with pytest.raises(InputError, match=r"0\.1 is past"):
        sim.run(0.1, tmp_path)


def test_a_folder_that_another_has_taken_further_is_refused(tmp_path):
    sim = cloud()
    sim.run(0.02, tmp_path)
    cloud().run(0.04, tmp_path, resume=True)
    with pytest.raises(InputError, match="has changed since"):
        sim.run(0.03, tmp_path)


def test_resuming_a_finished_run_changes_no_result(tmp_path, unbroken):
    shutil.copytree(unbroken, tmp_path / "moved")
    assert cloud().run(0.2, tmp_path / "moved", schedule=SCHEDULE, resume=True)["first_step"] == 20
    assert outcome(tmp_path / "moved") == outcome(unbroken)


def test_all_that_is_past_the_checkpoint_is_replaced(half_done, unbroken):
    (half_done / "checkpoints/000000011.h5").rename(half_done / "checkpoints/000000011.h5.partial")
    (half_done / "snapshots/000000013.h5").write_text("from a run that got further")
    for name in ("diagnostics.csv", "snapshots.xdmf"):
        (half_done / name).write_bytes((half_done / name).read_bytes()[:-40] + bytes(100))
    assert cloud().run(0.2, half_done, schedule=SCHEDULE, resume=True)["first_step"] == 8
    assert outcome(half_done) == outcome(unbroken)
    assert not list(half_done.rglob("*.partial"))


def test_a_run_killed_before_any_checkpoint_starts_again(half_done, unbroken):
    shutil.rmtree(half_done / "checkpoints")
    with pytest.raises(InputError, match="no checkpoint to resume from"):
        cloud().run(0.2, half_done, resume=True)
    (half_done / "status.json").unlink()
    cloud().run(0.2, half_done, schedule=SCHEDULE, resume=True)
    assert outcome(half_done) == outcome(unbroken)


def test_lost_rows_are_reported(half_done, caplog):
    (half_done / "diagnostics.csv").unlink()
    cloud().run(0.15, half_done, schedule=SCHEDULE, resume=True)
    assert "will have a gap" in caplog.text
    assert column(half_done, "step").tolist() == [12, 15]


def test_columns_may_come_and_go(half_done):
    cloud(local_energy=True).run(0.15, half_done, schedule=SCHEDULE, resume=True)
    cloud().run(0.18, half_done, schedule=SCHEDULE, resume=True)
    assert np.isfinite(column(half_done, "local_energy_residual")).tolist() == [0, 0, 0, 0, 1, 1, 0]
    assert np.ptp(column(half_done, "energy")) < 1e-13


def test_other_physics_is_refused(half_done):
    with pytest.raises(InputError, match=r"^parameters\.g, equation\.interaction: "):
        cloud(g=6).run(0.2, half_done, resume=True)


def test_overwriting_removes_only_our_files(half_done):
    theirs = [half_done / name for name in ("notes.txt", "ground_state.h5", "snapshots/best.h5", "checkpoints/1.h5")]
    for path in theirs:
        path.write_text("mine")
    with pytest.raises(InputError, match="holds a run"):
        cloud().run(0.01, half_done)
    cloud().run(0.01, half_done, overwrite=True)
    ours = [".lock", "case.toml", "diagnostics.csv", "status.json", "checkpoints/000000001.h5"]
    assert {path for path in half_done.rglob("*") if path.is_file()} == {*theirs, *(half_done / name for name in ours)}


def test_a_users_own_case_file_is_never_replaced(tmp_path):
    (tmp_path / "case.toml").write_text("# mine")
    with pytest.raises(InputError, match=r"case\.toml is not part of a run"):
        cloud().run(0.01, tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_waiting_stop_file_is_obeyed_and_removed(half_done, unbroken):
    (half_done / "STOP").touch()
    sim = cloud()
    summary = sim.run(0.2, half_done, schedule=SCHEDULE, resume=True)
    assert (summary["status"], summary["stop_reason"], summary["step"]) == ("stopped", "stop-file", 11)
    sim.run(0.2, half_done, schedule=SCHEDULE)
    assert outcome(half_done) == outcome(unbroken)


def test_checkpoints_come_by_wall_time(tmp_path):
    summary = cloud().run(1e6, tmp_path, schedule=parlep.Output(checkpoint_walltime="0.01s"), walltime="2s")
    assert summary["stop_reason"] == "walltime"
    assert len(steps_in(tmp_path / "checkpoints")) == 2


@pytest.mark.parametrize(("last", "place"), [(101, "step 11 of 101, t = 1.1"), (None, "step 11, t = 1.1 of 10.1")])
def test_the_time_left_leaves_out_compilation(monkeypatch, capsys, last, place):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.showing("lines", progress.Stretch(0, 0, 10.1, last)) as show:
        for clock.now, step in [(0, 0), (60, 1), (62, 3), (70, 11)]:
            show(step, step / 10, 0)
    assert capsys.readouterr().err == f"parlep: {place}, energy drift 0.0e+00, 0:01:30 left\n"


def test_signal_handlers_are_put_back(tmp_path):
    numbers = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
    before = [signal.getsignal(number) for number in numbers], signal.pthread_sigmask(signal.SIG_BLOCK, [])
    cloud().run(0.01, tmp_path)
    with pytest.raises(InputError):
        cloud().run(0.01, tmp_path)
    assert ([signal.getsignal(number) for number in numbers], signal.pthread_sigmask(signal.SIG_BLOCK, [])) == before
