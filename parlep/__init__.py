"""Local energy-preserving integrators for Hamiltonian PDEs. Names load on first use, so importing this is free."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "CRK": "integrators.method",
    "Cells": "space.cells",
    "FileArray": "storage",
    "Gauss": "integrators.method",
    "Grid": "space.grid",
    "GroundState": "stationary",
    "InputError": "errors",
    "Modes": "stationary.excitations",
    "MultiSymplectic": "equations.multisymplectic",
    "NLS": "equations.nls",
    "Output": "running",
    "OutputError": "errors",
    "ParlepError": "errors",
    "Simulation": "simulation",
    "SolveError": "errors",
    "Solver": "integrators.solver",
    "ground_state": "stationary",
    "modes": "stationary.excitations",
    "open_run": "storage",
    "plot": "plots",
    "DensityCRK": "integrators.method",
    "Split": "integrators.method",
    "spectrum": "analysis.spectra",
    "vortices": "analysis.vortices",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from parlep.analysis.spectra import spectrum as spectrum
    from parlep.analysis.vortices import vortices as vortices
    from parlep.equations.multisymplectic import MultiSymplectic as MultiSymplectic
    from parlep.equations.nls import NLS as NLS
    from parlep.errors import InputError as InputError
    from parlep.errors import OutputError as OutputError
    from parlep.errors import ParlepError as ParlepError
    from parlep.errors import SolveError as SolveError
    from parlep.integrators.method import CRK as CRK
    from parlep.integrators.method import DensityCRK as DensityCRK
    from parlep.integrators.method import Gauss as Gauss
    from parlep.integrators.method import Split as Split
    from parlep.integrators.solver import Solver as Solver
    from parlep.plots import plot as plot
    from parlep.running import Output as Output
    from parlep.simulation import Simulation as Simulation
    from parlep.space.cells import Cells as Cells
    from parlep.space.grid import Grid as Grid
    from parlep.stationary import GroundState as GroundState
    from parlep.stationary import ground_state as ground_state
    from parlep.stationary.excitations import Modes as Modes
    from parlep.stationary.excitations import modes as modes
    from parlep.storage import FileArray as FileArray
    from parlep.storage import open_run as open_run


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parlep' has no attribute {name!r}")
    return getattr(import_module(f"parlep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
