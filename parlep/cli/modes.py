"""`parlep modes`."""

from __future__ import annotations

import argparse
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parlep.cli import ground_state, options
from parlep.errors import InputError, log

if TYPE_CHECKING:
    from parlep.case import Case
    from parlep.stationary.excitations import Modes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_case(parser)
    add("-o", "--output", metavar="DIR", help="the folder for modes.h5 (default: the name of the case)")
    add("--count", metavar="N", type=int, help="how many modes to find (default: 10)")
    add("--excite", metavar="J", type=int, help="write DIR/excited_J.h5, the state plus mode J, to start a run from")
    add("--amplitude", metavar="A", type=float, default=0.01, help="that mode's norm over the state's (default: 0.01)")
    add("--tolerance", metavar="R", type=float, default=1e-6, help="each mode's relative residual (default: 1e-6)")
    add("--max-iterations", metavar="N", type=int, default=1000, help="of the search for modes (default: 1000)")
    add("--overwrite", action="store_true", help="replace DIR/modes.h5; other files stay")
    add("--no-plot", action="store_true", help="write no picture")
    ground_state.add_search_arguments(parser)
    options.add_json(parser)


def main(args: argparse.Namespace) -> int:
    from parlep.base import checks
    from parlep.base.team import Team
    from parlep.case import load
    from parlep.storage import RunFolder
    from parlep.storage.modes import MODES_FILE

    ground_state.check_search_arguments(args)
    checks.positive(args.amplitude, "--amplitude")
    checks.positive(args.tolerance, "--tolerance")
    checks.count(args.max_iterations, "--max-iterations", 1, 10**6)
    team = Team()
    with team.together():
        case = load(args.case, args.overrides, timed=False)
    folder = RunFolder(args.output or case.name, team)
    path = folder.path / MODES_FILE
    if folder.on_root(lambda: _can_reuse(case, path, args)):
        summary = folder.on_root(lambda: _stored(path))
    else:
        guess = folder.on_root(lambda: _earlier_state(case, folder.path / ground_state.RESULT))
        found = _find(case, guess, args)
        found.save(path, case.text)
        summary = found.summary()
        with team.together():
            if team.rank == 0:
                _report(found, path, args)
    if args.excite is not None:
        summary["excited"] = str(_excite(case, path, args.excite, args.amplitude))
    if args.json and team.rank == 0:
        print(json.dumps({"status": "finished"} | summary), flush=True)
    return 0


def _can_reuse(case: Case, path: Path, args: argparse.Namespace) -> bool:
    """Whether all that is asked for is to excite one of the modes found before."""
    from parlep.base.checks import count
    from parlep.storage.states import SavedState

    ground_state.check_place(path)
    if not path.exists() or args.overwrite:
        return False
    remedy = "replace it with --overwrite, or choose another folder with -o"
    if args.excite is None:
        raise InputError(f"{path} exists; {remedy}")
    ground_state.require_same_physics(case, path, remedy)
    held = len(SavedState.open(path).read("frequencies"))
    if args.count not in (None, held):
        raise InputError(f"--count: {path} holds {held} modes; {remedy}")
    count(args.excite, "--excite", 0, held - 1)
    return True


def _stored(path: Path) -> dict[str, Any]:
    from parlep.storage.states import SavedState

    return {name: SavedState.open(path).read(name).tolist() for name in ("frequencies", "growth_rates")}


def _earlier_state(case: Case, path: Path) -> Path | None:
    """The folder's ground state, if it is this case's."""
    try:
        ground_state.require_same_physics(case, path, "the search starts from the case's own guess")
    except InputError as error:
        if path.exists():
            log.info(str(error))
        return None
    return path


def _find(case: Case, guess: Path | None, args: argparse.Namespace) -> Modes:
    from parlep.base import checks
    from parlep.case.case import naming
    from parlep.stationary.excitations import check_count, modes
    from parlep.stationary.search import check_kinds

    count = 10 if args.count is None else args.count
    with naming(case.origin):
        grid, equation = check_kinds(case.grid(), case.equation())
    check_count(count, grid, equation, "--count")
    if args.excite is not None:
        checks.count(args.excite, "--excite", 0, count - 1)
    ground = ground_state.search(case, guess, args)
    log.info(ground_state.outcome(ground))
    return modes(ground, count, tolerance=args.tolerance, max_iterations=args.max_iterations, threads=args.threads)


def _report(found: Modes, path: Path, args: argparse.Namespace) -> None:
    if not args.json:
        print(f"{'mode':>4}  {'frequency':>16}  {'growth rate':>16}")
        for j, (frequency, rate) in enumerate(zip(found.frequencies, found.growth_rates, strict=True)):
            print(f"{j:4}  {frequency:16.10g}  {rate:16.10g}", flush=True)
    written = [path]
    if not args.no_plot:
        # No backend is used, but matplotlib refuses to load if this names one that it lacks, as it may in a notebook.
        os.environ.pop("MPLBACKEND", None)
        from parlep.plots.modes import modes_figure
        from parlep.plots.output import save

        written.append(save(modes_figure(path), path.with_suffix(".png")))
    verdict = "the state is unstable" if found.growth_rates.any() else "no mode grows"
    log.info(
        f"{verdict}; left out {found.zero_modes} with a frequency below {found.resolution:.0e}; "
        f"wrote {' and '.join(map(str, written))}"
    )


def _excite(case: Case, path: Path, mode: int, amplitude: float) -> Path:
    import numpy as np

    from parlep.space.state import State
    from parlep.stationary.excitations import excited
    from parlep.storage import FileArray, write_snapshot
    from parlep.storage.modes import mode_dataset

    grid, fields = case.grid(), case.equation().fields
    u, v = (
        {name: FileArray(path, mode_dataset(mode, part, name)).read(grid, name, "--excite") for name in fields}
        for part in "uv"
    )
    ground = State(grid, fields, np.array([FileArray(path).read(grid, name, "--excite") for name in fields]))
    target = path.with_name(f"excited_{mode}.h5")
    attributes = {"step": 0, "time": 0.0, "mode": mode, "amplitude": amplitude}
    write_snapshot(target, grid, excited(ground, u, v, amplitude), attributes)
    log.info(f"wrote {target}")
    return target
