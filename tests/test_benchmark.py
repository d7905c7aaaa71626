"""The benchmark's own mathematics. Nothing here is timed."""

import math
import sys
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))

from bench.accuracy import least_effort
from bench.costmodel import CostModel, Job, Network, Sample
from bench.problems import GENTLE, SUPERFLUID, TRAP, Problem, relative_error
from bench.process import BenchmarkError
from bench.report import Report, Target
from bench.settings import split
from bench.solvers.outcome import StepTooLargeError
from bench.solvers.parlep_session import session
from bench.solvers.phase import rotate_phase
from bench.solvers.splitstep import BLANES_MOAN_4, BLANES_MOAN_6, STRANG

# ψ = sin x sin y exp(-2it) solves the equation with V = 1 - sin²x sin²y and g = 1.
STANDING_WAVE = Problem(
    "standing wave",
    half_width=np.pi,
    points=16,
    g=1,
    end=1,
    initial_formula=lambda x, y: np.sin(x) * np.sin(y),
    potential_formula=lambda x, y: 1 - (np.sin(x) * np.sin(y)) ** 2,
)
# With V = r²/2 and no interaction, a displaced ground state is its own mirror image, times -1, at t = π.
SWINGING = Problem(
    "swinging",
    half_width=10,
    points=64,
    g=0,
    end=np.pi,
    initial_formula=lambda x, y: np.exp(-((x - 1) ** 2 + y**2) / 2),
    potential_formula=lambda x, y: (x**2 + y**2) / 2,
)


@pytest.mark.parametrize("splitting", [STRANG, BLANES_MOAN_4, BLANES_MOAN_6], ids=lambda s: f"order {s.order}")
def test_split_step_order(splitting):
    exact = -np.roll(SWINGING.initial()[::-1], 1, axis=0)
    steps = [8, 12, 16]
    errors = [relative_error(splitting(SWINGING, count).psi, exact) for count in steps]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(splitting.order, abs=0.2)


def test_split_step_balances_potential_and_interaction():
    exact = STANDING_WAVE.initial() * np.exp(-2j)
    assert relative_error(BLANES_MOAN_4(STANDING_WAVE, 50).psi, exact) < 1e-12


@pytest.mark.parametrize("trapped", [False, True])
def test_phase_kernel_matches_numpy_over_many_turns(trapped):
    random = np.random.default_rng(0)
    psi = random.normal(size=(5, 74)).view(complex)
    potential = random.uniform(-30, 30, psi.shape) if trapped else None
    expected = psi * np.exp(-0.7j * (2 * np.abs(psi) ** 2 + (potential if trapped else 0)))
    rotate_phase(psi.view(float), potential, 2.0, 0.7)
    np.testing.assert_allclose(psi, expected, rtol=2e-14)


@pytest.mark.parametrize(("problem", "energy"), [(SUPERFLUID, 11965.157561987), (TRAP, 2.9472282065984)])
def test_initial_energy(problem, energy):
    assert problem.energy(problem.initial()) == pytest.approx(energy, rel=1e-12)


def test_parlep_is_given_the_rivals_problems_and_its_failures_come_back():
    with session() as parlep:
        for problem in (SUPERFLUID, TRAP, GENTLE):
            psi, summary = parlep.evolve(problem.case, split(2, 4000), most_steps=2)
            expected = STRANG(replace(problem, end=problem.end / 2000), 2).psi
            assert summary["step"] == 2
            assert relative_error(psi, expected) < 1e-13
        with pytest.raises(StepTooLargeError, match="run away"):
            parlep.evolve(GENTLE.case, split(2, 100))
        with pytest.raises(BenchmarkError, match=r"time\.order"):
            parlep.evolve(GENTLE.case, split(3, 100))


@pytest.mark.parametrize("start", [3, 57, 400])
def test_search_finds_the_least_effort(start):
    def error_of(effort):
        return math.nan if effort < 10 else (56.5 / effort) ** 5 * 1e-10

    assert least_effort(error_of, start, order=4, target=1e-10) == 57


def test_search_gives_up_at_an_error_floor():
    with pytest.raises(BenchmarkError, match="no effort"):
        least_effort(lambda effort: 1e-9, 10, order=4, target=1e-10)


def record(side, order, ranks, threads=1, nodes=1, sends=False):
    """Ten sweeps on a machine with a = 0.4 ns, b = 12 bytes and 0.2 ns to copy a byte, and a slow network."""
    local = order / 2 * side**2 / ranks
    sent = 10 * 2 * local * 12 * (ranks - 1) / ranks if sends else 0
    transposes = 1.0 if nodes > 1 else 0.2e-9 * sent
    stepping = 10 * 0.4e-9 * local / threads * math.log2(side**2) + transposes
    run = {"ranks": ranks, "threads": threads, "sweeps": 10, "bytes_sent": sent}
    run |= {"seconds_stepping": stepping, "seconds_transposes": transposes}
    return {"shape": [side, side], "order": order, "nodes": nodes, "run": run}


def test_fit_recovers_known_coefficients():
    records = [record(1024, 4, 1), record(2048, 8, 2, threads=4), record(4096, 2, 16, sends=True)]
    records.append(record(4096, 4, 256, nodes=4, sends=True))
    model = CostModel.fit([Sample.from_record(entry) for entry in records])
    np.testing.assert_allclose(astuple(model), (0.4e-9, 12, 0.2e-9), rtol=1e-9)


def test_fit_needs_a_run_that_sent_messages():
    with pytest.raises(BenchmarkError, match="several nodes"):
        CostModel.fit([Sample.from_record(record(1024, 4, 2))])


def test_the_model_charges_what_leaves_a_node_and_threads_save_only_messages():
    model, side = CostModel(0.4e-9, 16, 0.0), 16384
    wire, delay = Network(latency=0, bandwidth=1e10), Network(latency=1e-6, bandwidth=math.inf)
    assert model.predict(Job.on(wire, side, 2, cores=64, threads=1), wire).transposes == 0
    ranks, sockets = (Job.on(wire, side, 2, cores=256, threads=threads) for threads in (1, 32))
    # Each of four nodes has a quarter of two stages, of which three quarters leave it, twice.
    leaving = 2 * 16 * side**2 / 4 * 3 / 4 * 2
    assert model.predict(ranks, wire) == pytest.approx(model.predict(sockets, wire))
    assert model.predict(ranks, wire).transposes == pytest.approx(leaving / 1e10)
    for job, partners in (ranks, 192), (sockets, 6):
        assert model.predict(job, delay).transposes == pytest.approx(2 * job.blocks * partners * 1e-6)


def test_a_measurement_that_is_not_a_number_misses_its_target():
    assert "missed" in Report(targets=[Target("error", math.nan, "at most", 1e-10)]).markdown()
