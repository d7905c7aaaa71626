"""parlep, through its command line."""

import json
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..problems import SUPERFLUID
from ..process import BenchmarkError, capture

PARLEP = (sys.executable, "-m", "parlep")
SHORT_STEP = 0.03125

Settings = Mapping[str, object]
Summary = dict[str, Any]


def call(
    *words: object,
    settings: Settings,
    ranks: int = 1,
    threads: int = 1,
    env: Mapping[str, str] | None = None,
    wrapper: tuple[object, ...] = (),
) -> Summary:
    """Runs `parlep WORDS...`, after the words of a `wrapper`, and returns the object that `--json` prints."""
    launcher = (*wrapper, "mpirun", "-n", ranks) if ranks > 1 else wrapper
    overrides = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    summary = json.loads(capture([*launcher, *PARLEP, *words, *overrides, "--threads", threads, "--json"], env=env))
    if summary["ranks"] != ranks:
        raise BenchmarkError(f"parlep ran on {summary['ranks']} ranks, not {ranks}; see `parlep doctor`")
    return summary


def summarize(settings: Settings, **how: Any) -> Summary:
    """Runs `superfluid` for its summary alone. The options are those of `call`."""
    with tempfile.TemporaryDirectory() as name:
        return call("run", SUPERFLUID.case, "-o", Path(name) / "run", settings=settings, **how)


def evolve(case: Path | str, settings: Settings, ranks: int = 1) -> tuple[np.ndarray, Summary]:
    """Runs a case for its last field and its summary."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "run"
        summary = call("run", case, "-o", folder, settings=settings, ranks=ranks)
        return read_field(folder, summary["step"]), summary


def read_field(folder: Path, step: int, window: slice = slice(None)) -> np.ndarray:
    with h5py.File(folder / "checkpoints" / f"{step:09d}.h5") as file:
        return file["psi"][window, window]


def wide_superfluid(points: int, order: int, steps: int) -> Settings:
    """Settings for a few steps of `superfluid` on points², in whole periods and near its usual spacing."""
    period = SUPERFLUID.tile()
    half_width = period.half_width * round(points / period.points)
    axis = {"min": -half_width, "max": half_width, "points": points}
    grid = {f"grid.{name}.{key}": value for name in "xy" for key, value in axis.items()}
    return {**grid, "time.order": order, "time.step": SHORT_STEP, "time.end": steps * SHORT_STEP}
