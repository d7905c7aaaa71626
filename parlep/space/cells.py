"""Gauss-Legendre cells along one axis."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from parlep.base import checks
from parlep.base.frozen import frozen
from parlep.errors import InputError
from parlep.space.base import Mesh, extent

MOST_NODES = 32
MOST_POINTS = 2**22
SIDES = ("left", "right")
WALLS = ("dirichlet", "neumann")

Wall = str | tuple[str, ...]


class Cells(Mesh):
    """The interval x = (min, max, cells) in equal cells, each with `nodes` Gauss points, which hold the fields.

    Within a cell a field is the polynomial through its values at the left edge and at the nodes. `boundary` is
    "periodic", "dirichlet", "neumann", or a table that gives the `left` and the `right` wall one of the last two words
    or, for a general system, a list of the fields that vanish there.
    """

    is_fourier = False
    axes = ("x",)

    def __init__(self, x: Any, nodes: int = 3, boundary: Any = "periodic", *, comm: Any = None) -> None:
        super().__init__(comm)
        low, high, cells = extent("x", x, "cells")
        self.nodes = checks.count(nodes, "grid.x.nodes", 1, MOST_NODES)
        self.cells = checks.count(cells, "grid.x.cells", 2, MOST_POINTS // self.nodes)
        self.bounds, self.shape = [(low, high)], (self.cells * self.nodes,)
        self.width = (high - low) / self.cells
        self.walls = _walls(boundary)
        """What holds on each side; empty on a ring."""
        roots, weights = leggauss(self.nodes)
        self.places, self.shares = (roots + 1) / 2, weights / 2  # the c and b of the Gauss tableau
        self.differences, self.reach = _tableau(self.places)
        self._freeze()

    def __repr__(self) -> str:
        (low, high), boundary = self.bounds[0], self.table()["x"]["boundary"]
        return f"Cells(x=({low:.15g}, {high:.15g}, {self.cells}), nodes={self.nodes}, boundary={boundary!r})"

    def __str__(self) -> str:
        sides = [
            f"{side}: {wall if isinstance(wall, str) else ' = '.join((*wall, '0'))}"
            for side, wall in self.walls.items()
        ]
        return f"{self.cells} cells of {self.nodes} nodes; {', '.join(sides) or 'periodic'}"

    def table(self) -> dict[str, Any]:
        walls = {side: wall if isinstance(wall, str) else sorted(wall) for side, wall in self.walls.items()}
        left = walls.get("left", "periodic")
        boundary = left if isinstance(left, str) and left == walls.get("right", left) else walls
        (low, high), counts = self.bounds[0], {"cells": self.cells, "nodes": self.nodes}
        return {"x": {"min": low, "max": high, **counts, "boundary": boundary}}

    @cached_property
    def edges(self) -> np.ndarray:
        """The coordinates of the cells' edges, with both ends."""
        return frozen(np.linspace(*self.bounds[0], self.cells + 1))

    @cached_property
    def points(self) -> dict[str, np.ndarray]:
        return frozen({"x": (self.edges[:-1, None] + self.width * self.places).ravel()})

    @property
    def local_slice(self) -> tuple[slice, ...]:
        return (slice(0, self.shape[0]),)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.tile(self.width * self.shares, self.cells)

    @property
    def most_ranks(self) -> int:
        return 1

    def rank_grid(self, ranks: int, real: bool = False) -> tuple[int, ...]:
        if ranks > 1:
            raise InputError(f"grid: cells run on one rank, not on {ranks}; run this case in one process")
        return (1,)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """A view with the last axis split into (cells, nodes)."""
        return values.reshape(*values.shape[:-1], self.cells, self.nodes)

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        return (self.by_cell(values) @ self.shares).repeat(self.nodes, axis=-1)

    def ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the nodes alone give for each cell's left and right edge, to order `nodes`."""
        right = self.reach * self.places
        return self.by_cell(values) @ right[::-1], self.by_cell(values) @ right

    def solve_bytes(self, components: int, stages: int) -> int:
        """Memory per node for the sparse factors of so many components: those of the stages, or of the start."""
        block = components * (self.nodes + 1)
        return block * (block + 40) * 40 * max(stages, 6) // self.nodes


def _tableau(c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the polynomial with p(0) = 0: the matrix from p(c) to p'(c), which is a⁻¹, and the row that gives p(1)."""
    x = np.append(0, c).astype(np.longdouble)
    gaps = x[:, None] - x + np.eye(len(x))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    return slopes[1:, 1:].astype(float), ((1 - x).prod() / (1 - x) / products)[1:].astype(float)


def _walls(boundary: Any) -> dict[str, Wall]:
    key = "grid.x.boundary"
    if not isinstance(boundary, Mapping):
        word = checks.choice(boundary, key, ("periodic", *WALLS))
        return {} if word == "periodic" else dict.fromkeys(SIDES, word)
    for side in boundary:
        if side not in SIDES:
            raise InputError(f"{key}.{side!s:.60}: is not a wall; {checks.suggestion(str(side), SIDES)}")
    walls: dict[str, Wall] = {}
    for side in SIDES:
        wall = boundary.get(side, ())
        if isinstance(wall, str) and wall.strip().lower() in WALLS:
            walls[side] = wall.strip().lower()
        elif isinstance(wall, list | tuple) and all(isinstance(name, str) for name in wall):
            walls[side] = tuple(wall)
        else:
            raise InputError(
                f'{key}.{side}: must be "dirichlet", "neumann" or a list of fields such as ["u"], not {wall!r:.60}'
            )
    return walls
