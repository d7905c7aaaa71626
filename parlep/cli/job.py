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
from parlep.errors import InputError, log
from parlep.running import run
from parlep.running.progress import STYLES
from parlep.running.resuming import restore
from parlep.storage import Checkpoint, RunFolder

STOPPED = 75


def check_options(args: argparse.Namespace) -> None:
    """Refuse a bad option before the slow part of start-up."""
    count(args.threads, "--threads", 1, 1024)
    choice(args.progress, "--progress", STYLES)
    if args.walltime is not None:
        duration(args.walltime, "--walltime")


def carry_out(case: Case, folder: RunFolder, checkpoint: Checkpoint | None, args: argparse.Namespace) -> int:
    """Start the case, replacing any run in the folder, or go on from the checkpoint."""
    if checkpoint is not None and (changed := case.physics_changes(loads(checkpoint.case, (), str(checkpoint.path)))):
        raise InputError(
            f"{', '.join(changed)}: a resumed run must keep its physics, and this differs from {checkpoint.path}; "
            "to go on with the change, start a run in another folder, with "
            f'{case.equation().fields[0]} = {{ file = "{checkpoint.path}" }} under [initial]'
        )
    sim = case.simulation(threads=args.threads, checkpoint=checkpoint.path if checkpoint else None)
    if checkpoint is not None:
        restore(sim, folder, checkpoint)
    gc.freeze()
    gc.set_threshold(1000)
    ranks = f" on {folder.team.size} ranks" * (folder.team.size > 1)
    log.info(
        f"{'resuming' if checkpoint else 'running'} {folder.path}{ranks}: {'×'.join(map(str, sim.grid.shape))} points, "
        f"order {sim.method.order}, step {sim.step:g}, from t = {sim.time:g} to {case.end:g}"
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


def _outcome(summary: dict[str, Any], folder: RunFolder, seconds: float) -> str:
    drifts = [
        f"{name} drift {drift:.1e}" for name in ("energy", "charge") if (drift := summary[f"{name}_drift"]) is not None
    ]
    state = f"at step {summary['step']}, t = {summary['time']:g}, after {seconds:.1f} s; {', '.join(drifts)}"
    if summary["status"] == "finished":
        return f"finished {state} ({summary['transform']}, {summary['solver']}, {summary['hdf5']} HDF5)"
    return f"stopped by {summary['stop_reason']} {state}; go on with: parlep resume {shlex.quote(str(folder.path))}"
