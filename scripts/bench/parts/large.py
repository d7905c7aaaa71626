"""8192² at order 4 takes a step, checkpoints and resumes; needs up to 14 GB of memory and 7 GB of disk."""

import tempfile
from pathlib import Path

import psutil

from ..options import Options
from ..problems import SUPERFLUID, relative_error
from ..process import BenchmarkError
from ..report import Report, Target
from ..solvers.parlep_cli import SHORT_STEP, call, evolve, read_field, wide_superfluid
from .memory import allowed_bytes

_POINTS, _ORDER = 8192, 4
# The solution is periodic, so the far corner of the large grid repeats a small one.
_CORNER = 256


def run(options: Options) -> Report:
    needed, free = allowed_bytes(_ORDER) * _POINTS**2, psutil.virtual_memory().available
    if free < needed:
        raise BenchmarkError(f"{_POINTS}² may need {needed / 1e9:.0f} GB of memory and {free / 1e9:.0f} GB are free")
    expected, _ = evolve(SUPERFLUID.case, wide_superfluid(_CORNER, _ORDER, steps=2))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "run"
        runs = {
            "first step": call(
                "run", SUPERFLUID.case, "-o", folder, settings=wide_superfluid(_POINTS, _ORDER, steps=1)
            ),
            "resumed": call("resume", folder, settings={"time.end": 2 * SHORT_STEP}),
        }
        corner = read_field(folder, step=2, window=slice(-_CORNER, None))
    rows = [
        {
            "run": name,
            "step": run["step"],
            **{f"{part}, s": run[f"seconds_{part}"] for part in ("setup", "stepping", "output")},
        }
        for name, run in runs.items()
    ]
    targets = [
        Target("peak memory, GB", max(run["peak_memory"] for run in runs.values()) / 1e9, "at most", 24),
        Target(f"difference from an unbroken run at {_CORNER}²", relative_error(corner, expected), "at most", 1e-12),
    ]
    return Report({f"{_POINTS}², order {_ORDER}, one core:": rows}, targets, runs)
