"""Memory that the ranks of one host read and write in place, so that a transpose among them copies nothing.

MPI's shared windows will not serve. Freeing one is collective, which a garbage collector cannot be, and they lie in
/dev/shm, which is tiny in a container. Linux's anonymous files have no such limit, and go with their last user.
"""

import ctypes
import mmap
import os
import resource
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from parlep.errors import InputError

SWITCH = "PARLEP_SHARE_MEMORY"

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long
_libc.munmap.argtypes = ctypes.c_void_p, ctypes.c_size_t
_MAP_FAILED = ctypes.c_void_p(-1).value


def shared_arrays(comm: Any, size: int) -> list[np.ndarray] | None:
    """So many zero bytes for each rank, all within reach of all; or None on every rank. Collective."""
    from mpi4py import MPI

    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    on_one_host = host.Get_size() == comm.Get_size()
    host.Free()
    if not comm.allreduce(_is_allowed() and on_one_host, MPI.LAND):
        return None
    name, path, arrays = f"parlep-{os.urandom(16).hex()}", Path(), None
    with ExitStack() as closing:
        with suppress(OSError):
            file = _anonymous_file(name)
            closing.callback(os.close, file)
            os.ftruncate(file, size)
            path = Path(f"/proc/{os.getpid()}/fd/{file}")
        offers = comm.allgather((path, name))
        with suppress(OSError):
            arrays = [_mapped(at, called, size, is_own=(at, called) == (path, name)) for at, called in offers]
        if not comm.allreduce(arrays is not None, MPI.LAND):  # every file stays open until here
            return None
    return arrays


def _is_allowed() -> bool:
    """The other ranks' arrays would count towards a limit on the address space, as if they were this one's."""
    if (switch := os.environ.get(SWITCH) or "1") not in ("0", "1"):
        raise InputError(f"{SWITCH}: must be 0 or 1, not {switch!r:.40}")
    is_unlimited = resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY
    return switch == "1" and is_unlimited and hasattr(_libc, "memfd_create")


def _anonymous_file(name: str) -> int:
    """By the C library, since conda's Python lacks `os.memfd_create`."""
    close_on_exec = 1
    if (file := int(_libc.memfd_create(name.encode(), close_on_exec))) < 0:
        raise OSError(ctypes.get_errno(), "memfd_create failed")
    return file


def _mapped(path: Path, name: str, size: int, is_own: bool) -> np.ndarray:
    """By the C library, since Python's own maps each keep a file open, and a node may have hundreds of ranks."""
    if name not in path.readlink().name:  # in containers of their own, ranks number their processes differently
        raise FileNotFoundError(path)
    flags = mmap.MAP_SHARED | (mmap.MAP_POPULATE if is_own else 0)  # a page lies near the core that asks for it
    with path.open("r+b", buffering=0) as file:
        address = _libc.mmap(None, size, mmap.PROT_READ | mmap.PROT_WRITE, flags, file.fileno(), 0)
    if address == _MAP_FAILED:
        raise OSError(ctypes.get_errno(), "mmap failed")
    pages = (ctypes.c_uint8 * size).from_address(address)
    weakref.finalize(pages, _libc.munmap, address, size).atexit = False
    return np.ctypeslib.as_array(pages)
