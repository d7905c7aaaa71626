"""The `parlep` command. Each subcommand is a module with `add_arguments(parser)` and `main(args) -> int`."""

from __future__ import annotations

import argparse
import atexit
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from parlep import __version__
from parlep.errors import InputError, log

# By name: the module in this package, and the line that --help shows.
COMMANDS = {
    "run": ("run", "run a case"),
    "resume": ("resume", "continue a run from its newest checkpoint"),
    "ground-state": ("ground_state", "minimise a case's energy at fixed charge"),
    "modes": ("modes", "find the Bogoliubov modes of a case's ground state"),
    "submit": ("submit", "submit a case to Slurm, as a job that requeues itself until the run ends"),
    "batch": ("batch", "in a Slurm batch script: run a case, and requeue the job until the run ends"),
    "check": ("check", "show the equation as understood, and the memory, disk and ranks it takes"),
    "info": ("info", "show a run's progress, drifts and checkpoints"),
    "plot": ("plot", "draw a run's fields and conservation errors, or animate them"),
    "vortices": ("vortices", "find the vortices in a run's snapshots, and link them into tracks"),
    "spectrum": ("spectrum", "split the kinetic energy of a run's snapshots by wavenumber"),
    "examples": ("examples", "list the bundled cases, or print one"),
    "doctor": ("doctor", "show which MPI, PETSc, HDF5 and FFT are in use, and whether they match"),
}
# Every rank of a launcher takes part in these, and in `doctor`, which starts MPI itself. The rest are for rank 0 alone.
_COLLECTIVE = ("run", "resume", "ground-state", "modes", "vortices", "spectrum")
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command as this process's whole job, and return its exit status."""
    started = time.monotonic()
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words else ""
    _prepare_process(name)
    _log_to_stderr()
    ranks = None
    try:
        args = _parser(name).parse_args(words, argparse.Namespace(started=started))
        from parlep.cli.ranks import Ranks

        ranks = Ranks()
        if name in _COLLECTIVE:
            ranks.join()
        elif ranks.rank > 0 and name != "doctor":
            return 0
        status = args.main(args)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (Exception, KeyboardInterrupt) as error:
        from parlep.cli.ranks import Ranks

        return (ranks or Ranks()).fail(error)
    return status


def _prepare_process(name: str) -> None:
    if name in ("run", "resume"):
        # A queue's warning can come at any moment. It waits here until the run is ready to write a checkpoint.
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGUSR1, signal.SIGTERM))
    for variable in _BLAS_THREADS:
        os.environ.setdefault(variable, "1")
    # The libraries make many lasting objects as they load. Searching those for garbage, then and again at exit, would
    # take a third of a small run. A run searches as usual once it is set up.
    if name in ("run", "resume", "check"):
        gc.set_threshold(100_000)
    atexit.register(gc.freeze)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _parser(chosen: str) -> argparse.ArgumentParser:
    """Only the chosen command's module is imported, which keeps --help quick."""
    parser = _Parser(
        prog="parlep",
        description="Energy-exact, parallel solver for Gross-Pitaevskii and other Hamiltonian PDEs.",
        epilog="Try `parlep run attractive`. The same line works under mpirun and srun.",
    )
    parser.add_argument("--version", action="version", version=f"parlep {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name == chosen:
            module = import_module(f"{__name__}.{module_name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser


class _Prefixed(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"parlep: {level}{record.getMessage()}"


def _log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Prefixed())
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
    log.propagate = False
