"""Two ranks and two threads against one core, at 2048²."""

from functools import partial

from ..options import Options
from ..report import Report, Target
from ..solvers.parlep_cli import summarize, wide_superfluid
from ..timing import interleave, median


def run(options: Options) -> Report:
    settings = wide_superfluid(2048, order=4, steps=3)
    jobs = {
        "one core": partial(summarize, settings),
        "two ranks": partial(summarize, settings, ranks=2),
        "two threads": partial(summarize, settings, threads=2),
    }
    runs = interleave(jobs, options.repeats)
    parts = ("stepping", "transforms", "transposes")
    rows = [
        {
            "run": name,
            "solver": repeats[0]["solver"],
            **{f"{part}, s": median(repeats, f"seconds_{part}") for part in parts},
        }
        for name, repeats in runs.items()
    ]
    seconds = {name: median(repeats, "seconds_stepping") for name, repeats in runs.items()}
    targets = [
        Target(f"speed-up on {name}", seconds["one core"] / seconds[name], "at least", bound)
        for name, bound in (("two ranks", 1.7), ("two threads", 1.7))
    ]
    return Report({"Three steps of order 4 at 2048²:": rows}, targets, runs)
