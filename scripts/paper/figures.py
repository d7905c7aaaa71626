"""The counterparts of the paper's figures, which are named here by the paper's numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parlep.case import load
from parlep.expressions import evaluator
from parlep.plots.drifts import draw_curves
from parlep.plots.panels import draw
from parlep.plots.source import Source
from parlep.plots.views import View, space_time, views

from .experiments import RUNS, SCHEMES, Run
from .measure import curves, diagnostics

HEADINGS = {
    "energy": "relative change of energy",
    "charge": "relative change of charge",
    "momentum": "change of momentum",
    "local": "largest residual of the local law",
    "error": "largest error",
    "rms": "root-mean-square error",
}
# Blue and red as in the paper. ET4GL6 often lies on top of ET4.
STYLES = {name: {"color": "C0" if name.startswith("ET") else "C3"} for name in SCHEMES}
STYLES["ET4GL6"] = {"color": "C1", "linestyle": "--"}

Panel = tuple[str, float]  # a quantity, and the step of the runs that show it
GLOBAL = ("energy", "charge", "momentum")
LOCAL = ("energy", "charge", "local")


def _figure(down: int, across: int, height: float) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(4.2 * across, height * down + 0.3), layout="constrained")
    return figure, list(figure.subplots(down, across, squeeze=False).flat)


def _histories(case: str, runs: Path, *rows: Sequence[Panel]) -> Figure:
    figure, panels = _figure(len(rows), len(rows[0]), 3.0)
    for axes, (quantity, step) in zip(panels, (panel for row in rows for panel in row), strict=True):
        for run in (run for run in RUNS if (run.case, run.step) == (case, step)):
            columns = diagnostics(run, runs)
            curve = {run.scheme: curves(columns)[quantity]}
            draw_curves(axes, columns["time"], curve, **STYLES[run.scheme])
        axes.set_title(f"{HEADINGS[quantity]}, step {step:g}", fontsize="medium")
        if quantity in ("error", "rms"):
            axes.set_yscale("linear")
            axes.set_ylim(bottom=0)
        axes.legend(fontsize="small")
    return figure


def _pictures(shown: Sequence[View]) -> Figure:
    figure, panels = _figure(1, len(shown), 3.6)
    for axes, view in zip(panels, shown, strict=True):
        draw(axes, view)
    return figure


def _solitons(source: Source) -> Figure:
    """Amplitudes, since in density the collisions outshine the solitons."""
    densities = zip("uv", space_time(source.snapshots(), ["u", "v"]), strict=True)
    return _pictures([replace(view, label=f"|{name}|", values=np.sqrt(view.values)) for name, view in densities])


def _density(source: Source, time: float) -> View:
    state = source.state(time)
    view = views(state, ["psi"], [{}])[0]
    return replace(view, label=f"{view.label} at t = {state.time:g}")


def _state_and_potential(source: Source) -> Figure:
    case, density = load("attractive"), _density(source, 45)
    mesh = dict(zip(density.points, np.meshgrid(*density.points.values(), indexing="ij"), strict=True))
    potential = evaluator(case.equation().potential["psi"])(mesh)
    return _pictures([density, View("the paper's V₁ = −potential", "real", density.points, -potential)])


def _first_run(case: str) -> Run:
    return next(run for run in RUNS if run.case == case)


def figures(case: str, runs: Path) -> Iterator[tuple[str, Figure]]:
    """Each figure of one experiment, with a name for its file."""
    source = Source(runs / _first_run(case).name)

    def histories(quantities: Sequence[str], *steps: float) -> Callable[[], Figure]:
        return lambda: _histories(case, runs, *([(name, step) for name in quantities] for step in steps))

    def errors(*steps: float) -> Callable[[], Figure]:
        return lambda: _histories(case, runs, [("error", step) for step in steps])

    makers: dict[str, dict[str, Callable[[], Figure]]] = {
        "one-soliton": {"01-04": histories(GLOBAL, 0.4, 0.8), "05": errors(0.4, 0.8), "06": lambda: _solitons(source)},
        "two-solitons": {"07": histories(GLOBAL, 0.2), "08": lambda: _solitons(source)},
        "three-solitons": {"09-11": histories(GLOBAL, 0.2), "12": lambda: _solitons(source)},
        "attractive": {
            "13": errors(0.15, 0.1, 0.08, 0.05),
            "14-16": histories(LOCAL, 0.05),
            "17": lambda: _state_and_potential(source),
        },
        "repulsive": {
            "18": histories(LOCAL, 0.1),
            "19": lambda: _pictures([_density(source, 100), _density(source, 200)]),
        },
        "quintic": {"20": histories(("error", "rms"), 0.01)},
    }
    for numbers, make in makers[case].items():
        figure = make()
        shown = " to ".join(number.lstrip("0") for number in numbers.split("-"))
        figure.suptitle(f"{case}, after the paper's figure{'s' * ('-' in numbers)} {shown}")
        yield f"figure-{numbers}-{case}.png", figure
