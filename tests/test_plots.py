"""Pictures hold the run's own numbers, the right way round, for every kind of folder."""

import shutil
import sys
import tracemalloc

import h5py
import matplotlib
import numpy as np
import pytest
from PIL import Image

import parlep
from parlep.plots import figure
from parlep.storage import write_snapshot

ATTRIBUTES = {"step": 0, "time": 0.0, "energy": 1.0, "charge": 1.0}


def cloud(potential="(x^2 + y^2)/2", **options):
    grid, equation = parlep.Grid(x=(-6, 6, 33), y=(-7, 7, 40)), parlep.NLS(potential=potential, interaction="n^2")
    return parlep.Simulation(grid, equation, step=0.05, initial="exp(-((x - 1)^2 + y^2)/2 + 0.5*i*y)", **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, sim = tmp_path_factory.mktemp("plots") / "a $\\bad name$", cloud(exact="0", local_energy=True)
    return folder, sim, sim.run(0.35, folder, schedule=parlep.Output(snapshots=0.1))


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / finished[0].name)


def panels(*arguments, **options):
    return {axes.get_title(): axes for axes in figure(*arguments, **options).axes}


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def ground_state(folder, grid, **arrays):
    write_snapshot(folder / "ground_state.h5", grid, arrays, ATTRIBUTES)
    return folder


def test_two_axes_give_the_newest_density_and_phase(finished):
    folder, sim, _ = finished
    shown, psi = panels(folder), sim.gather("psi")
    density, phase = shown["density |psi|²"].images[0], shown["phase of psi"].images[0]
    assert np.array_equal(density.get_array(), abs(psi.T) ** 2)
    assert density.origin == "lower"
    assert density.get_extent() == pytest.approx([-6 - 6 / 33, 6 - 6 / 33, -7.175, 6.825])
    assert (density.axes.get_xlabel(), density.axes.get_ylabel()) == ("x", "y")
    assert 0 < phase.get_array().count() < psi.size
    assert np.ma.allequal(phase.get_array(), np.angle(psi.T))
    assert phase.to_rgba(-np.pi) == pytest.approx(phase.to_rgba(np.pi), abs=0.01)


def test_the_drifts_are_the_summarys_on_a_log_scale(finished):
    folder, _, summary = finished
    shown = panels(folder)
    for name, drift in curves(shown["relative drift"]).items():
        assert np.nanmax(drift) == max(summary[f"{name}_drift"], 1e-17)
    assert list(curves(shown["error against the exact solution"])) == ["error_max", "error_rms"]
    assert shown["relative drift"].get_yscale() == shown["local energy law"].get_yscale() == "log"


def test_the_work_of_a_drive_is_taken_off_the_energy(tmp_path):
    sim = cloud("((x - sin(3*t))^2 + y^2)/2")
    summary = sim.run(0.2, tmp_path)
    drift = curves(panels(tmp_path)["relative drift"])["energy − work"]
    assert abs(sim.work) > 0.1
    assert np.nanmax(drift) == max(summary["energy_drift"], 1e-17) < 1e-6


def test_a_time_and_a_field_can_be_chosen(finished):
    picture = figure(finished[0], time=0.13, fields=["energy_density"])
    assert picture.get_suptitle().endswith("t = 0.1")
    with h5py.File(finished[0] / "snapshots" / "000000002.h5") as file:
        (image,) = (image for axes in picture.axes for image in axes.images)
        assert np.array_equal(image.get_array().T, file["energy_density"])


