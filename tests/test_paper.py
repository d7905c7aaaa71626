"""The paper's shorter experiments at full length, and the start of the longer ones. scripts/reproduce runs them all."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from parlep.case import load

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))

from paper.experiments import DENSITY_RUNS, INITIAL_ENERGY, RUNS, Run, drift
from paper.measure import Outcome, carry_out
from paper.page import PAGE, update
from paper.report import Report

BY_NAME = {run.name: run for run in RUNS}


class WithoutPictures(Run):
    @property
    def overrides(self):
        return [*super().overrides, "output.snapshots=1e9"]


class Twentieth(WithoutPictures):
    @property
    def overrides(self):
        return [*super().overrides, f"time.end={load(self.case).end / 20}"]


@pytest.mark.parametrize(
    "name",
    [
        "one-soliton-ET4-0.8",
        "one-soliton-MST4-0.8",
        "three-solitons-ET4-0.2",
        "three-solitons-ET4GL6-0.2",
        "three-solitons-ST4-0.2",
        "attractive-ST2-0.05",
        "attractive-ET2-0.1",
    ],
)
def test_a_run_gives_the_expected_values(tmp_path, name):
    run = BY_NAME[name]
    assert run.misses(carry_out(WithoutPictures(**vars(run)), tmp_path).values) == []


@pytest.mark.parametrize(
    ("name", "amplitude"),
    [
        ("one-soliton-ET4-0.4", 1),
        ("one-soliton-MST4-0.4", 1),
        ("repulsive-ET2-0.1", None),
        ("quintic-ET2-0.01", 1.5),
        ("quintic-ST2-0.01", 1.5),
    ],
)
def test_a_twentieth_of_a_long_run_leads_to_the_expected_values(tmp_path, name, amplitude):
    """The drifts oscillate from the start. The error is a chord of the circle on which the phase steadily lags."""
    run = BY_NAME[name]
    values = carry_out(Twentieth(**vars(run)), tmp_path).values
    if amplitude:
        values["error"] = 2 * amplitude * math.sin(20 * math.asin(values["error"] / (2 * amplitude)))
    assert run.misses(values) == []


class TenSteps(WithoutPictures):
    @property
    def overrides(self):
        return [*super().overrides, f"time.end={10 * self.step}"]


@pytest.mark.parametrize("run", DENSITY_RUNS[::2], ids=lambda run: run.name)
def test_the_density_scheme_starts_each_experiment_with_everything_kept(tmp_path, run):
    values, control = (carry_out(TenSteps(**vars(each)), tmp_path).values for each in (run, run.rival))
    assert run.misses(values) == []
    assert max(values[name] for name in ("energy", "charge", "local", "local charge")) < 1e-12
    assert control["charge"] > 1e-10


def test_a_step_takes_fewer_sweeps_than_the_papers_19_iterations():
    assert load("one-soliton").simulation().run(8, progress="none")["iterations_per_step"] < 19


@pytest.mark.parametrize("name", INITIAL_ENERGY)
def test_a_bundled_case_is_the_papers_energy_preserving_run_at_its_smallest_step(name):
    run = min((run for run in RUNS if run.case == name), key=lambda run: run.step)
    bundled, chosen = load(name), load(name, run.overrides)
    assert run.scheme in ("ET2", "ET4")
    assert bundled.table["time"] == chosen.table["time"]
    assert bundled.simulation().energy() == pytest.approx(INITIAL_ENERGY[name], abs=1e-10)


def test_the_quintic_solution_needs_the_mended_potential():
    printed = "equation.potential=A^4*(4*A^4*(x^2 + y^2) - exp(-A^4*(x^2 + y^2)))"
    rates = []
    for overrides in ([], [printed]):
        sim = load("quintic", ["time.step=1e-5", *overrides]).simulation()
        sim.advance()
        rates.append(sim.diagnostics()["error_max"] / sim.step)
    assert rates[0] < 1e-6
    assert rates[1] == pytest.approx(42, abs=0.5)


@pytest.mark.parametrize("energy", [0.9e-3, 2.3e-3, float("nan")])
def test_a_value_outside_its_range_is_a_miss(energy):
    run = replace(BY_NAME["attractive-ST2-0.08"], energy=drift(1.5e-3))
    values = {"initial energy": INITIAL_ENERGY["attractive"], "charge": 0.0}
    assert run.misses(values | {"energy": 1.1e-3}) == []
    assert [miss.split()[0] for miss in run.misses(values | {"energy": energy})] == ["energy"]


@pytest.mark.parametrize(("error", "verdict"), [(0.2, "ok"), (0.05, "MISSED")])
def test_the_symplectic_scheme_must_have_the_larger_error(error, verdict):
    values = {"initial energy": INITIAL_ENERGY["attractive"], "energy": 0.0, "charge": 0.0, "local": 0.0}
    errors = {BY_NAME["attractive-ET2-0.08"]: 0.1, BY_NAME["attractive-ST2-0.08"]: error}
    outcomes = {run: Outcome(values | {"error": size}, [], 0) for run, size in errors.items()}
    text = Report(list(errors), outcomes, {}).markdown()
    assert [row.split("|")[-2].strip() for row in text.splitlines()[4:6]] == ["ok", verdict]
    assert f"| ST2 / ET2 | {error / 0.1:.2f} " in text


def test_the_validation_page_lists_every_run_and_can_be_renewed(tmp_path):
    text, page = PAGE.read_text(), tmp_path / "page.md"
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    assert ["-".join(row[:3]) for row in rows if row[-1:] == ["ok"]] == [run.name for run in RUNS + DENSITY_RUNS]
    page.write_text(text)
    (tmp_path / "images").mkdir()
    (tmp_path / "table.md").write_text("new values\n")
    shown = {path.name for path in (PAGE.parent / "images").glob("figure-*.png")}
    for name in shown:
        (tmp_path / name).touch()
    update(page, tmp_path)
    assert page.read_text().count("| ok") == len(DENSITY_RUNS)
    update(page, tmp_path, density=True)
    assert {path.name for path in (tmp_path / "images").iterdir()} == shown
    new = page.read_text().splitlines()
    assert [line for line in new if line not in text.splitlines()] == ["new values"] * 2
    assert new[-1] == text.splitlines()[-1]
    assert not any("| ok" in line for line in new)
