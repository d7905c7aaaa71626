"""`run`: it checks a request, claims the folder, and hands over to a `Job`."""

from __future__ import annotations

import math
import os
import time
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

from parlep.base.checks import choice, duration
from parlep.errors import InputError
from parlep.running.course import Course
from parlep.running.evolution import Evolution
from parlep.running.job import Job
from parlep.running.progress import STYLES, Stretch, showing
from parlep.running.recorder import Recorder
from parlep.running.resuming import enter
from parlep.running.schedule import Output
from parlep.running.stops import Stops
from parlep.storage.folder import RunFolder


class Runnable(Protocol):
    """A `Simulation`, as seen from below."""

    evolution: Evolution


def run(
    sim: Runnable,
    until: float,
    output: str | Path | RunFolder | None = None,
    *,
    schedule: Output = Output(),  # noqa: B008 - frozen
    resume: bool = False,
    overwrite: bool = False,
    walltime: str | float | None = None,
    progress: str = "auto",
    started: float | None = None,
) -> dict[str, Any]:
    """Step to the time `until`, and return the summary that ``--json`` prints. Collective.

    With a fixed step, the run ends at the first step at or after that time.
    `output` is the run's folder. One that holds a run needs `resume` or `overwrite`, unless this simulation was the
    last to write there. While there is a folder, SIGUSR1, SIGTERM, Ctrl-C and the STOP file end the run with a
    checkpoint and the status "stopped". So does `walltime`, counted from this call or from `started`, a reading of
    `time.monotonic`. `progress` is "auto", "bar", "lines" or "none".
    """
    started = time.monotonic() if started is None else started
    deadline = math.inf if walltime is None else started + duration(walltime, "walltime")
    progress = choice(progress, "progress", STYLES)
    if not isinstance(until, Real) or not math.isfinite(until):
        raise InputError(f"until: must be a finite number, not {until!r:.60}")
    if not isinstance(schedule, Output):
        raise InputError(f"schedule: must be a parlep.Output, not {schedule!r:.60}")
    if output is None and resume:
        raise InputError("resume: needs the folder to resume from; give it as output")
    if not isinstance(output, str | os.PathLike | RunFolder | None):
        raise InputError(f"output: must be the path of a folder, not {output!r:.60}; an Output goes into schedule=")
    evolution, team, until = sim.evolution, sim.evolution.grid.team, float(until)
    with evolution.in_use(needs_state=not resume), ExitStack() as stack:
        arrays = [*evolution.fields, *evolution.restart_data()[0].values()] if output is not None else []
        stops = Stops(deadline, team.size * sum(array.nbytes for array in arrays))
        folder = checkpointed = None
        if output is not None:
            stack.enter_context(stops.listening())
            folder = output if isinstance(output, RunFolder) else stack.enter_context(RunFolder(output, team))
            checkpointed = enter(evolution, folder, resume=resume, overwrite=overwrite)
            stops.recall(folder.on_root(folder.last_status))
        evolution.require_state()
        course = Course.of(evolution, until, schedule)
        recorder = None if folder is None else Recorder(evolution, folder, until, schedule, checkpointed)
        stretch = Stretch(evolution.start, evolution.time, course.end, course.last_step)
        show = stack.enter_context(showing(progress if team.rank == 0 else "none", stretch))
        # The command line reports a stop in its own words. A script could mistake the state for the one it asked for.
        return Job(course, stops, recorder, show).run(warn_of_stop=not isinstance(output, RunFolder))
