"""Imports point one way, and each heavy dependency has one home."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "parlep"
ORDER = """errors checks parallel examples expressions space kernels equations stepping start probes simulation storage
ground running case plots slurm cli __init__ __main__""".split()  # noqa: SIM905


def imports():
    """Every (file, module that it imports)."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(PACKAGE), start + alias.name) for alias in node.names)


def test_imports_point_backward():
    pairs = {(path.parts[0].removesuffix(".py"), name.split(".")[1]) for path, name in imports() if "parlep." in name}
    forward = {(user, used) for user, used in pairs if used in ORDER and ORDER.index(used) > ORDER.index(user)}
    assert forward == {("simulation", "running")}


@pytest.mark.parametrize(
    ("library", "home"), [("mpi4py_fft", "space/pencils.py"), ("petsc4py", "stepping/snes.py"), ("h5py", "storage")]
)
def test_a_library_has_one_home(library, home):
    users = {path for path, name in imports() if name.split(".")[0] == library}
    assert users
    assert [path for path in users if not path.is_relative_to(home)] == []


def test_importing_parlep_changes_no_global_state():
    program = """
import logging, os, signal, sys, numpy
def state():
    return dict(os.environ), numpy.geterr(), logging.root.handlers[:], logging.root.level, signal.getsignal(2)
before = state()
from parlep import *
assert state() == before and "mpi4py.MPI" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
