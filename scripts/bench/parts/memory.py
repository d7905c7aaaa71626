"""Peak bytes a point, as the slope between two grids, against (3s + 2)·16, and 48 for split-step."""

import tempfile

from ..options import Options
from ..process import say
from ..report import Report, Target
from ..solvers.parlep_cli import Settings, Summary, summarize, wide_superfluid

_SMALL, _LARGE = 1024, 2048
_MIB = 2**20
_NOISE = 2  # bytes a point, which are 6 MB between the two grids
_SPLIT_BYTES = 48

_FIXED_POINT = {"solver.kind": "fixed-point"}
_DENSITY = {"time.method": "density", **_FIXED_POINT}
# The settings, the order and the ranks of each.
_RUNS = {
    "crk, order 2": (_FIXED_POINT, 2, 1),
    "crk, order 8": (_FIXED_POINT, 8, 1),
    "crk, order 4, each of two ranks": (_FIXED_POINT, 4, 2),
    "density, order 4": (_DENSITY, 4, 1),
    "density, order 2, early stop": (_DENSITY | {"solver.tolerance": 1e-5}, 2, 1),
    "density, order 8, early stop": (_DENSITY | {"solver.tolerance": 1e-10}, 8, 1),
    "split, order 4": ({"time.method": "split"}, 4, 1),
}


def allowed_bytes(order: int) -> int:
    """For each grid point, summed over the ranks, with s = order/2 stages."""
    return (3 * (order // 2) + 2) * 16


def run(options: Options) -> Report:
    report, rows = Report(), []
    for name, (settings, order, ranks) in _RUNS.items():
        say(f"  {name}")
        report.runs[name] = [_step(points, settings, order, ranks) for points in (_SMALL, _LARGE)]
        small, large = (run["peak_memory"] for run in report.runs[name])
        slope = (large - small) / (_LARGE**2 - _SMALL**2)
        constant = small - slope * _SMALL**2
        rows.append({"run": name, f"{_SMALL}²": small / _MIB, f"{_LARGE}²": large / _MIB, "constant": constant / _MIB})
        allowed = _SPLIT_BYTES if settings.get("time.method") == "split" else allowed_bytes(order) / ranks
        report.targets.append(Target(f"{name}: bytes a point, ± {_NOISE}", slope, "at most", allowed + _NOISE))
    report.tables["Peak resident MiB:"] = rows
    return report


def _step(points: int, settings: Settings, order: int, ranks: int) -> Summary:
    """Two steps, so that whatever one hands to the next is counted. Both grids compile, so that the constants agree."""
    with tempfile.TemporaryDirectory() as empty:
        wide = wide_superfluid(points, order, steps=2)
        return summarize({**wide, **settings}, ranks=ranks, env={"PARLEP_CACHE_DIR": empty})
