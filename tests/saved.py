"""A cloud that the tests of saved arrays write in many ways, and how they load it."""

import numpy as np
import xarray

import parlep
from parlep.space.fill import fill

GRID = parlep.Grid(x=(-8, 8, 48), y=(-8, 8, 48))
LINE = parlep.Grid(x=(-8, 8, 48))
X = GRID.points["x"]


def cloud(x, y=None):
    """Off centre and longer along y, so that a transposed, flipped or stretched copy differs."""
    x, y = (x, 0) if y is None else np.ix_(np.ravel(x), np.ravel(y))
    return np.exp(-((x - 1.5) ** 2) / 2 - y**2 / 4)


PSI = cloud(X, X)
MOVING = PSI * np.exp(1j * X)


def labelled(x=X, y=X):
    return xarray.DataArray(cloud(x, y), {"x": x, "y": y}, ("x", "y"), "psi")


def load(given, grid=GRID, key="initial.psi", **options):
    out = np.empty(grid.shape, complex)
    fill(out, grid, parlep.FileArray(given, **options) if options else given, "psi", key)
    return out


def assert_close(found, expected=PSI, within=1e-14):
    assert np.abs(found - expected).max() <= within
