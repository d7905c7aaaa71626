"""The fields of a run or of a ground state, by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parlep.space.base import Mesh


class State(Mapping[str, np.ndarray]):
    """This rank's block of each field on a grid. Assigning to a field copies into its block."""

    def __init__(self, grid: Mesh, fields: tuple[str, ...], array: np.ndarray) -> None:
        self.grid = grid
        self._blocks = dict(zip(fields, array, strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._blocks[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self._blocks[name][...] = values

    def __iter__(self) -> Any:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)
