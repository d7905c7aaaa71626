"""Folders that a release wrote open, plot and resume to the numbers of that release. `data/freeze.py` made them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from data.freeze import END, RESUMED_END, array_potential

import parlep
from parlep.case import load
from parlep.cli import main

RELEASE = Path(__file__).parent / "data" / "653b6cc"
RUNS = ["driven", "cells", "system", "python"]


def copied(name, tmp_path):
    return shutil.copytree(RELEASE / name, tmp_path / name)


def assert_as_released(folder):
    expected = dict(np.load(RELEASE / f"{folder.name}.npz"))
    released_rows = expected.pop("diagnostics")
    with h5py.File(max(folder.glob("snapshots/0*.h5"))) as last:
        for field, values in expected.items():
            assert abs(last[field][...] - values).max() < 1e-13
    rows = np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)
    for column in set(released_rows.dtype.names) - {"iterations"}:
        np.testing.assert_allclose(rows[column], released_rows[column], rtol=1e-13, atol=1e-13, err_msg=column)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_opens_and_plots(name, tmp_path):
    folder = copied(name, tmp_path)
    with parlep.open_run(folder) as run, h5py.File(folder / "snapshots" / "000000010.h5") as last:
        np.testing.assert_allclose(run.time, [0, END / 2, END])
        field = "psi" if "psi" in last else "u"
        np.testing.assert_array_equal(run[field][-1], last[field])
    assert parlep.plot(folder).stat().st_size > 10_000


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_resumes_to_its_numbers(name, tmp_path):
    folder = copied(name, tmp_path)
    assert main(["resume", str(folder), "--set", f"time.end={RESUMED_END}"]) == 0
    assert_as_released(folder)


def test_a_released_run_resumes_in_python(tmp_path):
    folder = copied("python", tmp_path)
    array_potential().run(RESUMED_END, folder, schedule=parlep.Output(snapshots=0.1), resume=True)
    assert_as_released(folder)


def test_a_released_ground_state_plots_resumes_and_starts_a_run(tmp_path):
    folder = copied("ground", tmp_path)
    result = folder / "ground_state.h5"
    with h5py.File(result) as file:
        energy, psi = file.attrs["energy"], file["psi"][...]
    assert parlep.plot(folder).stat().st_size > 10_000
    assert main(["ground-state", str(RELEASE / "ground.toml"), "-o", str(folder), "--resume"]) == 0
    sim = load(RELEASE / "ground.toml", [f"initial.psi={{file='{result}'}}"]).simulation()
    assert sim.energy() == pytest.approx(energy, rel=1e-14)
    assert abs(sim.gather() - psi).max() < 1e-13
