"""Repeats the experiments of Li and Wu's paper at full length, with the schemes that it compares.

Prints our values beside the paper's, and writes that table, the counterparts of the paper's figures and each run's
folder. The status is 1 if a run fails or a value is outside its expected range.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from pathlib import Path

from parlep.errors import ParlepError

from .experiments import INITIAL_ENERGY, RUNS, Run
from .figures import figures
from .measure import Outcome, carry_out, steps

FORMATS = {"energy": ".1e", "charge": ".1e", "momentum": ".1e", "local": ".1e", "error": ".3e", "iterations": ".1f"}


def main() -> int:
    arguments, began = _parse(), time.monotonic()
    cases = [case for case in INITIAL_ENERGY if case in arguments.cases or not arguments.cases]
    runs, output = [run for run in RUNS if run.case in cases], arguments.output
    try:
        (output / "runs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        _say(f"error: cannot create {output}: {error.strerror}; choose another folder with -o")
        return 2
    outcomes, misses = _run_all(runs, output / "runs", arguments.jobs)
    report = _report(runs, outcomes, misses)
    print(report, flush=True)
    (output / "table.md").write_text(report + "\n", encoding="utf-8")
    for case in cases:
        if all(run in outcomes for run in runs if run.case == case):
            for name, figure in figures(case, output / "runs"):
                figure.savefig(output / name, dpi=100)
    spent = sum(os.times()[:4])
    _say(f"the table, figures and runs are in {output}; {time.monotonic() - began:.0f} s, {spent:.0f} CPU-seconds")
    return int(any(misses.values()))


def _run_all(runs: list[Run], folder: Path, jobs: int) -> tuple[dict[Run, Outcome], dict[Run, list[str]]]:
    """The longest runs go first, so that the processes finish together."""
    outcomes, misses = {}, {}
    pool = ProcessPoolExecutor(min(jobs, len(runs)), get_context("spawn"))
    try:
        futures = {pool.submit(carry_out, run, folder): run for run in sorted(runs, key=steps, reverse=True)}
        _say(f"{len(runs)} runs, {min(jobs, len(runs))} at a time")
        for future in as_completed(futures):
            run = futures[future]
            try:
                outcomes[run] = future.result()
                misses[run] = run.misses(outcomes[run].values)
                _say(f"[{len(misses)}/{len(runs)}] {run.name}: {outcomes[run].cpu_seconds:.1f} CPU-seconds")
            except ParlepError as error:
                misses[run] = [f"the run failed: {error}"]
                _say(f"[{len(misses)}/{len(runs)}] {run.name} failed")
    finally:
        pool.shutdown(cancel_futures=True)
    return outcomes, misses


def _report(runs: list[Run], outcomes: dict[Run, Outcome], misses: dict[Run, list[str]]) -> str:
    rows = [["case", "scheme", "step", *FORMATS, "the paper says", "verdict"]]
    starts = {}
    for run in runs:
        values = outcomes[run].values if run in outcomes else {}
        cells = [format(values[name], form) if name in values else "" for name, form in FORMATS.items()]
        rows.append([run.case, run.scheme, f"{run.step:g}", *cells, run.paper, "MISSED" if misses[run] else "ok"])
        if values:
            starts[run.case] = f"{values['initial energy']:.12g}"
    warnings = [f"- {run.name}: {text}" for run in runs if run in outcomes for text in outcomes[run].warnings]
    missed = [f"- {run.name}: {text}" for run in runs for text in misses[run]]
    blocks = [
        "Largest values over each run. Changes of energy and charge are relative; iterations are a step's mean.",
        _markdown(rows),
        _markdown([["case", "energy at t = 0"], *map(list, starts.items())]),
        *(["Notices from the runs:", "\n".join(warnings)] if warnings else []),
        *(["Missed:", "\n".join(missed)] if missed else [f"All {len(runs)} runs gave the expected values."]),
    ]
    return "\n\n".join(blocks)


def _markdown(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _say(message: str) -> None:
    print(f"reproduce: {message}", file=sys.stderr, flush=True)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    add = parser.add_argument
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    add("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(INITIAL_ENERGY)} (default: all)")
    add("-o", "--output", type=Path, default=Path("results/reproduce"), metavar="DIR", help="default: %(default)s")
    add("-j", "--jobs", type=int, default=min(cores or 1, 4), metavar="N", help="runs at a time (default: %(default)s)")
    arguments = parser.parse_intermixed_args()
    for case in arguments.cases:
        if case not in INITIAL_ENERGY:
            parser.error(f"unknown case '{case}'; the cases are {', '.join(INITIAL_ENERGY)}")
    if arguments.jobs < 1:
        parser.error(f"--jobs must be at least 1, not {arguments.jobs}")
    return arguments


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
