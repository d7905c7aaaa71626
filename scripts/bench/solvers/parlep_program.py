"""Run beside any version of parlep: answers each line of JSON that names a function here, with that function's result.

One process serves many runs, so that no time goes on starting Python or on writing checkpoints.
"""

import functools
import json
import sys
from typing import Any

import numpy as np

import parlep
from parlep.case import load

_COUNTS = ("steps", "sweeps", "seconds_stepping", "seconds_transforms")


def where() -> str:
    return parlep.__file__


def evolve(case: str, overrides: list[str], field: str, most_steps: int | None) -> dict[str, Any]:
    """Run a case, save its first field, and return the summary."""
    loaded = load(case, overrides)
    sim = loaded.simulation()
    end = loaded.end if most_steps is None else min(loaded.end, most_steps * loaded.step)
    summary = sim.run(end, progress="none")
    np.save(field, sim.gather())
    return summary


@functools.cache
def _under_way(case: str, *overrides: str) -> parlep.Simulation:
    sim = load(case, overrides).simulation()
    sim.advance()
    return sim


def advance(case: str, overrides: list[str], steps: int) -> dict[str, float]:
    """What so many more steps cost in a run that is kept between calls. Its first step is never counted."""
    sim = _under_way(case, *overrides)
    before = sim.statistics()
    for _ in range(steps):
        sim.advance()
    return {name: sim.statistics()[name] - before[name] for name in _COUNTS}


def main() -> None:
    functions = {function.__name__: function for function in (where, evolve, advance)}
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            answer = {"result": functions[name](*arguments)}
        except parlep.ParlepError as error:
            answer = {"error": str(error), "status": error.status}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
