"""Tests that launch commands. They need a process of their own, since it is unsafe to start mpirun from within MPI."""

import signal
import sys

import pytest
from launch import CASE

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def outside_mpi():
    assert "mpi4py.MPI" not in sys.modules, "MPI runs in this process; give tests/jobs a pytest of its own"


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    """The path of a small case file."""
    path = tmp_path_factory.mktemp("case") / "cloud.toml"
    path.write_text(CASE)
    return path
