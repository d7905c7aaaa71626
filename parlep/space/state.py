"""The fields of a run or of a ground state, by name."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from parlep.base.checks import suggestion
from parlep.errors import InputError
from parlep.space.base import Mesh


class State(Mapping[str, np.ndarray]):
    """This rank's block of each field on a grid. Assigning to a field copies into its block."""

    def __init__(self, grid: Mesh, fields: tuple[str, ...], array: np.ndarray) -> None:
        self.grid = grid
        self._blocks = dict(zip(fields, array, strict=True))

    def __getitem__(self, name: str) -> np.ndarray:
        return self._blocks[name]

    def __setitem__(self, name: str, values: Any) -> None:
        """Take a number, or an array with all the grid's axes: the whole field, this rank's block, or length 1."""
        if name not in self._blocks:
            raise InputError(f"state: there is no field {name!r:.60}; {suggestion(str(name), self._blocks)}")
        block, key, array = self._blocks[name], f"state[{name!r}]", np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise InputError(f"{key}: must be an array of numbers, not {values!r:.60}; formulas go into `initial`")
        if np.iscomplexobj(array) and not np.iscomplexobj(block):
            if array.imag.any():
                raise InputError(f"{key}: the field is real, but the values are complex; take their real part")
            array = array.real
        if array.shape == self.grid.shape:
            array = array[self.grid.local_slice]
        fits = array.ndim == block.ndim and all(n in (1, m) for n, m in zip(array.shape, block.shape, strict=True))
        if array.ndim and not fits:
            local = f", or this rank's {block.shape}" if block.shape != self.grid.shape else ""
            raise InputError(
                f"{key}: has shape {array.shape}, but needs the grid's {self.grid.shape}{local}; "
                "to repeat values along an axis, build them from grid.coordinates"
            )
        block[...] = array

    def __contains__(self, name: object) -> bool:
        return name in self._blocks

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        return f"State({', '.join(self)} on {self.grid})"


class WatchedState(State):
    """A state that can tell whether its user has written to it, and what it held before.

    A block that has been handed out can be changed at any time, so from then on `before` is a copy of the fields as
    the simulation left them. A state that nobody looks at costs nothing.
    """

    def __init__(self, grid: Mesh, fields: tuple[str, ...], array: np.ndarray) -> None:
        super().__init__(grid, fields, array)
        self._array = array
        self._handed_out = False
        self.was_assigned = False
        self.before: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        self._hand_out()
        return super().__getitem__(name)

    def __setitem__(self, name: str, values: Any) -> None:
        self._hand_out()
        super().__setitem__(name, values)
        self.was_assigned = True

    def _hand_out(self) -> None:
        if not self._handed_out:
            self._handed_out = True
            self.remember()

    def remember(self) -> None:
        """Take the present fields as the simulation's own."""
        if self.before is not None:
            self.before[...] = self._array
        elif self._handed_out:
            self.before = self._array.copy()

    def forget(self) -> None:
        """Free the copy, for a stretch in which no user's code runs."""
        self.before = None

    def has_changed(self) -> bool:
        """Whether this rank's fields differ from those last remembered."""
        return self.before is not None and not np.array_equal(self.before, self._array)
