"""When output is due."""

from __future__ import annotations

import math
from dataclasses import dataclass

from parlep.base.checks import duration, positive

# Two times are equal if they differ by less than this part of a step.
SLACK = 1e-6
# The files of a run are numbered by their step, with nine digits.
MAX_STEPS = 999_999_999


@dataclass(frozen=True)
class Output:
    """The simulation time between rows, snapshots and checkpoints, and the wall time between checkpoints.

    By default there is a row at every step, no snapshot, and a checkpoint each half hour and at the last step.
    """

    diagnostics: float | None = None
    snapshots: float | None = None
    checkpoints: float | None = None
    checkpoint_walltime: str | float = "30min"

    def __post_init__(self) -> None:
        for name, interval in self.intervals().items():
            object.__setattr__(self, name, positive(interval, f"output.{name}"))
        self.checkpoint_seconds()

    def intervals(self) -> dict[str, float]:
        """Those in simulation time that are set, by name."""
        names = ("diagnostics", "snapshots", "checkpoints")
        return {name: interval for name in names if (interval := getattr(self, name)) is not None}

    def checkpoint_seconds(self) -> float:
        return duration(self.checkpoint_walltime, "output.checkpoint_walltime")


def is_due(interval: float | None, before: float, now: float) -> bool:
    """Whether the step from `before` to `now` reaches a multiple of the interval. A resumed run needs no counter."""
    if interval is None:
        return False
    slack = SLACK * (now - before)
    return interval <= slack or math.floor((now + slack) / interval) > math.floor((before + slack) / interval)


def steps_to(span: float, step: float) -> int:
    """The number of steps that it takes to cover a span of time."""
    return math.ceil(span / step - SLACK)
