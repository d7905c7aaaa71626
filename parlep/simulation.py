"""A state, its clock, and the stepper that moves it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.base.workers import Workers, aligned
from parlep.equations.base import Equation, Measures
from parlep.errors import InputError
from parlep.integrators.crk.stepper import Stepper
from parlep.integrators.memory import affordable_kinds
from parlep.integrators.method import CRK
from parlep.integrators.solver import Solver
from parlep.models.probes import Probes, column
from parlep.models.start import set_initial
from parlep.space.base import Mesh
from parlep.space.fill import by_field, is_data
from parlep.space.state import State

FIRST_SNAPSHOT = {"file": "snapshots/000000000.h5"}
_BUILT_IN = ("grid", "equation", "method", "solver", "step", "threads", "state")  # the stepper is made from these


class Simulation:
    """An equation on a grid, advanced in steps of fixed size. Under MPI, every rank calls every method.

    `initial` is a formula, a function of the coordinates, an array of the global or the local shape, a `FileArray`, or
    a table of these by field; None leaves the state to be restored. The other arguments are those of a case file, and
    `case` is the table that they came from, if any.
    """

    def __init__(
        self,
        grid: Mesh,
        equation: Equation,
        method: CRK | None = None,
        *,
        step: float,
        initial: Any,
        normalize: Any = None,
        exact: Any = None,
        observables: Mapping[str, str] | None = None,
        local_energy: bool = False,
        solver: Solver | None = None,
        threads: int = 1,
        case: dict[str, Any] | None = None,
    ) -> None:
        began = perf_counter()
        for name, given, kind in (("method", method, CRK), ("solver", solver, Solver)):
            if not isinstance(given, kind | None):
                raise InputError(f"{name}: must be an object such as parlep.{kind.__name__}(), not {given!r:.60}")
        self.grid, self.equation, self.method, self.solver = grid, equation, method or CRK(), solver or Solver()
        self.step, self.local_energy = checks.positive(step, "time.step"), local_energy
        self.threads = checks.count(threads, "threads", 1, 1024)
        self.step_count, self.origin, self.work = 0, (0, 0.0), 0.0
        equation.check(grid)
        self.solver.check(grid)
        self._probes = Probes(grid, equation, exact, observables)
        kinds = affordable_kinds(grid, equation, self.method, self.solver)
        self.model = equation.discretize(grid, self.method.stages, Workers(self.threads), self.solver.fft)
        self._fields = aligned((len(equation.fields), *grid.local_shape), equation.dtype)
        self.state = State(grid, equation.fields, self._fields)
        if initial is not None:
            set_initial(self._fields, self.model, equation, initial, normalize)
        self._stepper = Stepper(self.model, self.method, self.step, self.solver, kinds, self._fields)
        self.case = case or self._as_case(initial, normalize, exact, observables)
        self._warned: set[str] = set()
        self._steps_taken, self._setup_seconds = 0, perf_counter() - began
        self._seconds = np.zeros(4)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _BUILT_IN and name in vars(self):
            raise AttributeError(f"a simulation's {name} is fixed; build another, with initial=sim.state")
        super().__setattr__(name, value)

    @property
    def time(self) -> float:
        """Never summed, so it does not drift: the origin moves only when a resumed run changes the step."""
        return self.origin[1] + (self.step_count - self.origin[0]) * self.step

    def advance(self) -> None:
        """Take one step. If it cannot be solved, raise SolveError and leave the state as it was."""
        began = self._clocks()
        self._stepper.advance(self.time, self.step_count)
        self.step_count += 1
        if self.model.force.driven and (step := self._stepper.last_step(self.time)):
            shares = [
                self.grid.partial_integral(self._stepper.mean_power(step, slab), slab) for slab in self.grid.slabs
            ]
            self.work += self.step * float(self.grid.team.sum(sum(shares)))
        self._steps_taken += 1
        self._seconds += self._clocks() - began

    def _clocks(self) -> np.ndarray:
        carrier = self.model.carrier
        return np.array([perf_counter(), self._stepper.compiler.seconds, carrier.seconds, carrier.transpose_seconds])

    def run(self, until: float, output: str | Path | None = None, **options: Any) -> dict[str, Any]:
        """Step to the time `until`, writing a run's folder if `output` names one; returns the run's summary."""
        from parlep.running import run

        return run(self, until, output, **options)

    def gather(self, name: str | None = None) -> np.ndarray | None:
        """A whole field, by default the first, on rank 0; None on the others."""
        return self.grid.gather(self.state[self._field(name)])

    def edge_values(self, name: str | None = None) -> np.ndarray:
        """On cells, a field at `grid.edges`, where it is more accurate than at the nodes."""
        return self.model.edge_values(self._fields, self.equation.fields.index(self._field(name)))

    def _field(self, name: str | None) -> str:
        if name is not None and name not in self.state:
            raise InputError(f"there is no field {name!r}; {checks.suggestion(str(name), self.state)}")
        return name or self.equation.fields[0]

    def _measure(self) -> Measures:
        return self.model.measure(self._fields, self.time)

    def energy(self) -> float:
        return self._measure().energy

    def energy_scale(self) -> float:
        """The summed magnitudes of the energy's terms: what a drift is measured against."""
        return float(sum(map(abs, self._measure().energy_terms)))

    def charge(self, name: str | None = None) -> float:
        """∫ n of one field, or of all together."""
        charges = self._measure().charges
        return float(sum(charges.values())) if name is None else charges.get(self._field(name), 0.0)

    def momentum(self) -> tuple[float, ...]:
        """One component for each axis; none for a system that has no momentum."""
        return tuple(value for name, value in self._measure().columns.items() if name.startswith("momentum_"))

    def energy_density(self) -> np.ndarray:
        """This rank's block of the energy density."""
        return self.model.energy_density(self._fields, self.time)

    def local_energy_residual(self) -> np.ndarray:
        """This rank's block of the local energy law's residual over the last step; zero before the first."""
        step = self._stepper.last_step(self.time)
        if step is None:
            return np.zeros(self.grid.local_shape)
        power = self._stepper.mean_power(step, slice(None)) if self.model.force.driven else 0.0
        return self.grid.cell_means(self.model.local_residual(step) - power)

    def diagnostics(self) -> dict[str, float]:
        """One row of `diagnostics.csv`."""
        measures = self._measure()
        row = {"step": self.step_count, "time": self.time, "energy": measures.energy}
        row |= {column("charge", name, self.equation): value for name, value in measures.charges.items()}
        row |= {**measures.columns, "iterations": self._stepper.memory["iterations"]}
        if self.model.force.driven:
            row["work"] = self.work
        if self.local_energy:
            row["local_energy_residual"] = float(self.grid.team.max(abs(self.local_energy_residual()).max()))
        return row | self._probes.measure(self.state, self.time)

    def check_resolution(self) -> None:
        """Warn, once each, if the grid is too coarse or a trapped cloud has reached the box's edge."""
        for kind, message in self.model.concerns(self._fields, self.time).items():
            if kind not in self._warned:
                self._warned.add(kind)
                self.grid.team.warn(f"at t = {self.time:.6g} {message}")

    def kernel_source(self) -> str:
        """The generated source of this simulation's kernels."""
        return "\n\n\n".join(self._stepper.compiler.sources)

    def snapshot_arrays(self) -> dict[str, np.ndarray]:
        arrays = dict(self.state)
        if self.local_energy:
            arrays |= {"energy_density": self.energy_density(), "local_energy_residual": self.local_energy_residual()}
        return arrays

    def _stage_arrays(self) -> dict[str, np.ndarray]:
        names = [f"restart/{name}_{j}" for name in self.state for j in range(self.method.stages)]
        return {
            name: row.reshape(self.grid.local_shape) for name, row in zip(names, self._stepper.stages.c, strict=True)
        }

    def restart_data(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and values that the next step needs besides the fields."""
        values = {"step_count": self.step_count, "step_size": self.step, "work": self.work}
        values |= {"origin_step": self.origin[0], "origin_time": self.origin[1]}
        scheme = {"scheme": self._scheme(), **self._stepper.memory}
        return self._stage_arrays() | self.model.stored_arrays(), values | scheme

    def _scheme(self) -> str:
        return " ".join(map(str, self.method.table().values()))

    def restore(self, values: Mapping[str, Any], read: Callable[[str, np.ndarray], None]) -> None:
        """Go on from `restart_data`; read(name, out) fills an array. A new step or method starts its guess afresh."""
        self.step_count, self.work = int(values["step_count"]), float(values["work"])
        self.origin = int(values["origin_step"]), float(values["origin_time"])
        if values["step_size"] != self.step:
            self.origin = self.step_count, self.origin[1] + (self.step_count - self.origin[0]) * values["step_size"]
        arrays, memory = dict(self.state) | self.model.stored_arrays(), self._stepper.memory
        memory.update(terms=0, iterations=int(values["iterations"]))
        if values["step_size"] == self.step and values["scheme"] == self._scheme():
            arrays |= self._stage_arrays()
            memory.update({key: int(values[key]) for key in memory})
        for name, out in arrays.items():
            read(name, out)

    def statistics(self) -> dict[str, Any]:
        """Counts and times since this object was made, and what it runs on."""
        elapsed, compiling, transforms, transposes = self._seconds.tolist()
        return {
            "steps": self._steps_taken,
            "sweeps": self._stepper.stages.sweeps,
            "seconds_setup": self._setup_seconds + compiling,
            "seconds_compiling": self._stepper.compiler.seconds,
            "seconds_stepping": elapsed - compiling,
            "seconds_transforms": transforms,
            "seconds_transposes": transposes,
            "ranks": self.grid.team.size,
            "threads": self.threads,
            "transform": "mpi4py-fft" if self.grid.team.size > 1 or self.solver.fft == "fftw" else "serial",
            "solver": self._stepper.name,
        }

    def _as_case(self, initial: Any, normalize: Any, exact: Any, observables: Any) -> dict[str, Any]:
        """The case that these objects stand for. Initial data that is no formula is left to the first snapshot."""
        fields, parameters = self.equation.fields, self.equation.parameters
        start = {
            name: FIRST_SNAPSHOT if source is None or is_data(source) else source
            for name, source in by_field(initial, fields, "initial").items()
        }
        case = {
            "parameters": {name: complex(value) for name, value in parameters.items()},
            "grid": self.grid.table(),
            "equation": self.equation.table(),
            "initial": start | ({} if normalize is None else {"normalize": normalize}),
            "exact": by_field({} if exact is None else exact, fields, "exact"),
            "observables": observables,
            "time": {"step": self.step, **self.method.table()},
            "solver": self.solver.table(),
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
