"""Long-range problems, and their solution by plain NumPy and SciPy.

An isolated kernel here is cut at the box's diagonal and applied in a padded box, as in Vico, Greengard and Ferrando
(2016). That shares nothing with parlep's sums of Gaussians.
"""

from functools import cache

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp
from scipy.special import erfcx, j0, j1, spherical_jn

import parlep

END = 0.1
TILTED = [0.6, 0, 0.8]


def sheet(k, cut):
    length = np.hypot(*k)
    w = 3 * np.sqrt(np.pi / 2) * 0.7 * length * erfcx(0.7 * length / np.sqrt(2))
    values = (0.8**2 * (2 - w) + 0.6**2 * (w * k[0] ** 2 / length**2 - 1)) / (np.sqrt(2 * np.pi) * 0.7)
    return np.where(length > 0, values, 0)


def coulomb(k, cut):
    length = np.sqrt(sum(part**2 for part in k))
    if cut is None:
        return np.where(length > 0, 1 / length**2, 0)
    if len(k) == 3:
        return np.where(length > 0, 2 * np.sin(length * cut / 2) ** 2 / length**2, cut**2 / 2)
    values = (1 - j0(length * cut)) / length**2 - cut * np.log(cut) * j1(length * cut) / length
    return np.where(length > 0, values, cut**2 * (1 - 2 * np.log(cut)) / 4)


def dipolar(k, cut):
    length = np.sqrt(sum(part**2 for part in k))
    values = 3 * (0.6 * k[0] + 0.8 * k[2]) ** 2 / length**2 - 1
    return np.where(length > 0, values * (1 - 3 * spherical_jn(1, length * cut) / (length * cut)), 0)


def soft(k, cut):
    return np.exp(-(k[0] ** 2) - k[0] * k[1] - k[1] ** 2)


# parlep's table, the same kernel for NumPy, and each field's weight in the density.
TERMS = {
    "sheet": ({"kernel": "dipolar", "thickness": 0.7, "axis": TILTED, "periodic": True, "strength": 2}, sheet, (1, 1)),
    "plasma": ({"kernel": "coulomb", "periodic": True, "strength": 3, "density": "n_u - n_v"}, coulomb, (1, -1)),
    "gravity": ({"kernel": "coulomb", "strength": -3, "density": "n_u + n_v/2"}, coulomb, (1, 0.5)),
    "soft": ({"kernel": "exp(-kx^2 - kx*ky - ky^2)", "strength": 9, "density": "n_v"}, soft, (0, 1)),
    "dipoles": ({"kernel": "dipolar", "axis": [3, 0, 4], "strength": 2}, dipolar, (1, 1)),
}
ALONE = [("sheet",), ("plasma",), ("gravity",), ("soft",)]
TOGETHER, SOLID = ("sheet", "gravity", "soft"), ("dipoles", "gravity")


def grid_for(names, comm=None):
    if "dipoles" in names:
        return parlep.Grid((-6, 6, 40), (-6, 6, 40), (-5.4, 5.4, 36), comm=comm)
    return parlep.Grid((-9, 9, 72), (-7.5, 7.5, 60), comm=comm)


def initial(x, y, z=0.0):
    u = (1 + 0.3 * x) * np.exp(-(x**2 + (y - 0.2) ** 2 + z**2) / 2 + 0.5j * y)
    return np.array([u, 0.8 * np.exp(-((x + 0.3) ** 2 + y**2 + z**2) / 2 - 0.4j * x)])


def simulation(names, method=None, comm=None, **settings):
    """Two fields in a trap that is being tilted, with a contact interaction and the named long-range terms."""
    grid = grid_for(names, comm)
    equation = parlep.NLS(
        fields=["u", "v"],
        potential="(x^2 + y^2)/2 + t*x",
        interaction="(n_u + n_v)^2/4",
        long_range=[TERMS[name][0] for name in names],
    )
    start = dict(zip("uv", initial(*np.ix_(*grid.points.values())), strict=True))
    return parlep.Simulation(grid, equation, method, initial=start, **settings)


def wavenumbers(shape, spacings):
    return np.ix_(*(2 * np.pi * fft.fftfreq(n, h) for n, h in zip(shape, spacings, strict=True)))


def convolution(name, grid):
    table, kernel, _ = TERMS[name]
    lengths = np.diff(grid.bounds).ravel()
    shape, spacings = np.array(grid.shape), lengths / grid.shape
    with np.errstate(all="ignore"):
        if table.get("periodic"):
            spectrum = kernel(wavenumbers(shape, spacings), None)
        else:
            in_space = fft.ifftn(kernel(wavenumbers(3 * shape, spacings), np.linalg.norm(lengths))).real
            spectrum = fft.fftn(in_space[np.ix_(*(np.r_[:n, -n:0] for n in shape))]).real
    half, inside = table["strength"] * spectrum[..., : spectrum.shape[-1] // 2 + 1], tuple(map(slice, shape))
    return lambda rho: fft.irfftn(half * fft.rfftn(rho, spectrum.shape), spectrum.shape)[inside]


@cache
def solution(names):
    """Both fields at `END`."""
    grid = grid_for(names)
    x, y, *z = np.ix_(*grid.points.values())
    start, axes = initial(x, y, *z), range(1, 3 + len(z))
    kinetic = sum(k**2 for k in wavenumbers(grid.shape, np.diff(grid.bounds).ravel() / grid.shape)) / 2
    terms = [(convolution(name, grid), np.array(TERMS[name][2])) for name in names]

    def rate(t, flat):
        psi = flat.reshape(start.shape)
        n = abs(psi) ** 2
        W = (x**2 + y**2) / 2 + t * x + n.sum(axis=0) / 2
        W = W + sum(np.multiply.outer(weights, apply(np.tensordot(weights, n, 1))) for apply, weights in terms)
        return -1j * (fft.ifftn(kinetic * fft.fftn(psi, axes=axes), axes=axes) + W * psi).ravel()

    solved = solve_ivp(rate, (0, END), start.ravel(), "DOP853", [END], rtol=1e-12, atol=1e-13)
    return solved.y.reshape(start.shape)


def error(sim, names):
    """The relative 2-norm of the difference from `solution`. Collective."""
    exact = solution(names)
    mine = np.array(list(sim.state.values())) - exact[(slice(None), *sim.grid.local_slice)]
    return float(np.sqrt(sim.grid.team.sum(np.vdot(mine, mine).real)) / np.linalg.norm(exact))


def drifts(sim, until=END):
    """Run on; returns the relative changes in energy less work and in the charges."""
    energy, charges = sim.energy() - sim.work, np.array([sim.charge(name) for name in sim.state])
    sim.run(until)
    moved = np.array([sim.charge(name) for name in sim.state]) / charges - 1
    return abs(sim.energy() - sim.work - energy) / sim.energy_scale(), abs(moved).max()
