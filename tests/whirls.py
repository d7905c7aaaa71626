"""Fields with vortices at known places, saved as a run saves them."""

import numpy as np

from parlep.storage import write_snapshot


def saved(folder, grid, step=0, time=0.0, **fields):
    """Each field is a function of the coordinates."""
    blocks = {name: f(*grid.coordinates.values()) + np.zeros(grid.local_shape, complex) for name, f in fields.items()}
    attributes = {"step": step, "time": time, "energy": 1.0, "charge": 1.0}
    write_snapshot(folder / "snapshots" / f"{step:09d}.h5", grid, blocks, attributes)
    return folder


def core(z, charge=1, size=1.0):
    return ((z if charge > 0 else np.conj(z)) / np.sqrt(abs(z) ** 2 + size**2)) ** abs(charge)


def periodic_four(x0, y0, length):
    """A periodic field whose only zeros are (x0, y0) and its three shifts by half the box; and those, with charges."""
    k = 2 * np.pi / length

    def field(x, y):
        return core((np.sin(k * (x - x0)) + 1j * np.sin(k * (y - y0))) / k)

    return field, [(x0 + i * length / 2, y0 + j * length / 2, (-1) ** (i + j)) for i in (0, 1) for j in (0, 1)]


def worst_miss(rows, placed, length=np.inf):
    """The largest distance from a placed vortex to the nearest found one of its charge."""
    assert len(rows) == len(placed)

    def gap(difference):
        return (difference + length / 2) % length - length / 2 if length < np.inf else difference

    alike = [(rows[rows["charge"] == charge], x, y) for x, y, charge in placed]
    return max(np.hypot(gap(found["x"] - x), gap(found["y"] - y)).min() for found, x, y in alike)


def ring(radius, x0):
    return lambda x, y, z: core(x - x0 + 1j * (np.hypot(y, z) - radius)) * np.exp(-(((x**2 + y**2 + z**2) / 36) ** 3))
