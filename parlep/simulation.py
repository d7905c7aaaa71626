"""The public face: a simulation built from objects."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from parlep.base import checks
from parlep.base.frozen import frozen, thawed
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.expressions import number
from parlep.integrators.method import Method
from parlep.integrators.solver import Solver
from parlep.models import pick
from parlep.models.base import Measures, Model
from parlep.models.probes import Probes
from parlep.models.start import scaling
from parlep.running.evolution import Evolution
from parlep.running.loop import run
from parlep.running.record import as_case
from parlep.running.schedule import Output
from parlep.running.stepping import Stepping
from parlep.space.base import Mesh
from parlep.space.state import State

# Arguments that cannot be changed afterwards, since the stepper and the recorded case are made from them.
_FIXED = {"grid", "equation", "method", "solver", "step", "accuracy", "start", "time", "threads", "state", "model"}
_FIXED |= {"initial", "normalize", "normalize_total", "exact", "observables", "case"}
_FIXED |= {"dt", "order", "parameters"}  # what users of other codes try
_CHANGEABLE = ("local_energy", "work", "step_count", "origin")


class Simulation:
    """An equation on a grid, with its state and its clock. Under MPI, every rank calls every method.

    `initial` is a formula, a function of the coordinates, an array of the global or the local shape, a `FileArray`, or
    a table of these by field; with None, the state must be assigned or resumed. The other arguments are those of a
    case file, and `case` is the table that they came from, if any.
    """

    # These are the evolution's own; see `__getattr__`.
    grid: Mesh
    equation: Equation
    method: Method
    solver: Solver
    model: Model
    state: State
    time: float
    step: float
    accuracy: float | None
    step_count: int
    work: float
    threads: int
    local_energy: bool

    def __init__(
        self,
        grid: Mesh,
        equation: Equation,
        method: Method | None = None,
        *,
        initial: Any,
        step: float | None = None,
        accuracy: float | None = None,
        start: float = 0.0,
        normalize: Any = None,
        normalize_total: Any = None,
        exact: Any = None,
        observables: Mapping[str, str] | None = None,
        local_energy: bool = False,
        solver: Solver | None = None,
        threads: int = 1,
        case: Mapping[str, Any] | None = None,
    ) -> None:
        _check_kinds(grid, equation, method, solver, observables)
        solver, start = solver or Solver(), number(start, "time.start", equation.parameters)
        threads = checks.count(threads, "threads", 1, 1024)
        normalize = scaling(normalize, normalize_total)
        pick.check(equation, grid)
        solver.check(grid)
        if local_energy:
            equation.check_local_law()
        stepping = Stepping.checked(step, accuracy, method, grid, equation)
        stepping.check_columns(observables or ())
        probes = Probes(grid, equation, exact, observables)
        time = stepping.table() | ({"start": start} if start else {})
        self._probed = deepcopy({"exact": exact, "observables": observables and dict(observables)})
        self.evolution = Evolution(
            grid,
            equation,
            stepping,
            solver,
            probes,
            start=start,
            initial=initial,
            normalize=normalize,
            local_energy=local_energy,
            threads=threads,
            case=thawed(case) or as_case(grid, equation, time, solver, initial, normalize, exact, observables),
        )

    def __getattr__(self, name: str) -> Any:
        if name in (*Simulation.__annotations__, *_CHANGEABLE):
            return getattr(self.evolution, name)
        raise AttributeError(f"a simulation has no {name!r}; {checks.suggestion(name, _public_names())}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *Simulation.__annotations__]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED:
            raise AttributeError(f"a simulation's {name} is fixed; build another, with initial=sim.state")
        if "evolution" in vars(self) and name in (*self.equation.table(), *self.equation.parameters):
            raise AttributeError(
                f"{name} belongs to the equation, which is fixed; build another simulation from "
                "sim.equation.replace(...), with initial=sim.state"
            )
        if name in _CHANGEABLE:
            setattr(self.evolution, name, value)
        else:
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        pace = f"step {self.step:g}" if self.accuracy is None else f"accuracy {self.accuracy:g}"
        return (
            f"<Simulation of {', '.join(self.equation.fields)} on {self.grid} points, {self.method!r}, "
            f"{pace}, at t = {self.time:g} after {self.step_count} steps>"
        )

    def __deepcopy__(self, _memo: Any = None) -> Simulation:
        """A simulation that goes on from here as this one would, bit for bit. It shares the grid and the equation."""
        with self.evolution.in_use():
            arrays, values = self.evolution.restart_data()
        arrays |= self.evolution.blocks
        settings = {name: getattr(self, name) for name in ("accuracy", "local_energy", "solver", "threads", "case")}
        settings |= {"step": self.step if self.accuracy is None else None, "start": self.evolution.start}
        twin = Simulation(self.grid, self.equation, self.method, initial=None, **settings, **self._probed)
        twin.restore(values, lambda name, out: np.copyto(out, arrays[name]))
        twin.evolution.history = deepcopy(self.evolution.history)
        return twin

    __copy__ = __deepcopy__

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "a simulation cannot be pickled, as it holds compiled code; build it in the process that runs it, "
            "or save it with run(sim.time, folder) and go on with resume=True"
        )

    @property
    def case(self) -> Mapping[str, Any]:
        """The table that a run records as its case.toml. It cannot be changed."""
        return frozen(self.evolution.case)

    @property
    def warnings(self) -> list[str]:
        """Every warning of this simulation so far, those of its set-up included."""
        return self.evolution.notices.messages

    def advance(self) -> None:
        """Take one step. If it cannot be solved, raise SolveError and leave the state as it was."""
        with self.evolution.in_use():
            self.evolution.advance()

    def run(self, until: float, output: str | Path | None = None, **options: Any) -> dict[str, Any]:
        """Step to the time `until`, writing a run's folder if `output` names one; returns the run's summary."""
        for name in sorted(options.keys() & vars(Output()).keys()):
            raise InputError(f"{name}: belongs to the schedule; write schedule=parlep.Output({name}=...)")
        return run(self, until, output, **options)

    def gather(self, name: str | None = None) -> np.ndarray | None:
        """A whole field, by default the first, on rank 0; None on the others."""
        return self.grid.gather(self.evolution.blocks[self._field(name)])

    def edge_values(self, name: str | None = None) -> np.ndarray:
        """On cells, a field at `grid.edges`, where it is more accurate than at the nodes."""
        with self.evolution.in_use():
            return self.model.edge_values(self.evolution.fields, self.equation.fields.index(self._field(name)))

    def _field(self, name: str | None) -> str:
        if name is not None and name not in self.state:
            raise InputError(f"there is no field {name!r}; {checks.suggestion(str(name), self.state)}")
        return name or self.equation.fields[0]

    def _measure(self) -> Measures:
        with self.evolution.in_use():
            return self.evolution.measure()

    def energy(self) -> float:
        return self._measure().energy

    def energy_scale(self) -> float:
        """The summed magnitudes of the energy's terms: what a drift is measured against."""
        return self._measure().energy_scale

    def charge(self, name: str | None = None) -> float:
        """∫ n of one field, or of all together."""
        charges = self._measure().charges
        return float(sum(charges.values())) if name is None else charges.get(self._field(name), 0.0)

    def momentum(self) -> tuple[float, ...]:
        """One component for each axis; none for a system that has no momentum."""
        return tuple(value for name, value in self._measure().columns.items() if name.startswith("momentum_"))

    def energy_density(self) -> np.ndarray:
        """This rank's block of the energy density."""
        with self.evolution.in_use():
            return self.evolution.energy_density()

    def local_energy_residual(self) -> np.ndarray:
        """This rank's block of the local energy law's residual over the last step; zero before the first."""
        with self.evolution.in_use():
            return self.evolution.local_energy_residual()

    def local_charge_residual(self) -> np.ndarray:
        """The same for the local law of each conserved charge, as the largest magnitude among them."""
        with self.evolution.in_use():
            return self.evolution.local_charge_residual()

    def diagnostics(self) -> dict[str, float]:
        """One row of `diagnostics.csv`."""
        with self.evolution.in_use():
            return self.evolution.diagnostics()

    def check_resolution(self) -> None:
        """Warn, once each, if the grid is too coarse or a trapped cloud has reached the box's edge."""
        with self.evolution.in_use():
            self.evolution.check_resolution()

    def kernel_source(self) -> str:
        """The generated source of this simulation's kernels."""
        return self.evolution.kernel_source()

    def statistics(self) -> dict[str, Any]:
        """Counts and times since this object was made, and what it runs on."""
        return self.evolution.statistics()

    def snapshot_arrays(self) -> dict[str, np.ndarray]:
        """This rank's block of all that a snapshot holds."""
        with self.evolution.in_use():
            return self.evolution.snapshot_arrays() | dict(self.state)

    def restart_data(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and values that the next step needs besides the fields."""
        with self.evolution.in_use(needs_state=False):
            return self.evolution.restart_data()

    def restore(self, values: Mapping[str, Any], read: Callable[[str, np.ndarray], None]) -> None:
        """Go on from `restart_data`; read(name, out) fills an array."""
        self.evolution.restore(values, read)


def _public_names() -> list[str]:
    return [name for name in (*vars(Simulation), *Simulation.__annotations__) if not name.startswith("_")]


def _check_kinds(grid: Any, equation: Any, method: Any, solver: Any, observables: Any) -> None:
    if isinstance(grid, Equation) and isinstance(equation, Mesh):
        raise InputError("grid: is an equation; the grid comes first, as in Simulation(grid, equation, ...)")
    for name, given, kind, example in (
        ("grid", grid, Mesh, "Grid(x=(-8, 8, 64))"),
        ("equation", equation, Equation, 'NLS(potential="x^2/2")'),
        ("method", method, Method | None, "CRK()"),
        ("solver", solver, Solver | None, "Solver()"),
    ):
        if not isinstance(given, kind):
            raise InputError(f"{name}: must be an object such as parlep.{example}, not {given!r:.60}")
    if not isinstance(observables, Mapping | None):
        raise InputError(
            f'observables: must give each formula a name, as in {{"centre": "x*n"}}, not {observables!r:.60}'
        )
