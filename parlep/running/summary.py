"""The object that `run` returns, ``--json`` prints and status.json holds."""

from __future__ import annotations

import math
import resource
import sys
from pathlib import Path
from typing import Any

from parlep.running.evolution import Evolution
from parlep.running.history import History
from parlep.running.recorder import Recorder
from parlep.storage import driver


def summarise(
    sim: Evolution, history: History, recorder: Recorder | None, reason: str, job: dict[str, Any]
) -> dict[str, Any]:
    """The same on every rank, with rank 0's timings. `job` holds what only the loop knows. Collective."""
    team, statistics = sim.grid.team, sim.statistics()
    written = recorder and recorder.checkpointed is not None and recorder.folder.name(recorder.checkpointed)
    summary = {
        "status": {"finished": "finished", "error": "failed"}.get(reason, "stopped"),
        "stop_reason": reason,
        "step": sim.step_count,
        "time": float(sim.time),
        "checkpoint": f"checkpoints/{written}" if written else None,
        **history.drifts(),
        "conserved_charges": {name: history.parts(name) for name in history.charges},
        **sim.quality(),
        "assignments": list(sim.assignments),
        "iterations_per_step": statistics["sweeps"] / max(statistics["steps"], 1),
        **statistics,
        **job,
        "hdf5": driver(team),
        "peak_memory": int(team.max(_peak_memory())),
    }
    return team.broadcast({key: _none_unless_finite(value) for key, value in summary.items()})


def _none_unless_finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _peak_memory() -> int:
    """In bytes. Linux's own count comes first, since its rusage starts from the size of the parent process."""
    status = Path("/proc/self/status")
    for line in status.read_bytes().splitlines() if status.exists() else []:
        if line.startswith(b"VmHWM:"):
            return 1024 * int(line.split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
