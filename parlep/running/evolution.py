"""A state, its clock, and the stepper that moves it: all that the loop needs of a simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from parlep.base.workers import Workers, aligned
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.integrators.control import Controller
from parlep.integrators.fixed import FixedPace
from parlep.integrators.memory import affordable_kinds
from parlep.integrators.method import DensityCRK
from parlep.integrators.pace import Pace
from parlep.integrators.pick import integrator_for
from parlep.integrators.solver import Solver
from parlep.models.base import Measures
from parlep.models.pick import model_for
from parlep.models.probes import Probes, column
from parlep.models.start import set_initial
from parlep.running.history import History, Sums, sum_name
from parlep.running.notices import Notices
from parlep.running.stepping import Stepping
from parlep.space.base import Mesh
from parlep.space.grid import Grid
from parlep.space.state import WatchedState


class Evolution:
    """Its arguments have been checked. Methods are collective, and all but `restore` belong inside `in_use`."""

    def __init__(
        self,
        grid: Mesh,
        equation: Equation,
        stepping: Stepping,
        solver: Solver,
        probes: Probes,
        *,
        start: float,
        initial: Any,
        normalize: Any,
        local_energy: bool,
        threads: int,
        case: dict[str, Any],
    ) -> None:
        began = perf_counter()
        self.grid, self.equation, self.solver, self.probes = grid, equation, solver, probes
        self.local_energy, self.threads, self.case = local_energy, threads, case
        self.method = method = stepping.chosen_method(grid, equation, solver)
        self.start, self.accuracy = start, stepping.accuracy
        self.step = stepping.step or 0.0  # with an accuracy, the size of the last step
        self._loosest_solve = 0.0
        self.step_count, self.origin, self.work = 0, (0, start), 0.0
        self.notices = Notices(grid.team)
        self.history: History | None = None
        self.assignments: list[float] = []  # the times at which the state was assigned to, after the start
        self.follows_case = True  # whether the case's [initial] leads to the present state
        self.folder: Path | None = None  # where the last checkpoint is, and its checksum
        self.checksum: str | None = None
        self.is_saved = False  # whether that checkpoint has all assignments
        with self.notices.listening():
            for message in equation.warnings:
                grid.team.warn(message)
            kinds = affordable_kinds(grid, equation, method, solver, threads)
            self.model = model_for(equation, grid, method.stages, Workers(threads), solver.fft)
            self.fields = aligned((len(equation.fields), *grid.local_shape), equation.dtype)
            self._has_state = initial is not None
            if self._has_state:
                set_initial(self.fields, self.model, equation, initial, normalize, start)
            self.integrator = integrator_for(method, self.model, solver, kinds, self.fields, stepping.step)
            self.pace: Pace = (
                FixedPace(self.integrator, self.model, self.fields, self.step)
                if self.accuracy is None
                else Controller(self.integrator, self.model, self.fields, self.accuracy)
            )
        self.blocks = dict(zip(equation.fields, self.fields, strict=True))
        self.state = WatchedState(grid, equation.fields, self.fields)
        self._steps_taken, self._setup_seconds = 0, perf_counter() - began
        self._spent = np.zeros(6)

    @property
    def time(self) -> float:
        """Never summed, so it does not drift: the origin moves only when the size of the step changes."""
        return self.origin[1] + (self.step_count - self.origin[0]) * self.step

    @contextmanager
    def in_use(self, needs_state: bool = True) -> Iterator[None]:
        """Around each call by a user, who may have assigned to the state since the last."""
        with self.notices.listening():
            changed, assigned = self.grid.team.max([self.state.has_changed(), self.state.was_assigned])
            self._has_state = self._has_state or bool(changed or assigned)
            if needs_state:
                self.require_state()
            if changed:
                self._count_assignment()
            steps = self._steps_taken
            try:
                yield
            finally:
                if self._steps_taken != steps or self.state.before is None:
                    self.state.remember()

    def require_state(self) -> None:
        if not self._has_state:
            raise InputError(
                'initial: is None, so there is no state yet; give initial data, such as "exp(-x^2)", '
                "or assign to sim.state, or resume from a folder that has a checkpoint"
            )

    def _count_assignment(self) -> None:
        """At the start, an assignment gives new initial data. Later it is a kick, whose energy counts as work."""
        self.follows_case = self.is_saved = False
        with np.errstate(all="ignore"):
            old = self.model.measure(self.fields if self.state.before is None else self.state.before, self.time)
            new = self.measure()
        if not math.isfinite(new.energy):
            return  # the next step says so, and the work waits for a state that has an energy
        self.integrator.forget()
        self.pace.state_changed()
        self.state.remember()
        if self.step_count == 0:
            self.history = None
            return
        self.work += new.energy - old.energy
        if self.time not in self.assignments:
            self.assignments.append(self.time)
        if self.history is not None:
            self.history.measure_afresh(self._row(new), new.energy_scale)

    def aim(self, end: float) -> None:
        """The coming steps are to reach this time."""
        self.pace.aim(self.time, end)

    def advance(self, limit: float = math.inf) -> None:
        """Take one step. One that is chosen for an accuracy ends at the limit or before."""
        began = self._clocks()
        if self.accuracy is None:
            move = self.pace.advance(self.time, self.origin[1] + (self.step_count + 1 - self.origin[0]) * self.step)
        else:
            move = self.pace.advance(self.time, limit)
            self.step, self.origin = float(move.size), (self.step_count + 1, float(move.end))
        self.step_count, self.work = self.step_count + 1, self.work + move.work
        asked = 0.0 if isinstance(self.solver.tolerance, str) else self.solver.tolerance
        self._loosest_solve = max(self._loosest_solve, getattr(self.pace, "tolerance", None) or asked)
        self._steps_taken += 1
        self._spent += self._clocks() - began

    def _clocks(self) -> np.ndarray:
        carriers = self.model.carriers
        transforms, transposes = (
            sum(each.seconds for each in carriers),
            sum(each.transpose_seconds for each in carriers),
        )
        pencils = self.grid.layout.pencils if isinstance(self.grid, Grid) else None
        sent = (pencils.bytes_sent, pencils.messages_sent) if pencils else (0, 0)
        return np.array([perf_counter(), self.model.compiler.seconds, transforms, transposes, *sent])

    def measure(self) -> Measures:
        return self.model.measure(self.fields, self.time)

    def start_history(self, row: Mapping[str, float]) -> History:
        """The history so far, or else one that starts at this row."""
        if self.history is None:
            self.history = History.starting(row, self.measure().energy_scale, self._conserved_charges(row))
        return self.history

    @property
    def charge_columns(self) -> list[str]:
        return [column("charge", name, self.equation) for name in self.equation.densities]

    def _conserved_charges(self, row: Mapping[str, float]) -> Sums:
        """Each charge that the equation conserves, as a weighted sum of columns. What a loss has taken counts too."""
        fields, sums = self.equation.fields, {}
        for weights in getattr(self.equation, "conserved_charges", ()):
            parts = {name: float(weight) for name, weight in zip(fields, weights, strict=True) if weight}
            own = {column("charge", name, self.equation): weight for name, weight in parts.items()}
            lost = {column("charge_lost", name, self.equation): weight for name, weight in parts.items()}
            own |= lost if self.model.force.is_dissipative else {}
            sums[sum_name(own)] = own
        return sums

    def energy_density(self) -> np.ndarray:
        return self.model.energy_density(self.fields, self.time)

    def local_energy_residual(self) -> np.ndarray:
        step = self.integrator.recall()
        if step is None or not step.taken:
            return np.zeros(self.grid.local_shape)
        return self.grid.cell_means(self.model.local_residual(step) - self.integrator.power(step))

    def local_charge_residual(self) -> np.ndarray:
        step = self.integrator.recall()
        if step is None or not step.taken:
            return np.zeros(self.grid.local_shape)
        return abs(self.model.local_charge_residual(step)).reshape(-1, *self.grid.local_shape).max(axis=0)

    def _local_residuals(self) -> dict[str, np.ndarray]:
        residuals = {"local_energy_residual": self.local_energy_residual()}
        if isinstance(self.method, DensityCRK) and len(getattr(self.equation, "conserved_charges", ())):
            residuals["local_charge_residual"] = self.local_charge_residual()
        return residuals

    def _row(self, measures: Measures) -> dict[str, float]:
        """The columns that every table has, and those of the run's clock."""
        row = {"step": self.step_count, "time": self.time, "energy": measures.energy}
        row |= {column("charge", name, self.equation): value for name, value in measures.charges.items()}
        row |= {**measures.columns, "iterations": self.integrator.iterations}
        if self.accuracy is not None:
            row["step_size"] = self.step
        if self.model.does_work or self.assignments or self.work:
            row["work"] = self.work
        if self.model.force.is_dissipative:
            names = (column("charge_lost", name, self.equation) for name in self.equation.fields)
            row |= zip(names, self.integrator.charge_lost.tolist(), strict=True)
        return row

    def diagnostics(self) -> dict[str, float]:
        row = self._row(self.measure())
        if self.local_energy:
            largest = {name: abs(residual).max() for name, residual in self._local_residuals().items()}
            row |= zip(largest, self.grid.team.max(list(largest.values())).tolist(), strict=True)
        return row | self.probes.measure(self.blocks, self.time)

    def check_resolution(self) -> None:
        for kind, message in self.model.concerns(self.fields, self.time).items():
            self.notices.warn_once(kind, f"at t = {self.time:.6g} {message}")

    def kernel_source(self) -> str:
        return "\n\n\n".join(self.model.compiler.passes)

    def snapshot_arrays(self) -> dict[str, np.ndarray]:
        arrays = dict(self.blocks)
        if self.local_energy:
            arrays |= {"energy_density": self.energy_density(), "local_energy_residual": self.local_energy_residual()}
        return arrays

    def restart_data(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The arrays and values that the next step needs besides the fields."""
        values: dict[str, Any] = {"step_count": self.step_count, "step_size": self.step, "work": self.work}
        values |= {"origin_step": self.origin[0], "origin_time": self.origin[1]}
        values |= {"accuracy": self.accuracy, "order": self.method.order, "loosest_solve": self._loosest_solve}
        record = {"assignments": list(self.assignments), "follows_case": self.follows_case, **self.notices.save()}
        arrays, memory = self.integrator.save()
        return arrays | self.model.stored_arrays(), values | record | memory | self.pace.save()

    def restore(self, values: Mapping[str, Any], read: Callable[[str, np.ndarray], None]) -> None:
        """Go on from `restart_data`; read(name, out) fills an array. A new method starts its guess afresh."""
        self.step_count, self.work = int(values["step_count"]), float(values["work"])
        self.origin = int(values["origin_step"]), float(values["origin_time"])
        if self.accuracy is not None or values["step_size"] != self.step:
            self.origin = self.step_count, self.origin[1] + (self.step_count - self.origin[0]) * values["step_size"]
        if self.accuracy is not None:
            self.step = float(values["step_size"])
        self._loosest_solve = values.get("loosest_solve", 0.0)
        self.assignments, self.follows_case = list(values.get("assignments", ())), values.get("follows_case", True)
        self.notices.load(values)
        self.integrator.load(values, read)
        self.pace.load(values)
        for name, out in (self.blocks | self.model.stored_arrays()).items():
            read(name, out)
        self._has_state = True
        self.state.remember()

    def quality(self) -> dict[str, Any]:
        """What the whole run was stepped with, and how well."""
        return {
            "method": self.method.name,
            "order": self.method.order,
            "accuracy": self.accuracy,
            "error_estimate": float(self.pace.error_estimate),
            "rejected_steps": self.pace.rejected_steps,
            "local_law_tolerance": self._loosest_solve or "round-off",
        }

    def statistics(self) -> dict[str, Any]:
        elapsed, compiling, transforms, transposes, bytes_sent, messages_sent = self._spent.tolist()
        uses_pfft = self.solver.fft == "fftw" and len(self.grid.axes) > 1
        return {
            "steps": self._steps_taken,
            "sweeps": self.integrator.sweeps,
            "seconds_setup": self._setup_seconds + compiling,
            "seconds_compiling": self.model.compiler.seconds,
            "seconds_stepping": elapsed - compiling,
            "seconds_transforms": transforms,
            "seconds_transposes": transposes,
            "bytes_sent": round(bytes_sent),
            "messages_sent": round(messages_sent),
            "ranks": self.grid.team.size,
            "threads": self.threads,
            "transform": "mpi4py-fft" if self.grid.team.size > 1 or uses_pfft else "serial",
            "fft": self.model.carrier.name,
            "solver": self.integrator.name,
        }
