"""Imports point one way, and each heavy library has one home. Imports inside functions and for types count too."""

import pkgutil
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest
from importlinter.api import read_configuration

ROOT = Path(__file__).parents[1]
HOMES = {
    "h5py": ("formats", "storage"),
    "llvmlite": ("codegen", "transforms.generated"),
    "matplotlib": ("plots", "cli"),
    "mpi4py_fft": ("transforms.pencils",),
    "petsc4py": ("integrators.crk.snes",),
    "xarray": ("storage",),
}


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("parlep", include_external_packages=True, cache_dir=None)


def lint_imports(configuration):
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache", "--config", configuration]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def circle_in(graph):
    try:
        TopologicalSorter(
            {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
        ).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_the_layers_hold_with_no_exception(tmp_path):
    (contract,) = read_configuration(str(ROOT / "pyproject.toml"))["contracts_options"]
    assert not {"ignore_imports", "exhaustive_ignores"} & contract.keys()
    result = lint_imports(ROOT / "pyproject.toml")
    assert result.returncode == 0, result.stdout

    swapped = (ROOT / "pyproject.toml").read_text().replace('"models",\n    "equations"', '"equations",\n    "models"')
    (tmp_path / "pyproject.toml").write_text(swapped)
    assert "parlep.models is not allowed to import parlep.equations" in lint_imports(tmp_path / "pyproject.toml").stdout


def test_the_architecture_page_shows_those_layers():
    (contract,) = read_configuration(str(ROOT / "pyproject.toml"))["contracts_options"]
    table = (ROOT / "docs/architecture.md").read_text().partition("## Layers")[2].partition("\n## ")[0]
    shown = [line.split("`")[1].strip("/").removesuffix(".py") for line in table.splitlines() if line.startswith("| `")]
    assert shown == [layer.split(" | ")[0] for layer in reversed(contract["layers"][1:])]


def test_the_architecture_page_names_what_exists():
    page = (ROOT / "docs/architecture.md").read_text()
    for name in re.findall(r"^\| \d \| `([\w.]+)`", page, re.MULTILINE):
        assert pkgutil.resolve_name(f"parlep.{name}")
    files = set(re.findall(r"`((?:\w+/)*\w+\.py)`", page)) - {"terms/gravity.py", "tests/test_layout.py"}
    assert [name for name in files if not any((ROOT / "parlep").rglob(name))] == []


def test_no_files_import_each_other_in_a_circle(graph):
    assert circle_in(graph) == []
    graph = grimp.build_graph("parlep", cache_dir=None)
    graph.add_import(importer="parlep.running.history", imported="parlep.running.job")
    assert "parlep.running.job" in circle_in(graph)


@pytest.mark.parametrize("library", HOMES)
def test_a_library_has_one_home(graph, library):
    users = graph.find_modules_that_directly_import(library)
    homes = tuple(f"parlep.{home}." for home in HOMES[library])
    assert users
    assert [user for user in users if not f"{user}.".startswith(homes)] == []


def test_importing_parlep_changes_no_global_state():
    program = """
import logging, os, signal, sys, numpy
def state():
    return dict(os.environ), numpy.geterr(), logging.root.handlers[:], logging.root.level, signal.getsignal(2)
before = state()
import parlep
assert not any(name.startswith("parlep.") for name in sys.modules)
from parlep import *
assert state() == before and "mpi4py.MPI" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
