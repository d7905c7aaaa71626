"""A small trapped cloud that many tests of the core share, so that they share its compiled kernels too."""

import numpy as np

import parlep

TRAP = "(x^2 + 1.3*y^2)/2"
START = "exp(-((x - 0.5)^2 + y^2)/2 + 0.4*i*y)"


def cloud(method=None, step=0.05, interaction="1.5*n^2", shape=(24, 20), comm=None, initial=START, threads=1, **solver):
    grid = parlep.Grid(x=(-5, 5, shape[0]), y=(-4.5, 4.5, shape[1]), comm=comm)
    equation = parlep.NLS(potential=TRAP, interaction=interaction)
    options = {"solver": parlep.Solver(**solver), "threads": threads}
    return parlep.Simulation(grid, equation, method, step=step, initial=initial, **options)


def unlike_fields():
    """The equation and start of two coupled clouds that differ in every coefficient."""
    equation = parlep.NLS(
        fields=["u", "v"],
        dispersion={"u": 0.5, "v": 0.3},
        drift={"u": [0.4, -0.2], "v": [0, 0.3]},
        potential={"u": "(x^2 + y^2)/2", "v": "(x^2 + 2*y^2)/3"},
        interaction="(n_u^2 + n_v^2)/2 + 2*n_u*n_v",
    )
    initial = {"u": "exp(-((x - 0.5)^2 + y^2)/2)", "v": "exp(-(x^2 + y^2)/2 + 0.5*i*y)"}
    return equation, initial


def advanced(sim, steps):
    for _ in range(steps):
        sim.advance()
    return sim


def largest_drift(sim, steps, quantity="energy", every=10):
    measure = getattr(sim, quantity)
    start = measure()
    return max(abs(getattr(advanced(sim, every), quantity)() / start - 1) for _ in range(steps // every))


def departures(sim, steps):
    """The largest relative changes of energy minus work and of any charge, and the largest local residuals."""
    sim.local_energy = True
    first, scale, kept = sim.diagnostics(), sim.energy_scale(), sim.energy() - sim.work
    rows = [
        advanced(sim, 1).diagnostics() | {"local_charge": abs(sim.local_charge_residual()).max()} for _ in range(steps)
    ]
    charges = [name for name in first if name.startswith("charge")]
    return {
        "energy": np.max([abs(row["energy"] - row.get("work", 0) - kept) / scale for row in rows]),
        "charge": np.max([abs(row[name] / first[name] - 1) for row in rows for name in charges]),
        "local energy": np.max([row["local_energy_residual"] for row in rows]),
        "local charge": np.max([row["local_charge"] for row in rows]),
    }


def relative_error(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def fitted_order(counts, errors):
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]
