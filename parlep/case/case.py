"""A case, and the objects that it describes. Each object checks its own values."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

import parlep
from parlep.base.checks import choice
from parlep.case.keys import is_file, require
from parlep.case.physics import changes, formulas
from parlep.case.text import Table, entries
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters

if TYPE_CHECKING:
    from parlep.simulation import Simulation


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
        self.parameters = resolve_parameters(table.get("parameters"))
        self.end: float = self._numbers("time", "end").get("end", 0.0)
        self.step: float = self._numbers("time", "step").get("step", 1.0)
        schedule = self._numbers("output", "diagnostics", "snapshots", "checkpoints")
        self._local_energy = schedule.pop("local_energy", False)
        self.output = parlep.Output(**schedule)
        grid, self._equation = self.grid(), self._build_equation(None)
        self._equation.check(grid)
        self.method()
        self.solver().check(grid)
        self.formulas = formulas(self)

    @property
    def text(self) -> str:
        return tomli_w.dumps(self.table)

    def grid(self, comm: Any = None) -> Any:
        """A Fourier grid, or Gauss-Legendre cells where the axis has `cells`."""
        settings = dict(self.table.get("grid", {}))
        example = " = { min = -10, max = 10, points = 128 } under [grid]"
        require(settings, "grid", ["x"], f"x{example}")
        for name in filter(settings.__contains__, "xyz"):
            if not isinstance(settings[name], dict):
                raise InputError(f"grid.{name}: {settings[name]!r:.60} is not an axis; write {name}{example}")
        if "cells" in settings["x"]:
            return self._cells(settings, comm)
        for name in filter(settings.__contains__, "xyz"):
            axis, key = settings[name], f"grid.{name}"
            for part in ("cells", "nodes", "boundary"):
                if part in axis and not (part == "boundary" and str(axis[part]).lower() == "periodic"):
                    raise InputError(
                        f"{key}.{part}: a Fourier grid is periodic and has only points; "
                        "for walls or nodes, give the axis x alone, with cells in place of points"
                    )
            require(axis, key, ("min", "max", "points"), name + example)
            settings[name] = tuple(self._number(axis[part], f"{key}.{part}") for part in ("min", "max", "points"))
        return parlep.Grid(**settings, comm=comm)

    def _cells(self, settings: Table, comm: Any) -> Any:
        axis = dict(settings.pop("x"))
        for key in [*settings, *(["x.points"] if "points" in axis else [])]:
            raise InputError(f"grid.{key}: does not go with cells, which fill the axis x alone; remove one of the two")
        require(axis, "grid.x", ("min", "max"), "x = { min = -10, max = 10, cells = 100 }")
        extent = tuple(self._number(axis.pop(part), f"grid.x.{part}") for part in ("min", "max", "cells"))
        if "nodes" in axis:
            axis["nodes"] = self._number(axis["nodes"], "grid.x.nodes")
        return parlep.Cells(x=extent, **axis, comm=comm)

    def equation(self) -> Any:
        return self._equation

    def _build_equation(self, checkpoint: Path | None) -> Any:
        settings = dict(self.table.get("equation", {}))
        if settings.pop("kind", "nls") != "nls":
            require(settings, "equation", ("fields", "M", "K", "S"), "the keys that `parlep examples breather` shows")
            return parlep.MultiSymplectic(**settings, parameters=self.table.get("parameters"))
        potential, fields = settings.get("potential"), settings.get("fields", ["psi"])
        if is_file(potential) and checkpoint is not None:
            potential = dict.fromkeys(fields, potential)
        if is_file(potential):
            settings["potential"] = _source(potential)
        elif isinstance(potential, dict):
            settings["potential"] = {
                field: parlep.FileArray(checkpoint, f"inputs/potential_{field}")
                if checkpoint is not None and is_file(value)
                else _source(value)
                for field, value in potential.items()
            }
        return parlep.NLS(**settings, parameters=self.table.get("parameters"))

    def method(self) -> Any:
        time = self._numbers("time", "order", "quadrature")
        settings = {key: time[key] for key in ("order", "quadrature", "nodes") if key in time}
        if isinstance(nodes := settings.get("nodes"), list):
            settings["nodes"] = [self._number(node, "time.nodes") for node in nodes]
        if choice(time.get("method", "crk"), "time.method", ("crk", "gauss")) == "crk":
            return parlep.CRK(**settings)
        if "nodes" in settings:
            raise InputError('time.nodes: the method "gauss" has its own; remove the key or set method = "crk"')
        quadrature = settings.pop("quadrature", "exact")
        method = parlep.Gauss(**settings)
        if quadrature not in ("exact", method.stages):
            raise InputError(
                f'time.quadrature: the method "gauss" of order {method.order} always takes {method.stages} points, '
                f'not {quadrature:g}; remove the key or set method = "crk"'
            )
        return method

    def solver(self) -> Any:
        return parlep.Solver(**self._numbers("solver", "tolerance", "max_iterations"))

    def start(self) -> tuple[Table, Any]:
        """The initial data by field, and the charges to scale it to, if any."""
        initial = dict(self.table.get("initial", {}))
        normalize = initial.pop("normalize", None)
        return {name: _source(value) for name, value in initial.items()}, normalize

    def simulation(self, comm: Any = None, threads: int = 1, checkpoint: Path | None = None) -> Simulation:
        """The simulation at t = 0; or, given a checkpoint, one to restore from it, which needs no other file."""
        with naming(self.origin):
            initial, normalize = self.start()
            inputs = checkpoint or self._neighbouring_checkpoint()
            return parlep.Simulation(
                self.grid(comm),
                self._equation if inputs is None else self._build_equation(inputs),
                self.method(),
                step=self.step,
                initial=initial if checkpoint is None else None,
                normalize=normalize if checkpoint is None else None,
                exact=self.table.get("exact"),
                observables=self.table.get("observables"),
                local_energy=self._local_energy,
                solver=self.solver(),
                threads=threads,
                case=self.table,
            )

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
        """The keys whose meaning differs, outside [time], [solver] and [output], which a resumed run may change."""
        return changes(self, other)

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

    def _number(self, source: Any, key: str) -> float:
        """Whole numbers come as int, so that a message about one shows it as typed."""
        value = number(source, key, self.parameters)
        return int(value) if value.is_integer() and abs(value) < 1e15 else value


_WORDS = {"quadrature": "exact", "tolerance": "round-off"}


def _is_word(text: str) -> bool:
    return bool(re.fullmatch(r"[^\d()*/^+]+", text))


def _source(value: Any) -> Any:
    return parlep.FileArray(value["file"], value.get("dataset")) if is_file(value) else value
