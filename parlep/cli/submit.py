"""`parlep submit`. It starts no MPI and allocates no field, so it suits a login node."""

from __future__ import annotations

import argparse
import math
import os
import re
import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from parlep.base.checks import count, duration
from parlep.cli import batch, check, options
from parlep.errors import InputError, log
from parlep.slurm.queue import sbatch
from parlep.slurm.script import SCRIPT_NAME, Request, batch_script

if TYPE_CHECKING:
    from parlep.case import Case
    from parlep.storage import Layout

_LONGEST_JOB = 365 * 86400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE -o DIR --ntasks N --time T [OPTION]... [-- SBATCH_OPTIONS]"
    options.add_case(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="DIR", help="the run's folder; a run in it goes on (default: the name of the case)")
    add("--ntasks", metavar="N", type=int, required=True, help="the number of ranks")
    add("--time", metavar="T", required=True, help="the time limit of each job: 30min, 2h, 1-00:00:00 ...")
    add("--nodes", metavar="N", type=int, help="the number of nodes (default: Slurm's choice)")
    add("--threads", metavar="N", type=int, default=1, help="threads, and so cores, for each rank (default: 1)")
    add("--dry-run", action="store_true", help="print the batch script, and neither write nor submit it")
    batch.add_shared(parser, "SBATCH_OPTIONS", "after --, further options for sbatch, as in -- --partition=long")


def main(args: argparse.Namespace) -> int:
    batch.check_shared(args)
    request = _request(args)
    from parlep.case import load
    from parlep.slurm.layout import layout_advice, require_fit
    from parlep.storage import Layout

    case = load(args.case, args.overrides)
    is_real = case.equation().dtype.kind == "f"
    require_fit(case.grid(), request.tasks, is_real)
    if advice := layout_advice(case.grid(), request.tasks, request.threads, is_real):
        log.info(advice)
    folder = Layout(args.output or case.name)
    path = Path(os.path.abspath(folder.path))  # noqa: PTH100 - Path's own keeps "..", or follows links
    batch_options = [f"--launcher={args.launcher}", f"--max-requeues={args.max_requeues}"]
    script = batch_script(case.text, path, request, batch_options)
    continued = _check_folder(folder, case)
    if not folder.numbered(folder.checkpoints):  # which hold all that a run has read
        check.check_files(case)
        _warn(case, path, request.tasks)
    if args.dry_run:
        sys.stdout.buffer.write(os.fsencode(script))
        return 0
    _check_installation(request.tasks, args.launcher)
    sbatch(script, request.options)  # given here too, the options win over SBATCH_ variables
    _keep(script, path / SCRIPT_NAME)
    log.info(
        f"the job {'continues' if continued else 'starts'} the run in {folder.path}; "
        f"follow it with: parlep info {shlex.quote(str(folder.path))}"
    )
    return 0


def _request(args: argparse.Namespace) -> Request:
    tasks = count(args.ntasks, "--ntasks", 1, 10**7)
    nodes = None if args.nodes is None else count(args.nodes, "--nodes", 1, tasks)
    if (seconds := duration(args.time, "--time")) > _LONGEST_JOB:
        raise InputError(f"--time: {args.time!r:.60} is over a year; give the limit of one job, not of the whole run")
    if args.rest and not args.rest[0].startswith("-"):
        raise InputError(f"{args.rest[0]!r:.60} is not an option for sbatch; give one case, and such options after --")
    for word in args.rest:
        if re.match(r"--wr|--ar|-a", word):  # sbatch takes any unique beginning of --wrap and --array
            raise InputError(f"{word:.60}: a submitted job runs one case in one folder; submit each case on its own")
    return Request(tasks, seconds, nodes, count(args.threads, "--threads", 1, 1024), args.rest)


def _check_folder(folder: Layout, case: Case) -> bool:
    """Refuse now what the job would refuse after its wait in the queue. Returns whether there is a run to continue."""
    from parlep.case import load

    try:
        existing = next(filter(Path.exists, (folder.path, *folder.path.absolute().parents)))
        if not os.access(existing, os.W_OK):
            raise InputError(f"-o: you may not write to {existing}; choose another place")
        if not folder.holds_run():
            folder.require_vacant()
            return False
    except OSError as error:
        raise InputError(f"-o: cannot use {folder.path!s:.200} ({error.strerror}); choose another place") from None
    if folder.in_use():
        raise InputError(f"{folder.path} is in use by another job; wait for it, or stop it by creating {folder.stop}")
    if folder.stop.is_file():
        raise InputError(f"{folder.stop} would stop the job at once; remove it")
    if folder.case.exists() and (changed := case.physics_changes(load(folder.case))):
        raise InputError(f"{', '.join(changed)}: differs from the run that {folder.path} holds; choose another folder")
    return True


def _warn(case: Case, path: Path, ranks: int) -> None:
    """Say now what a new run would warn of after its wait in the queue."""
    from parlep.running.footprint import Footprint
    from parlep.running.schedule import steps_to

    grid, equation = case.grid(), case.equation()
    method = case.stepping.chosen_method(grid, equation, case.solver(), ranks=ranks, room=math.inf)
    span = case.end - case.physics.start
    steps = None if case.step is None else steps_to(span, case.step)
    needs = Footprint(grid, equation, method.stages, case.local_energy, case.output, span, steps)
    for warning in filter(None, [*equation.warnings, needs.shortage(path)]):
        log.warning(warning)


def _check_installation(tasks: int, launcher: str) -> None:
    if tasks > 1 and find_spec("mpi4py") is None:
        raise InputError(f"--ntasks: {tasks} ranks need mpi4py; run scripts/setup --cluster, or ask for one task")
    if launcher == "mpirun" and shutil.which("mpirun") is None:
        raise InputError("--launcher: mpirun is not on PATH; load your MPI module, or use srun")


def _keep(script: str, path: Path) -> None:
    """Slurm has its own copy, so the job does not depend on this one."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.fsencode(script))
    except OSError as error:
        log.warning(f"the job is submitted, but its script cannot be kept as {path} ({error.strerror})")