def test_one_axis_gives_space_and_time_for_each_field(tmp_path):
    equation = parlep.NLS(fields=["u", "v"], interaction="-(n_u^2 + n_v^2)/2")
    initial = {"u": "sech(x)", "v": "sech(x)*exp(i*x)"}
    sim = parlep.Simulation(parlep.Grid(x=(-15, 15, 150)), equation, step=0.1, initial=initial)
    sim.run(2.2, tmp_path, schedule=parlep.Output(snapshots=1))
    shown, x = panels(tmp_path), sim.grid.points["x"]
    for name, speed in (("u", 0), ("v", 1)):
        peaks = x[shown[f"density |{name}|²"].collections[0].get_array().argmax(axis=1)]
        assert peaks == pytest.approx(speed * np.array([0, 1, 2, 2.2]))
    assert list(curves(shown["relative drift"])) == ["energy", "charge_u", "charge_v"]
    shutil.rmtree(tmp_path / "snapshots")
    assert np.array_equal(panels(tmp_path)["density |v|²"].lines[0].get_ydata(), abs(sim.gather("v")) ** 2)


def test_three_axes_give_planes_that_find_the_cloud(tmp_path):
    grid = parlep.Grid(x=(-4, 4, 16), y=(-4, 4, 20), z=(-4, 4, 8))
    x, y, z = grid.coordinates.values()
    psi = np.exp(-((x - 0.5) ** 2) - y**2 - (z - 2) ** 2 + 0j)
    shown = panels(ground_state(tmp_path, grid, psi=psi))
    for place, plane in {"z = 2": psi[:, :, 6], "y = 0": psi[:, 10], "x = 0": psi[8]}.items():
        assert np.array_equal(shown[f"density |psi|² at {place}"].images[0].get_array().T, abs(plane) ** 2)
        assert f"phase of psi at {place}" in shown


