"""`parlep batch`, the last line of a batch script: it starts the ranks, and requeues the job until the run ends."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING

from parlep.base.checks import choice, count
from parlep.cli import options
from parlep.errors import ParlepError, log
from parlep.slurm.launchers import LAUNCHERS, launcher_environment, launcher_words
from parlep.slurm.queue import Job
from parlep.slurm.requeuing import MAX_REQUEUES, objection
from parlep.slurm.sequel import submit_sequel
from parlep.slurm.watch import Outcome, Signals, watch

if TYPE_CHECKING:
    from parlep.storage import Layout

# Of the time left, what the launcher and the requeue may take: so many seconds, but at most this share.
_RESERVE_SECONDS, _RESERVE_SHARE = 60, 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE -o DIR [OPTION]... [-- LAUNCHER_OPTIONS]"
    options.add_case(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="the run's folder (default: the name of the case)")
    add_shared(parser, "LAUNCHER_OPTIONS", "after --, further options for the launcher")


def add_shared(parser: argparse.ArgumentParser, rest: str, rest_help: str) -> None:
    """The options that `submit` has too, and the words after ``--``."""
    add = parser.add_argument
    add("--launcher", metavar="NAME", default="srun", help="srun (the default) or mpirun")
    add("--max-requeues", metavar="N", type=int, default=MAX_REQUEUES, help="the most requeues (default: %(default)s)")
    # With nargs="*", argparse would settle for no words as soon as it has read CASE.
    add("rest", metavar=rest, nargs="+", default=[], help=rest_help).required = False


def check_shared(args: argparse.Namespace) -> None:
    args.launcher = choice(args.launcher, "--launcher", LAUNCHERS)
    count(args.max_requeues, "--max-requeues", 0, 10**6)


def main(args: argparse.Namespace) -> int:
    signals = Signals()  # before the slow imports
    check_shared(args)
    job = Job()
    from parlep.storage import Layout

    folder = Layout(args.output or _case_name(args))
    command = [*launcher_words(args.launcher, job), *args.rest, *_run_words(args, folder, job)]
    log.info(f"job {job.id}, part {job.requeues + 1}, under {args.launcher}")
    if signals.ended:
        return os.EX_TEMPFAIL
    outcome = watch(command, launcher_environment(job), folder, signals)
    if outcome.summary.get("status") == "finished":
        return 0
    if _goes_on(job, folder, outcome, signals, args.max_requeues):
        _requeue(job, args, folder)
    return os.EX_TEMPFAIL if outcome.summary.get("status") == "stopped" else outcome.exit_status or 1


def _case_name(args: argparse.Namespace) -> str:
    from parlep.case import load

    return load(args.case, args.overrides).name


def _run_words(args: argparse.Namespace, folder: Layout, job: Job) -> list[str]:
    words = [sys.executable, "-P", "-m", "parlep", "run", "--resume", f"--output={folder.path}"]
    words += [f"--threads={job.threads}", *(f"--set={override}" for override in args.overrides)]
    # With this the run stops in time even if the warning never comes, or came before this process could hear it.
    if (left := job.seconds_left()) is not None:
        words.append(f"--walltime={left - min(_RESERVE_SECONDS, _RESERVE_SHARE * left):.1f}s")
    return [*words, args.case]


def _goes_on(job: Job, folder: Layout, outcome: Outcome, signals: Signals, max_requeues: int) -> bool:
    """Whether the run is to have another part. The log gets the reason."""
    # Slurm is asked as well, since its signal may be on its way, and a requeue would revive a cancelled job.
    ending = signals.ended or not job.is_running()
    timed_out, preempted, stop_file = ending and job.timed_out(), job.is_preempted(), folder.stop.is_file()
    if stop_file and outcome.summary:  # it came too late for the run, and must not stop the next one
        with suppress(OSError):
            folder.stop.unlink()
    left = max_requeues - job.requeues
    facts = {"timed_out": timed_out, "preempted": preempted, "cancelled": ending, "stop_file": stop_file}
    if why := objection(outcome, requeues_left=left, **facts):
        log.info(f"job {job.id} is not requeued: {why}")
    elif preempted:
        log.info(f"requeuing job {job.id}, which was preempted")
    elif timed_out:
        log.info(f"requeuing job {job.id}, which reached its time limit before the run could stop")
    else:
        log.info(f"requeuing job {job.id}")
    return why is None


def _requeue(job: Job, args: argparse.Namespace, folder: Layout) -> None:
    refusal = "Slurm does not allow it for this job"
    if job.may_requeue():
        try:
            job.requeue()
        except ParlepError as error:
            if not (job.is_running() or job.timed_out()):  # it was requeued or cancelled after all
                raise
            refusal = str(error)
        else:
            return
    log.info(f"job {job.id} cannot be requeued ({refusal}), so it submits a new job to go on")
    words = [f"--output={folder.path}", f"--launcher={args.launcher}", f"--max-requeues={args.max_requeues}"]
    words += [
        *(f"--set={override}" for override in args.overrides),
        args.case,
        *(["--", *args.rest] if args.rest else []),
    ]
    submit_sequel(job, [sys.executable, "-P", "-m", "parlep", "batch", *words])
