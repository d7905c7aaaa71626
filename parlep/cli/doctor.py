"""`parlep doctor`. It loads each library as a run would, and goes on past any that fails."""

from __future__ import annotations

import argparse
import platform
import re
import shutil
import subprocess
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from parlep import __version__
from parlep.cli import report
from parlep.errors import InputError

_INSTALL = "scripts/setup --cluster, or pip install 'parlep[cluster]'"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it under mpirun or srun to test the launcher too. The exit status is 2 if anything is amiss."


def main(args: argparse.Namespace) -> int:
    from parlep.base.team import launched

    rank, size = launched()
    launcher = _launcher() if size == 1 else None  # first, since a process that has started MPI must start no other
    parts: dict[str, Callable[[], str]] = {
        "parlep": _versions,
        "MPI": lambda: _mpi(launcher),
        "PETSc": _petsc,
        "HDF5": _hdf5,
        "FFT": _fft,
        "kernels": _kernels,
        "linking": _linking,
    }
    lines, faults = {}, []
    for name, examine in parts.items():
        try:
            lines[name] = examine()
        except (InputError, ImportError, OSError) as error:
            faults.append(name)
            lines[name] = f"FAULT: {error}"
    if rank == 0:
        report.show(lines if faults else lines | {"verdict": "the libraries match"})
    if faults:
        raise InputError(f"the installation is faulty in: {', '.join(faults)}; the report gives each cause")
    return 0


def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "sympy"))
    return f"{__version__}, on Python {platform.python_version()}, {libraries}"


def _launcher() -> tuple[str, str] | None:
    """The mpirun on the PATH, and what it says of itself."""
    if (path := shutil.which("mpirun")) is not None:
        with suppress(OSError, subprocess.TimeoutExpired):
            answer = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, timeout=20)
            return path, answer.stdout.decode(errors="replace").strip().partition("\n")[0]
    return None


def _mpi(launcher: tuple[str, str] | None) -> str:
    from parlep.base.team import Team

    team = Team()
    if team.comm is None:
        return f"none, so one process only; for several ranks: {_INSTALL}"
    from mpi4py import MPI

    vendor, release = MPI.get_vendor()
    library = f"{vendor} {'.'.join(map(str, release))}"
    text = f"{library}, through mpi4py {version('mpi4py')}; {team.size} rank{'s' * (team.size > 1)}"
    if launcher is None:
        return text
    path, banner = launcher
    # Launchers of the MPICH family serve each other's libraries; Open MPI's serves only its own.
    if banner and bool(re.search("Open ?(MPI|RTE)|Spectrum", banner)) != (vendor == "Open MPI"):
        raise InputError(f"mpi4py is linked to {library}, but {path} is '{banner}'; load the module of one MPI only")
    return f"{text}\nlauncher {path}: {banner or 'it gives no version'}"


def _petsc() -> str:
    if find_spec("petsc4py") is None or find_spec("mpi4py") is None:
        return "none, so the built-in loop solves the stages, without Newton-Krylov"
    import numpy as np

    from parlep.integrators.crk.snes import MPI, PETSc, check_build

    scalar, index = np.dtype(PETSc.ScalarType).type, np.dtype(PETSc.IntType).type
    check_build(scalar, PETSc.COMM_WORLD.size, MPI.COMM_WORLD.size, 0, index)
    return f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, real doubles, {np.iinfo(index).bits}-bit indices"


def _hdf5() -> str:
    from parlep.storage.snapshots import describe_libraries

    versions, parallel = describe_libraries()
    return f"{versions}, {'parallel (mpio)' if parallel else 'serial: several ranks would write in turn'}"


def _fft() -> str:
    """Differentiates a sine along the axis that the ranks share, which takes transforms and transposes."""
    import numpy as np

    from parlep.base.team import Team
    from parlep.space.grid import Grid

    side = (0, 2 * np.pi, max(8, Team().size))
    grid = Grid(side, side)
    x = np.broadcast_to(grid.coordinates["x"], grid.local_shape)
    error = float(grid.team.max(abs(grid.derivative(np.sin(x), "x") - np.cos(x)).max()))
    if not error < 1e-9:
        raise InputError(f"a test derivative is wrong by {error:.0e}; reinstall ducc0 and mpi4py-fft")
    pencils = f"mpi4py-fft {version('mpi4py-fft')}" if find_spec("mpi4py_fft") else "no mpi4py-fft"
    return f"ducc0 {version('ducc0')}, {pencils}; a test derivative is right to {error:.0e}"


def _kernels() -> str:
    from parlep.codegen.cache import folder

    return f"llvmlite {version('llvmlite')}, cached in {folder()}"


def _linking() -> str:
    """Libraries that were built against different MPIs each load their own, and then crash or hang."""
    import psutil

    maps = getattr(psutil.Process(), "memory_maps", None)
    if maps is None:
        return "not examined on this system"
    loaded = sorted({item.path for item in maps() if re.match(r"libmpi(ch)?(-[0-9a-f]+)?\.so", Path(item.path).name)})
    if len(loaded) > 1:
        raise InputError(f"several MPI libraries are loaded, {' and '.join(loaded)}; rebuild against one: {_INSTALL}")
    return f"one MPI library, {loaded[0]}" if loaded else "no MPI library"
