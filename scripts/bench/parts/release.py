"""Stepping and start-up beside release 653b6cc: the paper's scheme at 512² and 2048², and every bundled case."""

import math
import shutil
import statistics
from functools import partial
from pathlib import Path

from ..cache import ROOT
from ..options import Options
from ..problems import SUPERFLUID, relative_error
from ..process import BenchmarkError, capture, say
from ..report import Report, Row, Target
from ..solvers.parlep_cli import wide_superfluid
from ..solvers.parlep_session import Session, session
from ..timing import interleave, median
from .startup import start_twice

COMMIT = "653b6cc"
_CRK_STEPS = {512: 12, 2048: 2}
_SECONDS_A_CASE = 0.6  # of the release's stepping, which decides how much of a case is run
_FEWEST_STEPS = 12
_OLD, _NEW = COMMIT, "now"


def run(options: Options) -> Report:
    checkout, report = (options.release or _checkout()).resolve(), Report()
    env = {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1", "PARLEP_CACHE_DIR": str(ROOT / f"kernels-{COMMIT}")}
    with session(env) as old, session() as new:
        if not Path(old.ask("where")).is_relative_to(checkout) or new.ask("where") == old.ask("where"):
            raise BenchmarkError(f"{checkout} holds no other version of parlep; give --release a checkout of {COMMIT}")
        versions = {_OLD: old, _NEW: new}
        _compare_crk(report, versions, options.repeats)
        cases = sorted(path.stem for path in checkout.glob("parlep/examples/*.toml"))
        rows = [_compare_case(case, versions, options.repeats) for case in cases]
    report.tables["The start of each bundled case, as each version has it, in seconds of stepping:"] = rows
    worst = min(rows, key=lambda row: row["speed-up"])
    report.targets.append(Target(f"least speed-up of a case: {worst['case']}", worst["speed-up"], "at least", 1))
    short = wide_superfluid(128, 4, steps=1)
    starts = interleave({_OLD: partial(start_twice, short, env), _NEW: partial(start_twice, short)}, options.repeats)
    for which in ("first", "later"):
        ratio = median(starts[_OLD], which) / median(starts[_NEW], which)
        report.targets.append(Target(f"speed-up of a {which} start", ratio, "at least", 1))
    report.runs["starts"] = starts
    return report


def _checkout() -> Path:
    folder = ROOT / "benchmark" / COMMIT
    if not folder.exists():
        unfinished, archive = folder.with_suffix(".part"), folder.with_suffix(".tar")
        unfinished.mkdir(parents=True, exist_ok=True)
        try:
            capture(["git", "archive", "-o", archive, COMMIT, "parlep"], cwd=Path(__file__).parents[3])
        except BenchmarkError as error:
            raise BenchmarkError(f"{error}\nfetch the whole history, or name a checkout with --release") from None
        shutil.unpack_archive(archive, unfinished)
        archive.unlink()
        unfinished.rename(folder)
    return folder


def _compare_crk(report: Report, versions: dict[str, Session], repeats: int) -> None:
    rows = []
    for points, steps in _CRK_STEPS.items():
        settings = wide_superfluid(points, 4, steps)
        jobs = {name: partial(each.evolve, SUPERFLUID.case, settings) for name, each in versions.items()}
        runs = interleave(jobs, repeats)
        summaries = report.runs[f"{points}²"] = {name: [summary for _, summary in runs[name]] for name in runs}
        seconds = {name: median(summaries[name], "seconds_stepping") for name in runs}
        rows.append({"grid": f"{points}²", "steps": steps, **seconds})
        difference = relative_error(runs[_NEW][0][0], runs[_OLD][0][0])
        report.targets += [
            Target(f"{points}²: speed-up of `crk`", seconds[_OLD] / seconds[_NEW], "at least", 1.5),
            Target(f"{points}²: relative difference of the fields", difference, "at most", 1e-13),
        ]
    report.tables["`crk` of order 4, in seconds of stepping:"] = rows


def _compare_case(case: str, versions: dict[str, Session], repeats: int) -> Row:
    """The versions may take different steps, so their times are scaled to the same stretch of the run."""
    say(case)
    _, trial = versions[_OLD].evolve(case, {}, most_steps=3)
    steps = max(_FEWEST_STEPS, round(_SECONDS_A_CASE * trial["step"] / trial["seconds_stepping"]))
    expected, first = versions[_OLD].evolve(case, {}, most_steps=steps)
    settings, seconds = {"time.end": first["time"]}, {_OLD: [first["seconds_stepping"]], _NEW: []}
    for name in [_NEW, _OLD] * (repeats - 1) + [_NEW]:
        field, summary = versions[name].evolve(case, settings)
        seconds[name].append(summary["seconds_stepping"] * first["time"] / summary["time"])
    old, new = (statistics.median(seconds[name]) for name in (_OLD, _NEW))
    difference = relative_error(field, expected) if math.isclose(summary["time"], first["time"]) else ""
    return {"case": case, "to t": first["time"], _OLD: old, _NEW: new, "speed-up": old / new, "difference": difference}
