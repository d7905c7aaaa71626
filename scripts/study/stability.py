"""Long runs with early stops, beside split-step with a short step. Both cases turn chaotic, so spectra are compared."""

import numpy as np
from bench.report import Report, Row, Target

from parlep.case.loading import load

from .cost import GRIDS

ENDS = {"trap": 20.0, "superfluid": 400.0}
SPLIT_STEPS = {"trap": 0.002, "superfluid": 0.016}  # below the first resonance, at π over the grid's largest k²/2
PARTS = 5  # of a run, in each of which it is looked at


def tail(fields: np.ndarray) -> float:
    """The part of the 2-norm in the outer half of the wavenumbers, where an unstable early stop would grow."""
    power, k = abs(np.fft.fft2(fields[0])) ** 2, abs(np.fft.fftfreq(fields.shape[-1]))
    return float(np.sqrt(power[np.maximum(k[:, None], k) > 0.25].sum() / power.sum()))


def followed(name: str, end: float, time: str, *settings: str) -> list[Row]:
    sim = load(name, [*GRIDS[name], "solver={}", f"time={{{end=}, {time}}}", *settings]).simulation()
    sim.evolution.aim(end)
    rows = []
    for part in range(1, PARTS + 1):
        steps, sweeps = sim.step_count, sim.evolution.integrator.sweeps
        summary, fields = sim.run(end * part / PARTS, progress="none"), np.array(list(sim.state.values()))
        sweeps = (sim.evolution.integrator.sweeps - sweeps) / (sim.step_count - steps)
        rows.append(summary | {"sweeps a step": sweeps, "tail": tail(fields), "fields": fields})
    return rows


def run() -> Report:
    rows, targets = [], []
    for name, end in ENDS.items():
        control = followed(name, end, f"method='split', order=4, step={SPLIT_STEPS[name]}")
        for accuracy in (1e-3, 1e-6):
            parts, label = followed(name, end, f"{accuracy=}"), f"{name}, {accuracy:g}"
            for ours, theirs in zip(parts, control, strict=True):
                apart = np.linalg.norm(ours["fields"] - theirs["fields"]) / np.linalg.norm(theirs["fields"])
                rows.append(
                    {"run": label, **{key: ours[key] for key in ("time", "step", "sweeps a step", "tail")}}
                    | {"split-step's tail": theirs["tail"], "difference": float(apart)}
                )
            excess = max(a["tail"] / (b["tail"] + accuracy) for a, b in zip(parts, control, strict=True))
            drift = max(parts[-1]["energy_drift"], parts[-1]["charge_drift"])
            targets += [
                Target(f"{label}: drift of energy and charge", drift, "at most", 1e-12),
                Target(f"{label}: tail / (split-step's + accuracy)", excess, "at most", 2.0),
                Target(f"{label}: sweeps a step", max(each["sweeps a step"] for each in parts), "at most", 10.0),
            ]
    return Report({"Each fifth of each run:": rows}, targets)
