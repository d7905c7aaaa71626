"""`parlep ground-state`, as a user runs it."""

import json
import signal

import h5py
import pytest
from launch import command, contents, error_line, field, finish, parlep, rows, sets, started

CASE = """
[grid]
x = { min = -8, max = 8, points = 64 }
y = { min = -8, max = 8, points = 64 }

[equation]
potential = "(x^2 + y^2)/2"
interaction = "100/2 * n^2"

[initial]
psi = "exp(-(x^2 + y^2)/2)"
normalize = 1
"""


def names(folder):
    return [path.name for path in folder.iterdir()]


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "bec.toml").write_text(CASE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_from_a_ground_state_to_a_run_in_the_same_folder(here):
    found = json.loads(parlep("ground-state", "bec.toml", "--json", ranks=2).stdout)
    assert (found["energy"], found["chemical_potential"]) == pytest.approx((3.9459441947, 5.7597536496), abs=1e-10)
    assert found["iterations"] < 100
    assert found["residual"] < 1e-12
    with h5py.File(here / "bec/ground_state.h5") as file:
        assert (file.attrs["format_version"], file.attrs["energy"]) == (2, found["energy"])
        assert file["psi"].dims[1][0].name == "/y"

    parlep("run", "bec.toml", *sets("initial.psi.file=bec/ground_state.h5", "time.step=0.002", "time.end=0.02"))
    assert rows(here / "bec")[-1]["energy"] == pytest.approx(found["energy"], abs=1e-12)
    assert abs(field(here / "bec")) == pytest.approx(abs(field(here / "bec/ground_state.h5")), abs=1e-10)

    before = contents(here)
    assert "--overwrite" in error_line(parlep("ground-state", "bec.toml", status=2))
    collapse = parlep("ground-state", "bec.toml", "--overwrite", *sets("equation.interaction=-5*n^2"), status=3)
    assert "no minimum" in error_line(collapse)
    assert contents(here) == before
    parlep("ground-state", "bec.toml", "--overwrite", *sets("initial.normalize=2"))
    assert [path.name for path, now in contents(here).items() if now != before.get(path)] == ["ground_state.h5"]


def test_an_unfinished_search_goes_on(here):
    assert "--resume" in error_line(parlep("ground-state", "bec.toml", *sets("solver.max_iterations=25"), status=3))
    assert names(here / "bec") == ["ground_state_unfinished.h5"]
    other = "ground-state", "bec.toml", "--resume", *sets("initial.normalize=2")
    assert "initial.normalize: differs" in error_line(parlep(*other, status=2))
    found = json.loads(parlep("ground-state", "bec.toml", "--resume", "--json", ranks=3).stdout)
    assert found["iterations"] < 25
    assert found["energy"] == pytest.approx(3.9459441947, abs=1e-10)
    assert names(here / "bec") == ["ground_state.h5"]

    assert "--overwrite" in error_line(parlep(*other, status=2))
    again = json.loads(parlep("ground-state", "bec.toml", "--resume", "--json").stdout)
    assert again["iterations"] < 3
    assert again["energy"] == pytest.approx(found["energy"], abs=1e-13)


def test_a_signal_saves_the_search(here):
    with started(command("ground-state", "vortex-lattice", "--json", *sets("solver.tolerance=1e-30"))) as process:
        assert "minimising" in process.stderr.readline()
        process.send_signal(signal.SIGUSR1)
        assert json.loads(finish(process, 75).stdout)["status"] == "stopped"
    assert names(here / "vortex-lattice") == ["ground_state_unfinished.h5"]


def test_a_bad_place_is_refused_before_the_search(here):
    assert "not a folder" in error_line(parlep("ground-state", "bec.toml", "-o", "bec.toml/out", status=2))


def test_from_modes_to_a_run(here):
    """The breathing mode of a round trap is at twice its frequency, so ∫ r² n is at its other extreme at t = π/2."""
    weak = sets("equation.interaction=10*n^2", "grid.x.points=48", "grid.y.points=48")
    found = json.loads(parlep("modes", "bec.toml", "--count", "5", "--json", "--no-plot", *weak, ranks=3).stdout)
    assert [found["frequencies"][j] for j in (0, 1, 4)] == pytest.approx([1, 1, 2], abs=1e-7)
    assert (found["growth_rates"], found["warnings"]) == ([0] * 5, [])
    assert "--overwrite" in error_line(parlep("modes", "bec.toml", *weak, status=2))
    assert "differs" in error_line(parlep("modes", "bec.toml", "--excite", "4", status=2))
    parlep("modes", "bec.toml", "--excite", "4", "--amplitude", "1e-3", *weak)
    start = sets(
        "initial.psi=bec/excited_4.h5", "time.end=pi/2", "output.diagnostics=pi/4", "observables.r2=(x^2+y^2)*n"
    )
    parlep("run", "bec.toml", *weak, *start)
    first, middle, last = (row["r2"] for row in rows(here / "bec"))
    assert abs(first - middle) > 1e-3
    assert first - middle == pytest.approx(middle - last, rel=1e-2)
