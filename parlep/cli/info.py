"""`parlep info`. It only reads, so it is safe beside a running job."""

from __future__ import annotations

import argparse
import json
import tomllib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from parlep.cli import options, report
from parlep.errors import InputError

if TYPE_CHECKING:
    from parlep.storage import Checkpoint, Layout

# Checksums of larger checkpoints are tested only on request.
_QUICK_BYTES = 500e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    parser.add_argument("--verify", action="store_true", help="test the checksums of checkpoints over 500 MB too")
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    from parlep.storage import Layout
    from parlep.storage.disk import cause

    folder = Layout(args.folder)
    try:
        if not folder.holds_run():
            raise InputError(f"{folder.path} holds no run; give the folder that `parlep run` wrote")
        facts = _facts(folder, args.verify)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or folder.path}: {cause(error)}") from None
    if args.json:
        print(json.dumps(facts))
    else:
        report.show(_lines(facts))
    return 0


def _facts(folder: Layout, verify: bool) -> dict[str, Any]:
    checkpoints, newest = _checkpoints(folder, verify)
    facts = folder.last_status() or _from_rows(folder, newest)
    if folder.in_use():
        facts["status"] = "running"
    return facts | {
        "end": _end(folder),
        "snapshots": len(folder.numbered(folder.snapshots)),
        "checkpoints": checkpoints,
    }


def _checkpoints(folder: Layout, verify: bool) -> tuple[list[dict[str, Any]], Checkpoint | None]:
    """A record of each checkpoint, and the newest that shows no damage."""
    from parlep.storage import Checkpoint

    records, newest = [], None
    for step, path in folder.numbered(folder.checkpoints).items():
        with suppress(FileNotFoundError):  # a running job removes old ones
            size = path.stat().st_size
            tested = verify or size <= _QUICK_BYTES
            try:
                newest = Checkpoint.open(path, verify=tested)
                time, state = newest.time, "whole" if tested else "not verified"
            except InputError:
                path.stat()
                time, state = None, "damaged"
            name = str(path.relative_to(folder.path))
            records.append({"file": name, "step": step, "time": time, "bytes": size, "state": state})
    return records, newest


def _from_rows(folder: Layout, newest: Checkpoint | None) -> dict[str, Any]:
    """The state of a run that has left no summary. Drifts need the scale of the energy, which checkpoints hold."""
    from parlep.running.history import History
    from parlep.storage.table import read_rows

    facts: dict[str, Any] = {"status": "interrupted", "stop_reason": None, "step": 0, "time": 0.0, "warnings": []}
    history = None
    if newest is not None:
        history = History.stored(newest.history)
        facts |= {"step": newest.step, "time": newest.time, "warnings": newest.restart.get("warnings", [])}
    for row in read_rows(folder.diagnostics) if folder.diagnostics.exists() else []:
        with suppress(KeyError):  # a table that has lost its header says nothing
            if row["step"] > facts["step"]:
                facts |= {"step": int(row["step"]), "time": row["time"]}
                if history is not None:
                    history.add(row)
    return facts | (history.drifts() if history else {"energy_drift": None, "charge_drift": None})


def _end(folder: Layout) -> float | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return float(tomllib.loads(folder.case.read_text(encoding="utf-8"))["time"]["end"])
    return None


def _lines(facts: dict[str, Any]) -> dict[str, str]:
    status, end = facts["status"], facts["end"]
    why = {
        "stopped": f" by {facts['stop_reason']}",
        "failed": f": {facts.get('message')}",
        "interrupted": ": its last job ended without a word, as when it is killed",
    }
    share = f" of {end:g} ({min(facts['time'] / end, 1):.0%})" if end else ""
    lines = {"status": status + why.get(status, ""), "progress": f"step {facts['step']}, t = {facts['time']:g}{share}"}
    for name in ("energy", "charge"):
        if (drift := facts[f"{name}_drift"]) is not None:
            lines[f"{name} drift"] = f"{drift:.1e}"
    if facts.get("warnings"):
        lines["warnings"] = "\n".join(map(str, facts["warnings"]))
    checkpoints = [
        f"{item['file']}: {item['state']}, {report.size(item['bytes'])}"
        + ("" if item["time"] is None else f", t = {item['time']:g}")
        for item in facts["checkpoints"]
    ]
    return lines | {"snapshots": str(facts["snapshots"]), "checkpoints": "\n".join(checkpoints) or "none"}
