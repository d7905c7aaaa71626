"""A walled box, and its twin: the periodic box that holds it and its mirror images."""

import numpy as np

import parlep

SIDES = [(0.0, 3.0, 13), (-1.0, 1.5, 10), (2.0, 4.0, 6)]
LARGE = [(0.0, 30.0, 90), (0.0, 16.0, 48)]  # enough points for the generated transform


def twin_grid(grid, comm=None):
    """Its first points are the walled grid's."""
    sides = []
    for (low, high), count, boundary in zip(grid.bounds, grid.shape, grid.boundaries, strict=True):
        start = low + (high - low) / count / 2
        sides.append((low, high, count) if boundary == "periodic" else (start, start + 2 * (high - low), 2 * count))
    return parlep.Grid(*sides, comm=comm)


def mirrored(values, grid, odd=True):
    for axis, boundary in enumerate(grid.boundaries):
        if boundary != "periodic":
            sign = -1 if odd and boundary == "dirichlet" else 1
            values = np.concatenate([values, sign * np.flip(values, axis)], axis)
    return values


def pair(boundaries, method, alone=None, sides=SIDES, step=0.002, **options):
    """Two simulations from the same random data, which fills every mode. `alone` is the twin's communicator."""
    grid = parlep.Grid(*sides[: len(boundaries)], boundary=dict(zip("xyz", boundaries, strict=False)))
    real, imaginary, potential = np.random.default_rng(3).normal(size=(3, *grid.shape))
    psi = (real + 1j * imaginary) / 2

    def simulation(grid, potential, psi):
        equation = parlep.NLS(potential=potential, interaction="n^2")
        return parlep.Simulation(grid, equation, method, step=step, initial=psi, **options)

    twin = simulation(twin_grid(grid, alone), mirrored(potential, grid, odd=False), mirrored(psi, grid))
    return simulation(grid, potential, psi), twin


def difference(walled, twin, steps=10):
    """The largest between the two after some steps, on this rank."""
    for _ in range(steps):
        walled.advance()
        twin.advance()
    return abs(walled.state["psi"] - twin.state["psi"][walled.grid.local_slice]).max()


def currents(sim):
    """∫ Im(ψ* ∂ψ) along each axis."""
    grid, psi = sim.grid, sim.state["psi"]
    return [grid.integrate((psi.conj() * grid.derivative(psi, axis)).imag) for axis in grid.axes]
