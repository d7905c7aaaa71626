"""Finding a case, applying its overrides and bringing it to one form."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import parlep.examples as examples
from parlep.base.checks import choice, count, positive
from parlep.case.case import Case, naming
from parlep.case.keys import EQUATION_KEYS, KEYS, override, spelled
from parlep.case.text import MAX_BYTES, Table, decode, entries, read_table
from parlep.errors import InputError
from parlep.expressions import number, resolve_parameters
from parlep.expressions.tokens import NAME
from parlep.formats.endings import ENDINGS
from parlep.running.schedule import MAX_STEPS
from parlep.running.statements import FILE_KEYS, is_file, require
from parlep.running.stepping import DEFAULT_ACCURACY

_OFF = ("none", "false", "off", "never")
_SWITCHES = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def load(source: str | Path, overrides: Sequence[str] = (), *, timed: bool = True) -> Case:
    """The checked case in a file, or the bundled one of that name, after overrides of the form ``KEY=VALUE``.

    With ``timed=False``, as for a ground state, the case needs no step, no end and no initial data.
    """
    name = str(source)
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's own raises for an unknown user
    with naming(name):
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            if name.lower() not in examples.names() or isinstance(error, PermissionError):
                raise InputError(_why_not(path, error)) from None
            data, name, path = examples.text(name).encode(), name.lower(), Path()
        text = decode(data)
    return loads(text, overrides, name, path.parent, timed=timed)


def loads(
    text: str, overrides: Sequence[str] = (), origin: str = "case.toml", folder: Path = Path(), *, timed: bool = True
) -> Case:
    """The checked case in a text. `origin` starts every message, and the files it names are relative to `folder`."""
    with naming(origin):
        table = spelled(read_table(text))
        if not (table or overrides):
            raise InputError("it is empty; start from a bundled case, such as `parlep examples trap` prints")
        _locate_files(table, [folder])
        declared = set(table.get("parameters", ()))
        for setting in overrides:
            override(table, setting)
        _locate_files(table, [folder, Path()])
        _settle_equation(table.setdefault("equation", {}))
        _settle_initial(table.get("initial", {}))
        _settle_time(table, timed)
        _settle_output(table.get("output", {}))
        case = Case({section: table[section] for section in KEYS if table.get(section)}, origin)
        _refuse_idle_parameters(table, declared)
        if timed:
            _require_start(case)
    return case


def _why_not(path: Path, error: Exception) -> str:
    if isinstance(error, IsADirectoryError):
        return "is a folder; give a case file, or continue the run in it with `parlep resume`"
    if not isinstance(error, FileNotFoundError):
        return f"cannot be read ({getattr(error, 'strerror', error)}); check the path and its permissions"
    nearby = {str(file): None for file in path.parent.glob("*.toml")} | examples.names()
    near = get_close_matches(str(path), nearby, n=1)
    remedy = f"did you mean '{near[0]}'?" if near else "`parlep examples` lists the bundled ones"
    return f"there is no such file or bundled case; {remedy}"


def _locate_files(table: Table, folders: list[Path]) -> None:
    """Make each path absolute: in the first of the folders that has the file, or else the first of all."""
    for key, holder, name in entries(table):
        if not re.fullmatch(r"initial\.\w+|equation\.potential(\.\w+)?", key) or is_file(holder):
            continue
        if isinstance(holder[name], list):
            raise InputError(f"{key}: is a list; give a formula, or keep the array in a file and give its name")
        if isinstance(holder[name], str) and holder[name].lower().endswith(ENDINGS):
            holder[name] = {"file": holder[name]}
        if not is_file(entry := holder[name]):
            continue
        require(entry, key, ["file"], '{ file = "start.h5" }')
        for part, text in entry.items():
            if part not in FILE_KEYS:
                raise InputError(f"{key}.{part}: unknown key; a file takes only {', '.join(FILE_KEYS)}")
            if part == "times":
                if not key.startswith("initial."):
                    raise InputError(f"{key}.times: only initial data takes a factor; scale the array in the file")
            elif not isinstance(text, str) or "\0" in text:
                raise InputError(f"{key}.{part}: {text!r:.60} is not a name; give text in quotes")
        if entry["file"]:  # empty for an array that was given in Python and lives in the checkpoints
            paths = [(folder / os.path.expanduser(entry["file"])).absolute() for folder in folders]  # noqa: PTH111
            entry["file"] = str(next(filter(os.path.exists, paths), paths[0]))


def _settle_equation(equation: Table) -> None:
    kind = "nls"
    if "kind" in equation:
        kind = equation["kind"] = choice(equation["kind"], "equation.kind", EQUATION_KEYS)
    for other, keys in EQUATION_KEYS.items():
        for key in keys:
            if other != kind and key in equation:
                raise InputError(
                    f'equation.{key}: is not a key of the kind "{kind}"; remove it or set kind = "{other}"'
                )
    if isinstance(equation.get("fields"), str):
        equation["fields"] = [name.strip() for name in equation["fields"].split(",")]


def _settle_initial(initial: Table) -> None:
    for key in ("normalize", "normalize_total"):
        if _word(initial.get(key)) == "true":
            raise InputError(f"initial.{key}: true is no charge; give the one to rescale to, as in {key} = 1")
        if _word(initial.get(key, "")) in _OFF:
            del initial[key]


def _word(value: object) -> str:
    return str(value).strip().lower()


def _settle_time(table: Table, timed: bool) -> None:
    time = table.setdefault("time", {})
    if len(rivals := [key for key in ("step", "steps", "accuracy") if key in time]) > 1:
        raise InputError(f"time.{rivals[1]}: the case gives both {rivals[0]} and {rivals[1]}; keep one")
    if timed or "steps" in time:
        require(time, "time", ["end"], "end = 10 under [time]")
    parameters = resolve_parameters(table.get("parameters"))
    given = [key for key in ("step", "steps", "start", "end") if key in time]
    sizes = {key: number(time[key], f"time.{key}", parameters) for key in given}
    start = sizes.get("start", 0)
    if (span := sizes.get("end", start) - start) < 0:
        raise InputError(f"time.end: {sizes['end']:g} is before the start; runs go forward from t = {start:g}")
    if "steps" in time:
        del time["steps"]
        sizes["step"] = time["step"] = positive(span, "time.end") / count(sizes["steps"], "time.steps", 1, MAX_STEPS)
    if timed and not rivals and _word(time.get("method")) != "split":
        time["accuracy"] = DEFAULT_ACCURACY
    if "step" in sizes and (steps := span / positive(sizes["step"], "time.step")) > MAX_STEPS + 0.5:
        needed = f"{steps:.3g}" if math.isfinite(steps) else "over 1e308"
        raise InputError(f"time.step: the run needs {needed} steps and the limit is {MAX_STEPS}; take a longer step")


def _settle_output(output: Table) -> None:
    for key in ("snapshots", "checkpoints"):
        if _word(output.get(key, "")) in _OFF:
            del output[key]
    if _word(output.get("diagnostics")) == "every step":
        del output["diagnostics"]
    if re.fullmatch(r"[\d.]+ ?(s|min|h)|\d+:[\d:]+", wall := _word(output.get("checkpoints"))):
        raise InputError(f'output.checkpoints: counts simulation time; write checkpoint_walltime = "{wall:.40}"')
    if "local_energy" in output:
        word = _word(output["local_energy"])
        if word not in _SWITCHES:
            raise InputError(f"output.local_energy: must be true or false, not {output['local_energy']!r:.60}")
        output["local_energy"] = _SWITCHES[word]


def _require_start(case: Case) -> None:
    """Which fields a general system may leave out is known only on its grid, but it needs at least one."""
    equation, initial = case.equation(), case.table.get("initial", {})
    if equation.densities or not initial:
        for name in equation.fields:
            require(initial, "initial", [name], f'{name} = "exp(-x^2)" under [initial]')


def _refuse_idle_parameters(table: Table, declared: set[str]) -> None:
    """An override of a parameter that the case neither has nor uses is a misspelling."""
    values = (holder[name] for _, holder, name in entries(table))
    used = {name for text in values if isinstance(text, str) for name in re.findall(NAME, text)}
    for name in table.get("parameters", ()):
        if name not in declared and name not in used:
            known = f"it has {', '.join(sorted(declared)):.200}" if declared else "it has none"
            raise InputError(f"parameters.{name}: the case neither has nor uses this parameter; {known}")