def test_a_huge_field_is_not_read_whole(tmp_path):
    grid = parlep.Grid(x=(0, 1, 4096), y=(0, 1, 16))
    ground_state(tmp_path, grid, u=np.zeros(grid.shape))
    with h5py.File(tmp_path / "ground_state.h5", "r+") as file:
        del file["u"], file["y"]
        file.create_dataset("y", data=np.arange(16384.0)).make_scale("y")
        file.create_dataset("u", (4096, 16384), complex, fillvalue=2j)  # 1 GB that takes no room on disk
    tracemalloc.start()
    shown = panels(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert (shown["density |u|²"].images[0].get_array() == 4).all()


@pytest.mark.parametrize("value", [0, 1, -3, np.nan, 1e200j])
def test_a_featureless_field_is_drawn(tmp_path, value):
    grid = parlep.Grid(x=(0, 1, 2), y=(0, 50, 3))
    assert parlep.plot(ground_state(tmp_path, grid, u=np.full(grid.shape, value + 0.0))).exists()


def test_a_killed_run_is_drawn_from_what_is_whole(folder, caplog):
    shutil.rmtree(folder / "checkpoints")
    (folder / "status.json").unlink()
    (folder / "snapshots" / "000000006.h5").write_bytes(b"cut short")
    with (folder / "diagnostics.csv").open("a") as file:
        file.write("8,0.4,1")
    assert figure(folder).get_suptitle().endswith("t = 0.2")
    assert "000000006.h5" in caplog.text
    shutil.rmtree(folder / "snapshots")
    assert len(curves(panels(folder)["relative drift"])["energy"]) == 8
    (folder / "diagnostics.csv").unlink()
    with pytest.raises(parlep.InputError, match="neither a field nor diagnostics"):
        figure(folder)


def test_a_failed_run_says_so(tmp_path):
    with pytest.raises(parlep.SolveError):
        cloud(solver=parlep.Solver(kind="fixed-point", max_iterations=2)).run(1, tmp_path)
    assert figure(tmp_path).get_suptitle().endswith("t = 0 (run failed)")
    assert parlep.plot(tmp_path).exists()


def test_a_long_table_is_thinned_without_losing_a_spike(folder):
    rows = [f"{step},{step / 10},1,{1 + (step == 12345) / 4}\n" for step in range(20000)]
    (folder / "diagnostics.csv").write_text("step,time,energy,charge\n" + "".join(rows))
    drift = curves(panels(folder)["relative drift"])["charge"]
    assert len(drift) <= 1500
    assert np.nanmax(drift) == 0.25


def test_an_animation_has_a_frame_for_each_snapshot_and_nothing_global_changes(finished, tmp_path):
    before, had_pyplot = dict(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules
    with Image.open(parlep.plot(finished[0], tmp_path / "new" / "film.GIF", fields=["psi"])) as film:
        assert film.n_frames == 4
    assert parlep.plot(finished[0], tmp_path / "new" / "still.pdf").read_bytes().startswith(b"%PDF")
    assert {path.name for path in (tmp_path / "new").iterdir()} == {"film.GIF", "still.pdf"}
    assert dict(dict.items(matplotlib.rcParams)) == before
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def stand_in_for_ffmpeg(folder, monkeypatch, body):
    (folder / "ffmpeg").write_text(f"#!/bin/bash\n{body}\n")
    (folder / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=":")


def test_a_frame_shows_its_own_snapshot_and_no_trace_of_earlier_ones(tmp_path, monkeypatch):
    stand_in_for_ffmpeg(tmp_path, monkeypatch, 'cat > "${@: -1}"')  # the film is then the raw frames
    grid = parlep.Grid(x=(-4, 4, 16), y=(-4, 4, 16))
    x, y = grid.coordinates.values()
    (tmp_path / "snapshots").mkdir()
    for step, centre in enumerate([-2, 2, -2]):
        psi = np.exp(-4 * ((x - centre) ** 2 + y**2) + 1j * y)
        write_snapshot(tmp_path / "snapshots" / f"{step:09}.h5", grid, {"psi": psi}, ATTRIBUTES | {"step": step})
    left, right, again = np.fromfile(parlep.plot(tmp_path, tmp_path / "film.mp4"), np.uint8).reshape(3, -1)
    assert np.array_equal(left, again)
    assert (left != right).mean() > 0.02


def test_a_failure_of_ffmpeg_is_passed_on_and_leaves_no_file(finished, tmp_path, monkeypatch):
    stand_in_for_ffmpeg(tmp_path, monkeypatch, "echo no encoder >&2; exit 1")
    with pytest.raises(parlep.OutputError, match=r"film\.mp4: ffmpeg failed with status 1 \(no encoder\)"):
        parlep.plot(finished[0], tmp_path / "film.mp4", fields=["psi"])
    assert [path.name for path in tmp_path.iterdir()] == ["ffmpeg"]


@pytest.mark.parametrize(
    ("place", "output", "options", "cause"),
    [
        ("absent", "a.png", {}, "holds no run"),
        ("case.toml", "a.png", {}, "cannot read"),
        (".", "diagnostics.csv", {}, "must name a picture"),
        (".", "a.mp4", {}, "needs ffmpeg"),
        (".", "a.gif", {"time": 1}, "an animation shows the whole run"),
        (".", "a.png", {"time": np.nan}, "must be a finite number"),
        (".", "a.png", {"fields": ["phi"]}, "there is no 'phi'.*psi"),
        ("snapshots/000000000.h5", "a.gif", {}, "needs two snapshots"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(folder, monkeypatch, place, output, options, cause):
    monkeypatch.setenv("PATH", "")
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    with pytest.raises(parlep.InputError, match=cause):
        parlep.plot(folder / place, folder / output, **options)
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


def test_an_output_that_cannot_be_written_is_named(finished):
    with pytest.raises(parlep.OutputError, match=r"cannot write .*a\.png"):
        parlep.plot(finished[0], finished[0] / "case.toml" / "a.png")


def test_only_the_charges_that_the_equation_conserves_are_drawn_as_drifts(tmp_path):
    rabi = parlep.NLS(fields=["u", "v"], interaction="real(conj(u)*v)", loss=0.5)
    sim = parlep.Simulation(parlep.Grid(x=(0, 1, 8)), rabi, step=0.02, initial={"u": "1", "v": "0"})
    summary = sim.run(0.2, tmp_path)
    _, (name, drift) = curves(panels(tmp_path)["relative drift"]).items()
    assert [name] == list(summary["conserved_charges"])
    assert np.nanmax(drift) == max(summary["charge_drift"], 1e-17) < 1e-8 < 1e-3 < sim.charge("v")
