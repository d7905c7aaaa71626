"""Peak bytes a point, as the slope between two grids, against (3s + 6)·16."""

from itertools import product

from ..options import Options
from ..process import say
from ..report import Report, Target
from ..solvers.parlep_cli import Summary, summarize, wide_superfluid

_SMALL, _LARGE = 1536, 3072
_MIB = 2**20


def allowed_bytes(order: int) -> int:
    """For each grid point, summed over the ranks, with s = order/2 stages."""
    return (3 * (order // 2) + 6) * 16


def run(options: Options) -> Report:
    report, rows = Report(), []
    for order, ranks in product((2, 4, 8), (1, 2)):
        name = f"order {order}, {'one rank' if ranks == 1 else 'each of two ranks'}"
        say(f"  {name}")
        _step(128, order, ranks)  # fills the kernel cache, so that no peak is the compiler's
        report.runs[name] = [_step(points, order, ranks) for points in (_SMALL, _LARGE)]
        small, large = (run["peak_memory"] for run in report.runs[name])
        slope = (large - small) / (_LARGE**2 - _SMALL**2)
        constant = small - slope * _SMALL**2
        rows.append({"run": name, f"{_SMALL}²": small / _MIB, f"{_LARGE}²": large / _MIB, "constant": constant / _MIB})
        report.targets.append(Target(f"{name}: bytes a point", slope, "at most", allowed_bytes(order) / ranks))
    report.tables["Peak resident MiB on the fixed-point path:"] = rows
    return report


def _step(points: int, order: int, ranks: int) -> Summary:
    """Two steps, so that whatever one step hands to the next is counted."""
    return summarize({**wide_superfluid(points, order, steps=2), "solver.kind": "fixed-point"}, ranks=ranks)
