"""What `run` and `resume` share: from a case and a claimed folder to an exit status."""

from __future__ import annotations

import argparse
import gc
import json
import shlex
import time
from typing import Any

from parlep.base.checks import choice, count, duration
from parlep.case import Case, loads
from parlep.errors import log
from parlep.running.loop import run
from parlep.running.physics import with_start_of
from parlep.running.progress import STYLES
from parlep.running.resuming import refusal, restore
from parlep.running.statements import is_file
from parlep.storage import Checkpoint, RunFolder

STOPPED = 75
_GROUND_STATE = "ground_state.h5"


def check_options(args: argparse.Namespace) -> None:
    """Refuse a bad option before the slow part of start-up."""
    count(args.threads, "--threads", 1, 1024)
    choice(args.progress, "--progress", STYLES)
    if args.walltime is not None:
        duration(args.walltime, "--walltime")


def carry_out(case: Case, folder: RunFolder, checkpoint: Checkpoint | None, args: argparse.Namespace) -> int:
    """Start the case, replacing any run in the folder, or go on from the checkpoint."""
    if checkpoint is None:
        _warn_of_unused_ground_state(case, folder)
    else:
        case = _resumed(case, checkpoint, args.overrides)
    sim = case.simulation(threads=args.threads, checkpoint=checkpoint.path if checkpoint else None)
    if checkpoint is not None:
        restore(sim.evolution, folder, checkpoint)
    gc.freeze()
    gc.set_threshold(1000)
    ranks = f" on {folder.team.size} ranks" if folder.team.size > 1 else ""
    pace = f"step {sim.step:g}" if sim.accuracy is None else f"accuracy {sim.accuracy:g}"
    log.info(
        f"{'resuming' if checkpoint else 'running'} {folder.path}{ranks}: {'×'.join(map(str, sim.grid.shape))} points, "
        f"{sim.method.name} of order {sim.method.order}, {pace}, from t = {sim.time:g} to {case.end:g}"
    )
    summary = run(
        sim,
        case.end,
        folder,
        schedule=case.output,
        resume=args.resume,
        overwrite=args.overwrite,
        walltime=args.walltime,
        progress=args.progress,
        started=args.started,
    )
    log.info(_outcome(summary, folder, time.monotonic() - args.started))
    if args.json and folder.team.rank == 0:
        print(json.dumps(summary), flush=True)
    # A launcher ends all ranks as soon as one leaves with a status, so none may leave before rank 0 has spoken.
    folder.team.barrier()
    return 0 if summary["status"] == "finished" else STOPPED


def _starts_from_ground_state(case: Case) -> bool:
    return any(path.name == _GROUND_STATE for path in case.files())


def _warn_of_unused_ground_state(case: Case, folder: RunFolder) -> None:
    path = folder.path / _GROUND_STATE
    from_files = any(map(is_file, case.table.get("initial", {}).values()))
    if not from_files and folder.on_root(path.is_file):
        settings = " ".join(f"--set {shlex.quote(f'initial.{name}={path}')}" for name in case.equation().fields)
        folder.team.warn(
            f"the run starts from the formulas under [initial], not from {path}; to start from that, add {settings}"
        )


def _resumed(case: Case, checkpoint: Checkpoint, overrides: list[str]) -> Case:
    """The case to go on with. The override that started a run from its ground state need not be given again."""
    stored = loads(checkpoint.case, (), str(checkpoint.path))
    names_start = any(setting.strip().lower().startswith("initial") for setting in overrides)
    from_files = any(map(is_file, case.table.get("initial", {}).values()))
    if _starts_from_ground_state(stored) and not (names_start or from_files):
        case = Case(with_start_of(case.table, stored.table), case.origin)
    if changed := case.physics_changes(stored):
        raise refusal(
            changed,
            checkpoint,
            f"`parlep resume {shlex.quote(str(checkpoint.path.parents[1]))}` goes on as the run was set up; "
            "to go on with the change, start a run in another folder, with "
            f'{case.equation().fields[0]} = {{ file = "{checkpoint.path}" }} under [initial]',
        )
    return case


def _outcome(summary: dict[str, Any], folder: RunFolder, seconds: float) -> str:
    figures = {name: summary.get(name) for name in ("energy_drift", "charge_drift", "error_estimate")}
    found = [f"{name.replace('_', ' ')} {value:.1e}" for name, value in figures.items() if value is not None]
    if summary["energy_drift"] is None:
        found.insert(0, "energy drift unknown")
    if warnings := len(summary["warnings"]):
        found.append("1 warning" if warnings == 1 else f"{warnings} warnings")
    state = f"at step {summary['step']}, t = {summary['time']:g}, after {seconds:.1f} s; {', '.join(found)}"
    if summary["status"] == "finished":
        return f"finished {state} ({summary['transform']}, {summary['solver']}, {summary['hdf5']} HDF5)"
    return f"stopped by {summary['stop_reason']} {state}; go on with: parlep resume {shlex.quote(str(folder.path))}"
