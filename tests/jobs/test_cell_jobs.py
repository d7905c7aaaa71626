"""Cells from the command line."""

import h5py
import pytest
from launch import checkpoints, error_line, parlep, sets

OUTPUT = ["time.order=6", "time.step=0.1", "output.snapshots=0.3", "output.local_energy=true"]
CASES = {
    "wall": sets("grid.x.cells=60", "parameters.T=1", *OUTPUT),
    "breather": sets("grid.x={ min = -30, max = 30, cells = 90, boundary = 'neumann' }", *OUTPUT),
}


def arrays(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()].tobytes()} if getattr(item, "ndim", 0) else {}))
    return found


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_is_the_unbroken_one(tmp_path, name):
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    parlep("run", name, "-o", whole, *CASES[name], *sets("time.end=1.5"))
    parlep("run", name, "-o", parts, *CASES[name], *sets("time.end=0.6"))
    parlep("resume", parts, *sets("time.end=1.5"))
    assert (parts / "diagnostics.csv").read_text() == (whole / "diagnostics.csv").read_text()
    for path in [*whole.glob("snapshots/*.h5"), checkpoints(whole)[-1]]:
        assert arrays(parts / path.relative_to(whole)) == arrays(path), path
    assert "restart/cells/now" in arrays(checkpoints(parts)[-1])
    parlep("plot", parts, "-o", tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_check_describes_the_cells():
    assert "150 cells of 3 nodes; left: dirichlet, right: dirichlet" in parlep("check", "wall").stdout


@pytest.mark.parametrize(
    ("words", "ranks", "message"),
    [
        (["run", "wall"], 2, "cells run on one rank, not on 2"),
        (["check", "wall", "--ranks", "3"], 1, "cells run on one rank, not on 3"),
        (["submit", "wall", "-o", "run", "--ntasks", "2", "--time", "5", "--dry-run"], 1, "cells run on one rank"),
        (["ground-state", "wall"], 1, "ground states need a spectral grid"),
    ],
)
def test_a_refusal_leaves_nothing_behind(tmp_path, words, ranks, message):
    assert message in error_line(parlep(*words, ranks=ranks, status=2, cwd=tmp_path))
    assert not list(tmp_path.iterdir())
