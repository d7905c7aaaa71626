"""The keys of a case, their one spelling, and overrides."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Any

from parlep.base.checks import suggestion
from parlep.case.mending import MAX_DEPTH
from parlep.case.text import Table, read_value
from parlep.errors import InputError
from parlep.running.statements import FILE_KEYS, is_file
from parlep.terms.long_range import TABLE_KEYS
from parlep.terms.registry import TERMS

NAMED = "*"
"""Stands in the tree of keys for names that users choose, whose letter case counts."""


def _leaves(*keys: str) -> Table:
    return dict.fromkeys(keys)


_FILE = _leaves(*FILE_KEYS)
_AXIS = _leaves("min", "max", "points", "cells", "nodes") | {"boundary": _leaves("left", "right")}
_LONG_RANGE = _leaves(*TABLE_KEYS)
EQUATION_KEYS = {
    "nls": {key: _FILE | {NAMED: _FILE} if term.takes_files else None for term in TERMS for key in term.keys}
    | {"long_range": _LONG_RANGE, "hbar": None},
    "multisymplectic": _leaves("M", "K", "L", "S"),
}
KEYS: Table = {
    "parameters": _leaves(NAMED),
    "grid": {"x": _AXIS, "y": _AXIS, "z": _AXIS, "nyquist": None},
    "equation": _leaves("kind", "fields") | EQUATION_KEYS["nls"] | EQUATION_KEYS["multisymplectic"],
    "initial": {"normalize": None, "normalize_total": None, NAMED: _FILE},
    "exact": _leaves(NAMED),
    "time": _leaves("accuracy", "step", "steps", "start", "end", "order", "method", "quadrature", "nodes"),
    "solver": _leaves("kind", "driver", "tolerance", "max_iterations", "fft"),
    "output": _leaves("diagnostics", "snapshots", "checkpoints", "checkpoint_walltime", "local_energy"),
    "observables": _leaves(NAMED),
}
# An override of one key in a group drops the others.
_RIVALS = ({"accuracy", "step", "steps"}, {"points", "cells"}, {"order", "nodes"}, {"normalize", "normalize_total"})
_OTHER_NAMES = {
    "step": "dt h time_step timestep",
    "accuracy": "rtol atol tol error precision",
    "end": "t tmax t_max t_end t_final duration",
    "method": "scheme integrator",
    "points": "n nx ny nz size",
    "potential": "v trap",
    "interaction": "g nonlinearity",
    "dispersion": "mass",
    "rotation": "omega",
    "chemical_potential": "mu",
    "damping": "gamma",
    "long_range": "dipolar coulomb nonlocal",
    "grid": "mesh domain",
}
_ELSEWHERE_CALLED = {other: key for key, others in _OTHER_NAMES.items() for other in others.split()}
# Renaming these alone would give other physics than was meant.
_CAUTIONS = {"interaction": ' It is an energy density, such as "g/2*n^2"', "dispersion": " It is 1/(2*mass)"}


def spelled(value: Any, known: Table | None = KEYS, path: tuple[str, ...] = ()) -> Any:
    """A copy with every key in its own spelling. Refuses an unknown key, and one given twice."""
    if len(path) == 1 and not isinstance(value, dict):
        raise InputError(f"{path[0]}: must be a section; write [{path[0]}] on a line above its keys")
    if isinstance(value, list) and known is _AXIS and len(value) == 3:
        return dict(zip(("min", "max", "points"), value, strict=True))
    if isinstance(value, list) and known is _LONG_RANGE:
        return [spelled(each, known, path) for each in value]
    if known is None or not isinstance(value, dict):
        return value
    result = {}
    for typed, item in value.items():
        if not path and not isinstance(item, dict | list) and not (_homes(typed) or typed.lower() in KEYS):
            raise InputError(f"{_shown(typed)}: is in no section; put it under one, such as [parameters], or after a #")
        key = _key(typed, known, path)
        if key in result:
            raise InputError(f"{'.'.join((*path, key))}: is given twice, in two spellings; keep one")
        result[key] = spelled(item, known.get(key, known.get(NAMED)), (*path, key))
    return result


def _key(typed: str, known: Table, path: tuple[str, ...]) -> str:
    word = typed.strip().lower().replace("-", "_")
    for key in known:
        if key.lower() == word != NAMED:
            return key
    if NAMED in known:
        return typed
    meant = _ELSEWHERE_CALLED.get(word, word)
    if meant not in known and path == ("grid",) and meant in _AXIS:
        remedy = f"it belongs to an axis, as in grid.x.{meant}"
    elif meant not in known and len(path) < 2 and (homes := _homes(word)):
        remedy = f"it belongs under {' or '.join(homes)}"
    else:
        remedy = suggestion(meant, known) + _CAUTIONS.get(meant, "") if meant in known else suggestion(word, known)
    raise InputError(f"{'.'.join((*path, _shown(typed)))}: unknown {'key' if path else 'section'}; {remedy}")


def _homes(key: str) -> list[str]:
    return [f"[{section}]" for section, keys in KEYS.items() if NAMED != key.lower() in map(str.lower, keys)]


def _shown(typed: str) -> str:
    return (typed if typed.isprintable() and typed else repr(typed))[:60]


def override(table: Table, setting: str) -> tuple[str, ...]:
    """Apply one ``KEY=VALUE`` in place, and return the key's parts."""
    typed, equals, text = setting.partition("=")
    if not (equals and re.fullmatch(rf"[\w-]+(\.[\w-]+){{0,{MAX_DEPTH}}}", typed.strip())):
        raise InputError(f"cannot read the override {setting!r:.70}; write SECTION.KEY=VALUE, as in time.step=0.05")
    if re.search(rf"[\s,;](?:{'|'.join(KEYS)})\.[\w.]{{1,80}}=", text):
        raise InputError(f"{typed.strip():.70}: the override {setting!r:.70} holds another; give each its own --set")
    if typed.strip() in table.get("parameters", ()) and typed.strip() not in KEYS:
        raise InputError(f"{typed.strip()}: an override names its section too; write parameters.{setting.strip():.70}")
    path: tuple[str, ...] = ()
    known: Table | None = KEYS
    for part in typed.strip().split("."):
        if known is _LONG_RANGE and re.fullmatch("[0-9]{1,3}", part):
            path = (*path, part)
            continue
        path = (*path, part if known is None else _key(part, known, path))
        known = None if known is None else known.get(path[-1], known.get(NAMED))
    value = spelled(read_value(text, ".".join(path)), known, path)
    if path[:2] == ("equation", "long_range") and len(path) > 2:
        _override_long_range(table, path[2:], value)
        return path
    fields = table.get("equation", {}).get("fields")
    for key, inner in pairwise(path):
        shared = table.get(key)
        if isinstance(fields, list) and inner in fields and shared is not None and _is_single(shared):
            table[key] = dict.fromkeys(map(str, fields), shared)  # the other fields keep the value they shared
        elif not isinstance(shared, dict):
            table[key] = {}
        else:
            table[key] = dict(shared)
        table = table[key]
    if path[0] in ("time", "grid", "initial"):
        for rival in next((group for group in _RIVALS if path[-1] in group), set()) - {path[-1]}:
            table.pop(rival, None)
    table[path[-1]] = value
    return path


def _override_long_range(case: Table, path: tuple[str, ...], value: Any) -> None:
    """The path starts with a table's number, which a case with one table may leave out. The next number adds one."""
    given = case.get("equation", {}).get("long_range", [])
    tables = list(given) if isinstance(given, list) else [given]
    place, keys = (int(path[0]), path[1:]) if path[0].isdigit() else (0, path)
    if place > len(tables) or (keys == path and len(tables) > 1) or len(keys) > 1:
        raise InputError(
            f"equation.long_range.{'.'.join(path):.60}: names no key of one table; the case has {len(tables)}, "
            "which count from 0, as in equation.long_range.0.strength=2"
        )
    old = tables[place] if place < len(tables) and isinstance(tables[place], dict) else {}
    tables[place : place + 1] = [old | {keys[0]: value} if keys else value]
    case["equation"] = case.get("equation", {}) | {"long_range": tables}


def _is_single(value: Any) -> bool:
    return not isinstance(value, dict) or is_file(value)
