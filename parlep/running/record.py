"""The case that a run records: the one that repeats what was run, however the simulation came about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import tomli_w

from parlep.equations.base import Equation
from parlep.integrators.solver import Solver
from parlep.models.start import scaling_table
from parlep.running.evolution import Evolution
from parlep.running.schedule import Output
from parlep.running.statements import Table
from parlep.space.base import Mesh
from parlep.space.fill import by_field, is_data
from parlep.storage.folder import Layout


def _snapshot(step: int) -> Table:
    return {"file": f"snapshots/{Layout.name(step)}"}


FIRST_SNAPSHOT = _snapshot(0)


def as_case(
    grid: Mesh,
    equation: Equation,
    time: Table,
    solver: Solver,
    initial: Any,
    normalize: Any,
    exact: Any,
    observables: Any,
) -> Table:
    """The case that these objects stand for. Initial data that is no formula is left to the first snapshot."""
    start = {
        name: FIRST_SNAPSHOT if source is None or is_data(source) else source
        for name, source in by_field(initial, equation.fields, "initial").items()
    }
    case = {
        "parameters": {name: complex(value) for name, value in equation.parameters.items()},
        "grid": grid.table(),
        "equation": equation.table(),
        "initial": start | scaling_table(normalize),
        "exact": by_field({} if exact is None else exact, equation.fields, "exact"),
        "observables": observables,
        "time": time,
        "solver": solver.table(),
    }
    return {section: _plain(table) for section, table in case.items() if table}


def _plain(value: Any) -> Any:
    """A value in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, complex):
        return str(value) if value.imag else float(value.real)
    return _plain(value.item()) if isinstance(value, np.generic) else value


def start_in_new_folder(sim: Evolution) -> bool:
    """Make the case lead to the present state. Returns whether it leaves that to a snapshot of this step.

    Formulas and users' files still serve, unless the state has been assigned to. An earlier folder's snapshot does not.
    """
    sources = sim.case.get("initial", {}).values()
    files = [str(source.get("file")) for source in sources if isinstance(source, dict)]
    if sim.follows_case and not any(file.startswith("snapshots/") for file in files):
        return False
    time = {key: value for key, value in sim.case.get("time", {}).items() if key != "start"}
    sim.case = sim.case | {
        "initial": {name: _snapshot(sim.step_count) for name in sim.equation.fields},
        "time": time | ({"start": sim.time} if sim.time else {}),
    }
    sim.follows_case = True
    return True


def case_text(sim: Evolution, until: float, schedule: Output) -> str:
    """The case file that repeats or resumes this run."""
    output = {name: value for name, value in asdict(schedule).items() if value is not None}
    time = {**sim.case.get("time", {}), "end": until}
    text = tomli_w.dumps({**sim.case, "time": time, "output": {**output, "local_energy": bool(sim.local_energy)}})
    if sim.follows_case:
        return text
    return "# A script assigned to the state on the way (status.json says when), which this case leaves out.\n" + text
