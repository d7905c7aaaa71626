"""Time a point a sweep, from 1024² to 4096²."""

from functools import partial

from ..options import Options
from ..report import Report, Target
from ..solvers.parlep_cli import summarize, wide_superfluid
from ..timing import interleave, median

_SIZES = (1024, 2048, 4096)


def run(options: Options) -> Report:
    jobs = {f"{points}²": partial(summarize, wide_superfluid(points, order=4, steps=2)) for points in _SIZES}
    runs = interleave(jobs, options.repeats)
    rows = []
    for points, (name, repeats) in zip(_SIZES, runs.items(), strict=True):
        scale = 1e9 / (points**2 * median(repeats, "sweeps"))
        rows.append(
            {"grid": name, **{part: scale * median(repeats, f"seconds_{part}") for part in ("stepping", "transforms")}}
        )
    growth = Target("growth from 1024² to 4096²", rows[-1]["stepping"] / rows[0]["stepping"], "at most", 1.5)
    return Report({"Nanoseconds a point a sweep, order 4, one core:": rows}, [growth], runs)
