"""The bundled cases with their own steps: which of them warn, whether rightly, and what the estimate costs."""

from time import process_time
from typing import Any

import numpy as np
from bench.report import Report, Row, Target

from parlep import examples
from parlep.case.loading import load


def _timed(function: Any, seconds: list[float]) -> Any:
    def timed(*arguments: Any) -> Any:
        began = process_time()
        result = function(*arguments)
        seconds.append(process_time() - began)
        return result

    return timed


def measured(name: str) -> Row:
    """Only a case that warns is repeated, with half the step and a higher order, to find its error."""
    case = load(name)
    sim = case.simulation()
    pace, estimates, steps = sim.evolution.pace, list[float](), list[float]()
    pace._estimate, pace.advance = _timed(pace._estimate, estimates), _timed(pace.advance, steps)
    summary = sim.run(case.end, progress="none")
    row = {"case": name, "warns": any("time.step" in each for each in summary["warnings"])}
    row |= {"estimate": summary["error_estimate"], "error": "", "cost, %": 100 * sum(estimates) / sum(steps[1:])}
    if row["warns"]:
        better = load(name, [f"time.step={case.step / 2}", f"time.order={sim.method.order + 2}"]).simulation()
        better.run(sim.time, progress="none")
        ours, theirs = (np.array(list(each.state.values())) for each in (sim, better))
        row["error"] = float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))
    return row


def run() -> Report:
    rows = [measured(name) for name in examples.names() if load(name).step]
    errors = [row["error"] for row in rows if row["warns"]]
    targets = [
        Target("least error of a case that warns", min(errors, default=2.0), "at least", 0.01),
        Target("largest cost of the estimate, %", max(row["cost, %"] for row in rows), "at most", 3.0),
    ]
    return Report({"Bundled cases with a fixed step:": rows}, targets)
