"""The density scheme and split-step do not depend on the number of ranks."""

import pytest
from clouds import advanced, departures
from families import member
from mpi4py import MPI

from parlep import DensityCRK, Split
from parlep.integrators.crk import mixed

pytestmark = pytest.mark.mpi


def difference(shared, alone):
    assert all(block.size < alone.state[name].size for name, block in shared.state.items())
    return max(abs(block - alone.gather(name)[shared.grid.local_slice]).max() for name, block in shared.state.items())


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("two fields", {"driver": "builtin"}),
        ("two fields", {"kind": "newton-krylov"}),
        ("space", {"kind": "fixed-point"}),
        ("rotating", {}),
        ("saturating", {}),
    ],
    ids=str,
)
def test_the_density_scheme(name, solver):
    shared = member(name, DensityCRK(4), **solver)
    assert max(departures(shared, 3).values()) < 1e-12
    assert difference(shared, advanced(member(name, DensityCRK(4), comm=MPI.COMM_SELF), 3)) < 1e-13


@pytest.mark.parametrize("name", ["two fields", "space", "rotating"])
def test_early_stops(name):
    shared, alone = (member(name, DensityCRK(4), 0.1, comm, tolerance=1e-6) for comm in (None, MPI.COMM_SELF))
    found = departures(shared, 3)
    assert max(found["energy"], found["charge"]) < 2e-14
    assert difference(shared, advanced(alone, 3)) < 1e-6


@pytest.mark.parametrize("name", ["two fields", "space"])
@pytest.mark.parametrize("tolerance", [1e-5, 1e-12])
def test_sweeps_in_single_precision(monkeypatch, name, tolerance):
    double = advanced(member(name, DensityCRK(4), comm=MPI.COMM_SELF, tolerance=tolerance), 3)
    monkeypatch.setattr(mixed, "FEWEST_POINTS", 0)
    monkeypatch.setattr(mixed, "FEWEST_STAGES", 1)
    shared = member(name, DensityCRK(4), tolerance=tolerance)
    found = departures(shared, 3)
    assert "single_state" in shared.kernel_source()
    assert max(found["energy"], found["charge"]) < 2e-14
    assert difference(shared, double) < tolerance


@pytest.mark.parametrize("name", ["two fields", "space"])
def test_split_step(name):
    shared, alone = (advanced(member(name, Split(4), comm=comm), 3) for comm in (None, MPI.COMM_SELF))
    assert difference(shared, alone) < 1e-13
