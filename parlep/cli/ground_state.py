"""`parlep ground-state`."""

from __future__ import annotations

import argparse
import json
import math
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

from parlep.cli import options
from parlep.errors import InputError, SolveError, log

if TYPE_CHECKING:
    from parlep.case import Case
    from parlep.running.stops import Stops
    from parlep.stationary import GroundState

RESULT, UNFINISHED = "ground_state.h5", "ground_state_unfinished.h5"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_case(parser)
    add("-o", "--output", metavar="DIR", help=f"the folder for {RESULT} (default: the name of the case)")
    add("--overwrite", action="store_true", help=f"replace DIR/{RESULT}; other files stay")
    add("--resume", action="store_true", help="go on from this case's last search in DIR, or start if there is none")
    add("--walltime", metavar="T", help="stop and save the search within 90s, 30min, 2h, 1-00:00:00 ...")
    add_search_arguments(parser)
    options.add_json(parser)


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--threads", metavar="N", type=int, default=1, help="threads for the transforms on each rank (default: 1)")
    add(
        "--starts",
        metavar="N",
        type=int,
        default=1,
        help="keep the lowest of N searches; seeds vortices under rotation",
    )


def check_search_arguments(args: argparse.Namespace) -> None:
    from parlep.base.checks import count

    count(args.threads, "--threads", 1, 1024)
    count(args.starts, "--starts", 1, 10_000)


def main(args: argparse.Namespace) -> int:
    from parlep.base.checks import duration
    from parlep.base.team import Team
    from parlep.case import load
    from parlep.cli.job import STOPPED
    from parlep.running.stops import REASONS, Stops
    from parlep.stationary import UnfinishedError
    from parlep.storage import RunFolder

    check_search_arguments(args)
    deadline = math.inf if args.walltime is None else args.started + duration(args.walltime, "--walltime")
    team = Team()
    with team.together():
        case = load(args.case, args.overrides, timed=False)
    folder = RunFolder(args.output or case.name, team)
    result, unfinished = folder.path / RESULT, folder.path / UNFINISHED
    guess = folder.on_root(lambda: _prepare(case, result, unfinished, args))
    stops = Stops(deadline, 16 * math.prod(case.grid().shape) * len(case.equation().fields))
    with stops.listening():
        try:
            found = search(case, guess, args, stops)
        except UnfinishedError as error:
            error.state.save(unfinished, case.text)
            message = f"{error}; the state is in {unfinished}, and --resume goes on from it"
            if not (reason := REASONS[int(team.max(stops.request))]):
                raise SolveError(message) from None
            log.info(f"{reason}: {message}")
            return _finish(error.state, args, STOPPED)
        found.save(result, case.text)
    folder.on_root(lambda: unfinished.unlink(missing_ok=True))
    log.info(f"{outcome(found)}; wrote {result}")
    return _finish(found, args, 0)


def _prepare(case: Case, result: Path, unfinished: Path, args: argparse.Namespace) -> Path | None:
    """The file to go on from, if any. A finished search resumes too, so that a requeued job can repeat its lines."""
    check_place(result)
    if result.exists() and not args.overwrite:
        if not args.resume:
            raise InputError(f"{result} exists; replace it with --overwrite, or choose another folder with -o")
        require_same_physics(case, result, "replace it with --overwrite, or choose another folder with -o")
    if args.resume and unfinished.exists():
        require_same_physics(case, unfinished, "leave out --resume; to start from that file, name it in [initial]")
        return unfinished
    return result if result.exists() and not args.overwrite else None


def require_same_physics(case: Case, path: Path, remedy: str) -> None:
    from parlep.case import loads
    from parlep.storage.states import SavedState

    if not (text := SavedState.open(path).case()):
        raise InputError(f"{path} does not say which case it came from; {remedy}")
    if changed := case.physics_changes(loads(text, (), str(path), timed=False)):
        raise InputError(f"{', '.join(changed)}: differs from the search that wrote {path}; {remedy}")


def check_place(path: Path) -> None:
    """Refuse before the search what would fail after it."""
    existing = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise InputError(f"{existing} is not a folder that can be written to; choose another place for the output")
    if path.is_dir():
        raise InputError(f"{path} is a folder; move it, or choose another place for the output")


def search(case: Case, guess: Path | None, args: argparse.Namespace, stops: Stops | None = None) -> GroundState:
    from parlep.case.case import naming
    from parlep.models.start import Total
    from parlep.stationary import ground_state
    from parlep.storage import FileArray

    last = 0.0

    def stop() -> bool:
        nonlocal last
        if stops is None:
            return False
        before, last = last, time.monotonic()
        stops.note_step(last, last - before if before else 0.0)
        return bool(stops.request)

    log.info(f"minimising the energy of {case.name}" + (f" from {guess}" if guess else ""))
    initial, normalize = case.start()
    if guess and not isinstance(normalize, Total):
        normalize = None  # the file has the charges, which the search may have moved between the fields
    # The stage solve's default for max_iterations is far too few here, so only what the case itself sets counts.
    given = {key: value for key, value in case.solver().table().items() if key in case.table.get("solver", {})}
    with naming(case.origin):
        return ground_state(
            case.grid(),
            case.equation(),
            initial=FileArray(guess) if guess else initial,
            normalize=normalize,
            starts=args.starts,
            threads=args.threads,
            stop=stop,
            **{key: given[key] for key in ("tolerance", "max_iterations", "fft") if key in given},
        )


def outcome(found: GroundState) -> str:
    mu = found.chemical_potential
    each = ", ".join(f"{value:.12g} ({name})" for name, value in mu.items()) if isinstance(mu, dict) else f"{mu:.12g}"
    return (
        f"energy {found.energy:.12g}, chemical potential {each}, "
        f"residual {found.residual:.1e} after {found.iterations} iterations"
    )


def _finish(found: GroundState, args: argparse.Namespace, status: int) -> int:
    team = found.grid.team
    if args.json and team.rank == 0:
        print(json.dumps({"status": "stopped" if status else "finished"} | found.summary()), flush=True)
    team.barrier()  # a launcher ends all ranks once one leaves with a status
    return status
