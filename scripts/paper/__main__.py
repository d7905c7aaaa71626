"""Repeats the experiments of Li and Wu's paper at full length, with the schemes that it compares.

Prints our values beside the paper's, and writes that table, the counterparts of the paper's figures and each run's
folder. The status is 1 if a run fails or a value is outside its expected range.
"""

import argparse
import os
import signal
import sys
import time
from pathlib import Path

from parlep.errors import ParlepError
from parlep.storage.disk import writing

from .experiments import DENSITY_RUNS, INITIAL_ENERGY, RUNS, Run
from .figures import figures
from .measure import Outcome
from .page import PAGE, update
from .pool import carry_out_all
from .report import Report


def main() -> int:
    arguments, began = _parse(), time.monotonic()
    cases = [case for case in INITIAL_ENERGY if case in arguments.cases or not arguments.cases]
    runs = [run for run in (DENSITY_RUNS if arguments.density else RUNS) if run.case in cases]
    output = arguments.output or Path("results/reproduce-density" if arguments.density else "results/reproduce")
    try:
        (output / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        _say(f"error: cannot create {output}: {error.strerror}; choose another folder with -o")
        return 2
    outcomes, failures = _run_all(runs, output / "runs", min(arguments.jobs, len(runs)), arguments.resume)
    report = Report(runs, outcomes, failures)
    print(report.markdown(), flush=True)
    with writing(output / "table.md"):
        (output / "table.md").write_text(report.markdown() + "\n", encoding="utf-8")
    for case in cases:
        if not arguments.density and not any(run.case == case for run in failures):
            for name, figure in figures(case, output / "runs"):
                with writing(output / name):
                    figure.savefig(output / name, dpi=100)
    spent = sum(os.times()[:4])
    _say(f"the results are in {output}; {time.monotonic() - began:.0f} s, {spent:.0f} CPU-seconds")
    if any(map(report.misses, runs)):
        return 1
    if arguments.update_docs:
        update(PAGE, output, arguments.density)
        _say(f"updated {PAGE}")
    return 0


def _run_all(runs: list[Run], folder: Path, jobs: int, resume: bool) -> tuple[dict[Run, Outcome], dict[Run, str]]:
    outcomes, failures = {}, {}
    _say(f"{len(runs)} run{'s' * (len(runs) > 1)}, {jobs} at a time")
    with carry_out_all(runs, folder, jobs, resume) as results:
        for count, (run, result) in enumerate(results, 1):
            if isinstance(result, Outcome):
                outcomes[run], news = result, "\n  ".join([f"{result.cpu_seconds:.1f} CPU-seconds", *result.warnings])
            else:
                failures[run], news = result, "failed"
            _say(f"[{count}/{len(runs)}] {run.name}: {news}")
    return outcomes, failures


def _say(message: str) -> None:
    print(f"reproduce: {message}", file=sys.stderr, flush=True)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    add = parser.add_argument
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    add("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(INITIAL_ENERGY)} (default: all)")
    add("--density", action="store_true", help="run the density scheme beside the paper's energy-preserving one")
    add("-o", "--output", type=Path, metavar="DIR", help="default: results/reproduce, or results/reproduce-density")
    add("-j", "--jobs", type=int, default=min(cores or 1, 4), metavar="N", help="runs at a time (default: %(default)s)")
    add("--resume", action="store_true", help="keep the finished runs in DIR, and do only the rest")
    add("--update-docs", action="store_true", help="if all is well, put the results into docs/validation.md")
    arguments = parser.parse_intermixed_args()
    for case in arguments.cases:
        if case not in INITIAL_ENERGY:
            parser.error(f"unknown case '{case}'; the cases are {', '.join(INITIAL_ENERGY)}")
    if arguments.update_docs and arguments.cases:
        parser.error("--update-docs needs every case; name none")
    if arguments.jobs < 1:
        parser.error(f"--jobs must be at least 1, not {arguments.jobs}")
    return arguments


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(main())
    except ParlepError as error:
        _say(f"error: {error}")
        sys.exit(error.status)
    except KeyboardInterrupt:
        sys.exit(130)
