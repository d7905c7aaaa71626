"""A case, and the objects that it describes. Each object checks its own values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w

from parlep.base.checks import choice
from parlep.base.frozen import frozen
from parlep.case.methods import method_of
from parlep.case.text import Table, entries
from parlep.errors import InputError
from parlep.expressions import resolve_parameters
from parlep.integrators.solver import Solver
from parlep.models.start import scaling
from parlep.running.course import require_countable
from parlep.running.physics import Physics
from parlep.running.schedule import Output
from parlep.running.statements import equation_of, grid_of, is_file, plain_number, source
from parlep.running.stepping import Stepping, default_method
from parlep.simulation import Simulation
from parlep.storage.checkpoints import Checkpoint


@contextmanager
def naming(origin: str) -> Iterator[None]:
    """Start the message of any InputError with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


class Case:
    """A case that has passed every check that needs neither MPI nor an array of the grid's size."""

    def __init__(self, table: Table, origin: str) -> None:
        self.table = table
        self.origin = origin
        self.name = Path(origin).stem
        self.parameters = frozen(resolve_parameters(table.get("parameters")))
        self.end: float = self._numbers("time", "end").get("end", 0.0)
        schedule = self._numbers("output", "diagnostics", "snapshots", "checkpoints")
        self.local_energy = schedule.pop("local_energy", False)
        self.output = Output(**schedule)
        self.physics = Physics(table)
        if self.local_energy:
            self.physics.equation.check_local_law()
        self.stepping = self._stepping()
        self.stepping.check_columns(table.get("observables", ()))
        self.step, self.accuracy = self.stepping.step, self.stepping.accuracy
        if self.accuracy is not None and "end" in table.get("time", {}):
            require_countable(self.output, abs(self.end))
        self.solver().check(self.physics.grid)
        self._as_checked = deepcopy(table)

    def _stepping(self) -> Stepping:
        grid, equation = self.physics.grid, self.physics.equation
        time = self._numbers("time", "step", "accuracy", "order", "quadrature")
        if isinstance(time.get("nodes"), list):
            time["nodes"] = [self._number(node, "time.nodes") for node in time["nodes"]]
        method = method_of(time, default_method(time.get("step"), grid, equation).name)
        return Stepping.checked(time.get("step"), time.get("accuracy"), method, grid, equation)

    def __repr__(self) -> str:
        return f"<Case {self.origin}: {', '.join(self.equation().fields)} on {self.physics.grid} points>"

    @property
    def text(self) -> str:
        return tomli_w.dumps(self.table)

    def grid(self, comm: Any = None) -> Any:
        """A Fourier grid, or Gauss-Legendre cells where the axis has `cells`."""
        return grid_of(self.table, comm)

    def equation(self) -> Any:
        return self.physics.equation

    def method(self) -> Any:
        """With an accuracy, its order may still be open."""
        return self.stepping.method

    def solver(self) -> Any:
        return Solver(**self._numbers("solver", "tolerance", "max_iterations"))

    def start(self) -> tuple[Table, Any]:
        """The initial data by field, and the charges to scale it to, if any."""
        initial = dict(self.table.get("initial", {}))
        normalize = scaling(initial.pop("normalize", None), initial.pop("normalize_total", None))
        return {name: source(value) for name, value in initial.items()}, normalize

    def simulation(self, comm: Any = None, threads: int = 1, checkpoint: Path | None = None) -> Simulation:
        """The simulation at its start; or, given a checkpoint, one to restore from it, which needs no other file."""
        with naming(self.origin):
            edited = self._edited()
        if edited is not None:
            return edited.simulation(comm, threads, checkpoint)
        with naming(self.origin):
            initial, normalize = self.start()
            inputs = checkpoint or self._neighbouring_checkpoint()
            return Simulation(
                self.grid(comm),
                self.equation() if inputs is None else equation_of(self.table, inputs),
                self.method() if checkpoint is None else self._method_to_resume(checkpoint),
                step=self.step,
                accuracy=self.accuracy,
                start=self.physics.start,
                initial=initial if checkpoint is None else None,
                normalize=normalize if checkpoint is None else None,
                exact=self.table.get("exact"),
                observables=self.table.get("observables"),
                local_energy=self.local_energy,
                solver=self.solver(),
                threads=threads,
                case=self.table,
            )

    def _method_to_resume(self, checkpoint: Path) -> Any:
        """An order that was chosen for this accuracy stays, whatever memory the next job has."""
        method, stored = self.method(), Checkpoint.open(checkpoint, verify=False).restart
        asked = (self.accuracy, method.name)
        if self.stepping.chooses_order and (stored.get("accuracy"), stored["scheme"].split()[0]) == asked:
            return type(method)(stored["order"])
        return method

    def _edited(self) -> Case | None:
        """The case anew, if a script has changed its table, step or accuracy: what is run must be what is recorded."""
        for key in ("step", "accuracy"):
            if (value := getattr(self, key)) not in (getattr(self.stepping, key), None):
                time = {
                    name: each for name, each in self.table.get("time", {}).items() if name not in ("step", "accuracy")
                }
                return Case(self.table | {"time": time | {key: value}}, self.origin)
        return None if self.table == self._as_checked else Case(self.table, self.origin)

    def _neighbouring_checkpoint(self) -> Path | None:
        """Where a potential is that was given in Python as an array or a function: its run's case names no file."""
        values = (holder[place] for _, holder, place in entries(self.table.get("equation", {})))
        if not any(is_file(value) and not value.get("file") for value in values):
            return None
        if found := sorted(Path(self.origin).parent.glob("checkpoints/*.h5")):
            return found[-1]
        raise InputError("equation.potential: names no file, and no checkpoint is beside the case; give the file")

    def files(self) -> list[Path]:
        """The files that the case reads arrays from."""
        values = (holder[place] for _, holder, place in entries(self.table))
        return [Path(value["file"]) for value in values if is_file(value) and value.get("file")]

    def physics_changes(self, other: Case) -> list[str]:
        """The keys whose meaning differs, of those that a resumed run must keep."""
        return self.physics.changes(other.physics)

    def _numbers(self, section: str, *keys: str) -> Table:
        """A copy of a section, with the expressions under those keys evaluated."""
        settings = dict(self.table.get(section, {}))
        for key in filter(settings.__contains__, keys):
            value, word = settings[key], _WORDS.get(key)
            if word and isinstance(value, str) and value not in self.parameters and _is_word(value):
                settings[key] = choice(value, f"{section}.{key}", [word])
            else:
                settings[key] = self._number(value, f"{section}.{key}")
        return settings

    def _number(self, text: Any, key: str) -> float:
        return plain_number(text, key, self.parameters)


_WORDS = {"quadrature": "exact", "tolerance": "round-off"}


def _is_word(text: str) -> bool:
    return bool(re.fullmatch(r"[^\d()*/^+]+", text))
