"""The geometry of a saved field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from parlep.errors import InputError
from parlep.storage.states import SavedState


@dataclass(frozen=True)
class Box:
    """Evenly spaced points. A position is an array with the axes last, in the units of the case."""

    axes: tuple[str, ...]
    shape: tuple[int, ...]
    boundaries: tuple[str, ...]
    first: np.ndarray  # the first point
    spacing: np.ndarray

    @classmethod
    def of(cls, state: SavedState) -> Box:
        if not state.fourier:
            raise InputError(
                f"{state.path} is on Gauss-Legendre cells; vortices and spectra need a grid with `points`, "
                "which may have walls too"
            )
        points = [state.read(axis, slice(None)) for axis in state.shape]
        first = np.array([each[0] for each in points])
        spacing = np.array([(each[-1] - each[0]) / (len(each) - 1) for each in points])
        return cls(tuple(state.shape), tuple(state.shape.values()), state.boundaries, first, spacing)

    @property
    def periodic(self) -> np.ndarray:
        return np.array([boundary == "periodic" for boundary in self.boundaries])

    @property
    def lengths(self) -> np.ndarray:
        return self.spacing * self.shape

    @property
    def low(self) -> np.ndarray:
        """The lower corner. A wall lies half a cell before the first point."""
        return self.first - np.where(self.periodic, 0, self.spacing / 2)

    def wrapped(self, positions: np.ndarray) -> np.ndarray:
        """The same places, inside the box."""
        return np.where(self.periodic, self.low + (positions - self.low) % self.lengths, positions)

    def shortest(self, displacements: np.ndarray) -> np.ndarray:
        """The displacements to the nearest periodic images."""
        return displacements - self.periodic * self.lengths * np.round(displacements / self.lengths)

    def tree(self, positions: np.ndarray) -> KDTree:
        """A search tree that measures distances across periodic edges."""
        # A walled axis gets so long a period that no image is ever the nearest.
        periods = np.where(self.periodic, 1, 4) * self.lengths
        inside = (positions - self.low) % periods
        return KDTree(np.where(inside < periods, inside, 0.0), boxsize=periods)
