"""PETSC_OPTIONS reaches the solver, and cannot make it accept an unconverged step."""

import json

import pytest
from launch import error_line, parlep, sets


def run(case, folder, options, *overrides, status=0):
    words = ("run", case, "-o", folder / "run", "--json", *sets("time.end=0.02", *overrides))
    return parlep(*words, env={"PETSC_OPTIONS": options}, status=status)


@pytest.mark.parametrize("kind", ["ngmres", "nrichardson"])
def test_another_snes_type_holds_the_energy(case, tmp_path, kind):
    summary = json.loads(run(case, tmp_path, f"-parlep_snes_type {kind}").stdout)
    assert summary["solver"] == f"petsc/{kind}"
    assert summary["energy_drift"] < 1e-14


def test_the_monitor_shows_shrinking_corrections(case, tmp_path):
    lines = run(case, tmp_path, "-parlep_snes_monitor", "time.end=0.01").stdout.splitlines()
    sizes = [float(line.split()[-1]) for line in lines if " SNES " in line]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] < 1e-12 < 1e-4 < sizes[0] < 1


@pytest.mark.parametrize("kind", ["fixed-point", "newton-krylov"])
def test_running_out_of_petscs_iterations_is_a_failure(case, tmp_path, kind):
    result = run(case, tmp_path, "-parlep_snes_max_it 1", f"solver.kind={kind}", status=3)
    assert "did not converge" in error_line(result)


def test_a_bad_option_is_refused(case, tmp_path):
    line = error_line(run(case, tmp_path, "-parlep_snes_type nonsense", status=2))
    assert "PETSC_OPTIONS" in line
    assert "nonsense" in line
    assert not (tmp_path / "run").exists()
