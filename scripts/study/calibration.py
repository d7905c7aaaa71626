"""The true error over the accuracy that was asked for, on problems with known answers."""

from pathlib import Path

from bench.report import Report, Row, Target
from matplotlib.figure import Figure

from .problems import HELD_OUT, PROBLEMS, TUNED

ACCURACIES = [1e-3, 1e-4, 1e-6, 1e-8, 1e-10]
MOST, SELDOM_BELOW = 3.0, 1 / 30


def measured(name: str, accuracy: float) -> Row:
    problem = PROBLEMS[name]
    sim = problem.simulation(accuracy=accuracy)
    summary = sim.run(problem.end, progress="none")
    kept = {key: summary[key] for key in ("step", "rejected_steps", "error_estimate", "energy_drift")}
    return {"problem": name, "accuracy": accuracy, "ratio": problem.error(sim) / accuracy, **kept}


def run() -> Report:
    runs = {name: [measured(name, accuracy) for accuracy in ACCURACIES] for name in PROBLEMS}
    every = [each for runs_of_one in runs.values() for each in runs_of_one]
    rows = [
        {"problem": name, "steps": f"{each[0]['step']} to {each[-1]['step']}"}
        | {f"{one['accuracy']:.0e}": one["ratio"] for one in each}
        for name, each in runs.items()
    ]
    rejected = sum(each["rejected_steps"] for each in every) / sum(each["step"] for each in every)
    targets = [
        Target("largest error / accuracy", max(each["ratio"] for each in every), "at most", MOST),
        Target("share below 1/30", sum(each["ratio"] < SELDOM_BELOW for each in every) / len(every), "at most", 0.2),
        Target("rejected / kept steps", rejected, "at most", 0.05),
        Target("largest energy drift", max(each["energy_drift"] for each in every), "at most", 1e-11),
    ]
    return Report({"True error / accuracy:": rows}, targets, runs)


def draw(report: Report, path: Path) -> None:
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    titles = {"Problems that the step control was tuned on": TUNED, "Other problems": HELD_OUT}
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (title, names) in zip(panels, titles.items(), strict=True):
        axes.axhspan(SELDOM_BELOW, MOST, color="0.93")
        axes.axhline(1.0, color="0.3", linewidth=0.8)
        for name, marker in zip(names, "osD^vPX<>*", strict=False):
            axes.loglog(ACCURACIES, [each["ratio"] for each in report.runs[name]], f"{marker}-", label=name, ms=4, lw=1)
        axes.set(title=title, xlabel="accuracy", ylim=(1e-3, 5))
        axes.invert_xaxis()
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, fontsize="small")
    panels[0].set_ylabel("true error / accuracy")
    figure.savefig(path, dpi=100)
