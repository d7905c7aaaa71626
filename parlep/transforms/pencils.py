"""The division of a grid among ranks and the transposes between its pencils, by mpi4py-fft."""

import weakref
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from parlep.errors import InputError

try:
    from mpi4py import MPI
    from mpi4py_fft import PFFT
    from mpi4py_fft.pencil import Pencil, Subcomm, Transfer
except ImportError as error:
    raise InputError(
        f"several ranks, and solver.fft = 'fftw', need mpi4py-fft ({error}); "
        "run scripts/setup --cluster, or pip install 'parlep[cluster]'"
    ) from None


class Pencils:
    """A grid cut `cuts[i]` ways along axis i. The last axis stays whole."""

    def __init__(self, comm: Any, shape: tuple[int, ...], cuts: tuple[int, ...]) -> None:
        self.shape, self.cuts = shape, cuts
        self._subcomm = _subcomm(comm, cuts)
        pencil = Pencil(self._subcomm, shape)
        self.local_slice = tuple(slice(a, a + n) for a, n in zip(pencil.substart, pencil.subshape, strict=True))
        self._transfers: list[Any] = []
        weakref.finalize(self, _free, self._transfers)

    def share(self, cut: int, n: int) -> slice:
        """This rank's part of n things that are dealt out along one cut."""
        pencil = Pencil([self._subcomm[cut]], (n, 1))
        return slice(pencil.substart[0], pencil.substart[0] + pencil.subshape[0])

    def transfer(self, cut: int, joint: tuple[int, ...], a: tuple[int, ...], b: tuple[int, ...]) -> Any:
        """A transpose among the ranks of one cut, between complex arrays of shape a and b.

        Together they hold an array of shape `joint`; a has its last axis whole, and b the one before. a's last axis
        may be longer than that: its leading part is moved.
        """
        last = len(joint) - 1
        self._transfers.append(Transfer(self._subcomm[cut], joint, complex, a, last, b, last - 1))
        return self._transfers[-1]

    def pfft(self, real: bool) -> Any:
        """mpi4py-fft's whole transform. Its plans are estimated, since measured ones differ from run to run."""
        fft = PFFT(self._subcomm, self.shape, dtype=float if real else complex, planner_effort="FFTW_ESTIMATE")
        self._transfers.extend(fft.transfer)
        return fft

    def along_each_axis(self, block: np.ndarray, operate: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
        """Apply to each axis in turn, while it is whole, an operation that may change its length."""
        shape, subcomm, axis = list(self.shape), self._subcomm, len(self.shape) - 1
        for visited, target in enumerate([*range(axis - 1, -1, -1), *range(1, axis + 1)]):
            if visited < len(shape):
                block = operate(block, axis)
                shape[axis] = block.shape[axis]
            here = Pencil(subcomm, shape, axis)
            there = here.pencil(target)
            transfer, moved = here.transfer(there, block.dtype), np.empty(there.subshape, block.dtype)
            transfer.forward(np.ascontiguousarray(block), moved)
            transfer.destroy()
            block, subcomm, axis = moved, there.subcomm, target
        return block


def _free(transfers: list[Any]) -> None:
    if not MPI.Is_finalized():
        for transfer in transfers:
            transfer.destroy()


@cache
def _keyval() -> int:
    def free(comm: Any, key: int, made: dict[Any, Any]) -> None:
        for subcomm in made.values():
            subcomm.destroy()

    return MPI.Comm.Create_keyval(delete_fn=free)


def _subcomm(comm: Any, cuts: tuple[int, ...]) -> Any:
    """The communicators along each cut. They are kept on `comm`, shared by its grids, and freed with it."""
    made = comm.Get_attr(_keyval())
    if made is None:
        comm.Set_attr(_keyval(), made := {})
    if cuts not in made:
        cartesian = comm.Create_cart(cuts, reorder=False)
        made[cuts] = Subcomm(cartesian)
        cartesian.Free()
    return made[cuts]
