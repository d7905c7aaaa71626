"""One run, and the figures that the table takes from its diagnostics."""

import logging
import time
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from parlep.case import load
from parlep.errors import ParlepError
from parlep.plots.drifts import Columns, read_columns
from parlep.storage import Layout

from .experiments import Run


@dataclass(frozen=True)
class Outcome:
    values: dict[str, float]
    warnings: list[str]
    cpu_seconds: float


def steps(run: Run) -> float:
    return load(run.case).end / run.step


def carry_out(run: Run, runs: Path, resume: bool = False) -> Outcome:
    """Do what `parlep run CASE --set ...` does with --resume or --overwrite, into the run's own folder under `runs`."""
    began, notices, log = time.process_time(), BufferingHandler(1000), logging.getLogger("parlep")
    log.addHandler(notices)
    try:
        case = load(run.case, run.overrides)
        sim = case.simulation()
        folder = runs / run.name
        summary = sim.run(case.end, folder, schedule=case.output, resume=resume, overwrite=not resume, progress="none")
    finally:
        log.removeHandler(notices)
    if summary["status"] != "finished":
        raise ParlepError(f"{summary['stop_reason']} stopped it at t = {sim.time:g}, before the end at {case.end:g}")
    columns = diagnostics(run, runs)
    values = {name: float(abs(curve).max()) for name, curve in curves(columns).items()}
    values |= {"initial energy": float(columns["energy"][0]), "iterations": float(columns["iterations"][1:].mean())}
    return Outcome(values, [record.getMessage() for record in notices.buffer], time.process_time() - began)


def diagnostics(run: Run, runs: Path) -> Columns:
    return read_columns(Layout(runs / run.name).diagnostics)


def curves(columns: Columns) -> Columns:
    """Changes from the start, relative for energy and the worst charge as in the paper; the residual; the errors."""

    def change(name: str) -> np.ndarray:
        return abs(columns[name] - columns[name][0])

    found = {
        "energy": change("energy") / abs(columns["energy"][0]),
        "charge": np.max([change(name) / columns[name][0] for name in columns if name.startswith("charge")], axis=0),
        "momentum": change("momentum_x"),
    }
    stems = {"local": "local_energy_residual", "error": "error_max", "rms": "error_rms"}
    stems["local charge"] = "local_charge_residual"
    return found | {key: columns[name] for key, stem in stems.items() for name in columns if name.startswith(stem)}
