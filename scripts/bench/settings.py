"""Every setting of parlep that was chosen by hand for the benchmark. Each run's error is checked against its aim."""

Settings = dict[str, object]


def density(order: int, steps: int, tolerance: float) -> Settings:
    return {"time.method": "density", "time.order": order, "time.steps": steps, "solver.tolerance": tolerance}


def crk(order: int, steps: int) -> Settings:
    return {"time.method": "crk", "time.order": order, "time.steps": steps}


def split(order: int, steps: int) -> Settings:
    return {"time.method": "split", "time.order": order, "time.steps": steps}


def accuracy(error: float) -> Settings:
    return {"time.accuracy": error}


# The cheapest way found to an error of 1e-5. That to 1e-10 is in the bundled case itself.
EVERYDAY = {"superfluid": density(10, 8, 5e-5), "trap": density(8, 8, 1e-4)}

# The curves of the work-precision plots, from an error near 1e-3 to one near 1e-12.
_ACCURACIES = [accuracy(error) for error in (1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 1e-12)]
CURVES = {
    "superfluid": {
        "density": [
            density(6, 8, 1e-3),
            EVERYDAY["superfluid"],
            density(12, 13, 3e-7),
            density(14, 18, 2e-9),
            density(14, 26, 1e-11),
        ],
        "accuracy": _ACCURACIES,
        "crk": [crk(4, 20), crk(8, 14), crk(12, 14), crk(12, 25), crk(14, 30)],
        "split": [split(4, 12), split(6, 13), split(6, 30), split(6, 72), split(6, 150)],
    },
    "trap": {
        "density": [
            density(4, 10, 1e-4),
            EVERYDAY["trap"],
            density(10, 11, 1e-7),
            density(10, 17, 1e-9),
            density(12, 20, 3e-12),
        ],
        "accuracy": _ACCURACIES,
        "crk": [crk(4, 20), crk(6, 18), crk(10, 13), crk(10, 21), crk(12, 22)],
        "split": [split(4, 10), split(4, 16), split(6, 24), split(6, 55), split(6, 120)],
    },
}

LONG_RUN = [density(12, 800, 1e-9), accuracy(1e-3), accuracy(1e-6), crk(12, 800)]


def describe(settings: Settings) -> str:
    return ", ".join(f"{key.partition('.')[2]} = {value}" for key, value in settings.items())
