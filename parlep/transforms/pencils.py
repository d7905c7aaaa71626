"""The division of a grid among ranks, by mpi4py-fft, and the transposes between its pencils."""

import weakref
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from parlep.errors import InputError
from parlep.transforms.exchange import share

try:
    from mpi4py import MPI
    from mpi4py.util.dtlib import from_numpy_dtype
    from mpi4py_fft import PFFT
    from mpi4py_fft.pencil import Pencil, Subcomm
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
        self.place = tuple(along.Get_rank() for along in self._subcomm)
        self.bytes_sent = self.messages_sent = 0
        """By this rank to others, in the transposes that parlep starts itself: not those inside `pfft`."""
        self._row_types: dict[int, Any] = {}
        self._subarrays: dict[Any, list[list[Any]]] = {}
        self._cleanups: list[Callable[[], None]] = []
        weakref.finalize(self, _free, self._cleanups)

    def along(self, cut: int) -> Any:
        """The communicator of the ranks that differ from this one only in their place along a cut."""
        return self._subcomm[cut]

    def start_parcels(
        self, cut: int, home: np.ndarray, landing: np.ndarray, depth: int, row_bytes: int, rows: int, to_landing: bool
    ) -> Any:
        """Start to send every other rank of a cut one message: the first rows of a parcel of `depth` rows.

        `home` has a parcel for each rank of the cut, and `landing` for each but this one, whose parcel stays at home.
        """
        if row_bytes not in self._row_types:  # counted in rows, neither lengths nor offsets can overflow
            self._row_types[row_bytes] = MPI.DOUBLE.Create_contiguous(row_bytes // 8).Commit()
            self._cleanups.append(self._row_types[row_bytes].Free)
        ranks, me = np.arange(self.cuts[cut]), self.place[cut]
        counts, row = (rows * (ranks != me)).tolist(), self._row_types[row_bytes]
        at_home = [home, counts, (depth * ranks).tolist(), row]
        landed = [landing, counts, (depth * (ranks - (ranks > me)) * (ranks != me)).tolist(), row]
        self.messages_sent += self.cuts[cut] - 1
        self.bytes_sent += (self.cuts[cut] - 1) * rows * row_bytes
        return self._subcomm[cut].Ialltoallv(*((at_home, landed) if to_landing else (landed, at_home)))

    def start_transpose(self, cut: int, joint: tuple[int, ...], a: np.ndarray, b: np.ndarray, forward: bool) -> Any:
        """Start a transpose among the ranks of one cut, from a to b if `forward`.

        Together they hold an array of shape `joint`; a has its last axis whole, and b the one before. a's last axis
        may be longer than that: its leading part is moved.
        """
        ranks, key = self.cuts[cut], (cut, joint, a.shape, b.shape, a.dtype)
        if key not in self._subarrays:
            self._subarrays[key] = [self._parts(a, -1, joint, ranks), self._parts(b, -2, joint, ranks)]
        sides = list(zip((a, b), self._subarrays[key], strict=True))
        sides = sides if forward else sides[::-1]
        self.messages_sent += ranks - 1
        self.bytes_sent += sum(part.size for rank, part in enumerate(sides[0][1]) if rank != self.place[cut])
        return self._subcomm[cut].Ialltoallw(*([array, [1] * ranks, [0] * ranks, parts] for array, parts in sides))

    def _parts(self, array: np.ndarray, axis: int, joint: tuple[int, ...], ranks: int) -> list[Any]:
        """The MPI types of the ranks' shares of an array along one axis."""
        parts = []
        for rank in range(ranks):
            shape, start, part = list(array.shape), [0] * array.ndim, share(joint[axis], ranks, rank)
            shape[axis], start[axis] = len(part), part.start
            parts.append(from_numpy_dtype(array.dtype).Create_subarray(array.shape, shape, start).Commit())
            self._cleanups.append(parts[-1].Free)
        return parts

    def pfft(self, dtype: np.dtype) -> Any:
        """mpi4py-fft's whole transform. Its plans are estimated, since measured ones differ from run to run."""
        fft = PFFT(self._subcomm, self.shape, dtype=dtype, planner_effort="FFTW_ESTIMATE")
        self._cleanups += [transfer.destroy for transfer in fft.transfer]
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


def _free(cleanups: list[Callable[[], None]]) -> None:
    if not MPI.Is_finalized():
        for cleanup in cleanups:
            cleanup()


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
