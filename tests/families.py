"""Small problems across the Schrödinger family, which the tests of the density scheme and of split-step share."""

import numpy as np
from clouds import START, TRAP, unlike_fields

import parlep

LINE, PLANE = ((-8, 8, 45),), ((-5, 5, 24), (-4.5, 4.5, 20))
VORTEX = "(x + i*y) * exp(-((x - 0.5)^2 + y^2)/2)"  # zero at a point of the grid
KICKED = "exp(-(x - 0.5)^2/2 + 0.4*i*x)"


def _cubic(**terms):
    return parlep.NLS(**{"potential": TRAP, "interaction": "1.5*n^2"} | terms)


# The axes, the equation and the start of each.
FAMILIES = {
    "line": (LINE, _cubic(potential="x^2/2"), KICKED),
    "plane": (PLANE, _cubic(), START),
    "space": (((-4, 4, 12), (-4, 4, 10), (-4, 4, 9)), _cubic(potential=f"{TRAP} + z^2/2"), f"{START} * exp(-z^2/2)"),
    "two fields": (PLANE, *unlike_fields()),
    "quintic": (PLANE, _cubic(interaction="n^3"), VORTEX),
    "saturating": (PLANE, _cubic(interaction="3*(n - log(1 + n))"), VORTEX),
    "droplet": (PLANE, _cubic(interaction="-3/2*n^2 + n^2.5"), VORTEX),
    "logarithmic": (PLANE, _cubic(interaction="n^2*log(n)"), VORTEX),
    "rotating": (PLANE, _cubic(rotation=0.6), VORTEX),
    "shaken": (LINE, _cubic(potential="(x - 0.5*sin(2*t))^2/2"), KICKED),
    "ramped": (LINE, _cubic(potential="x^2/2", interaction="(1 + t)*n^2"), KICKED),
}


def member(name, method, step=0.05, comm=None, threads=1, **solver):
    axes, equation, initial = FAMILIES[name]
    options = {"step": step, "initial": initial, "solver": parlep.Solver(**solver), "threads": threads}
    return parlep.Simulation(parlep.Grid(*axes, comm=comm), equation, method, **options)


def fields(sim):
    return np.array([sim.gather(name) for name in sim.equation.fields])


def in_si_units(method, step=0.05, **solver):
    """The member "line" as rubidium at 50 Hz, in joules; and the factor that takes its field to oscillator units."""
    hbar, mass, omega, atoms = 1.0545718e-34, 1.443e-25, 2 * np.pi * 50, 1e4
    length = (hbar / mass / omega) ** 0.5
    numbers = {"spring": mass * omega**2, "g": 3 * hbar * omega * length / atoms}
    equation = parlep.NLS(
        hbar=hbar, dispersion=hbar**2 / 2 / mass, potential="spring*x^2/2", interaction="g/2*n^2", parameters=numbers
    )
    factor, grid = (length / atoms) ** 0.5, parlep.Grid((-8 * length, 8 * length, LINE[0][2]))
    x = grid.coordinates["x"] / length
    options = {"initial": np.exp(-((x - 0.5) ** 2) / 2 + 0.4j * x) / factor, "solver": parlep.Solver(**solver)}
    return parlep.Simulation(grid, equation, method, step=step / omega, **options), factor


def displaced_oscillator(method, offset, **solver):
    """Its centre is 2 cos t, whatever constant the potential has."""
    return parlep.Simulation(
        parlep.Grid(x=(-10, 10, 64)),
        parlep.NLS(potential="x^2/2 + offset", parameters={"offset": offset}),
        method,
        step=0.02,
        initial="exp(-(x - 2)^2/2)",
        normalize=1,
        observables={"centre": "x*n"},
        solver=parlep.Solver(**solver),
    )
