"""Advice on dividing a job's cores between ranks and threads."""

from __future__ import annotations

from parlep.errors import InputError
from parlep.space.base import Mesh

# From about one node's worth of cores, the many small messages of a transpose start to cross the network.
_MANY_RANKS = 64
# Common sockets have 16 to 64 cores. The advice takes one size as its example.
_SOCKET_CORES = 32


def layout_advice(grid: Mesh, ranks: int, threads: int = 1, real: bool = False) -> str | None:
    """The same cores as one rank a socket with threads inside, where that would be better. Needs no MPI."""
    if threads > 1 or not _has_transposes(grid):
        return None
    messages = _messages(grid, ranks, real)
    if messages is not None and ranks < _MANY_RANKS:
        return None
    for cores in range(min(_SOCKET_CORES, ranks), 1, -1):
        if ranks % cores == 0 and (fewer := _messages(grid, ranks // cores, real)) is not None:
            gain = (
                "uses the same cores"
                if messages is None
                else f"cuts a transpose from {messages:,} messages to {fewer:,}"
            )
            return (
                f"one rank a socket with threads inside {gain}; for sockets of {cores} cores, submit with "
                f"--ntasks {ranks // cores} --threads {cores}"
            )
    return None


def _has_transposes(grid: Mesh) -> bool:
    return grid.is_fourier and len(grid.shape) > 1


def _messages(grid: Mesh, ranks: int, real: bool) -> int | None:
    """Among all ranks, each of which sends to the others of each of its cuts; None if the ranks do not fit."""
    try:
        return ranks * sum(cut - 1 for cut in grid.rank_grid(ranks, real))
    except InputError:
        return None


def require_fit(grid: Mesh, ranks: int, real: bool) -> None:
    """Refuse more ranks than the grid can take, and say how threads would use those cores."""
    try:
        grid.rank_grid(ranks, real)
    except InputError as error:
        advice = layout_advice(grid, ranks, 1, real)
        raise InputError(f"{error}. Or: {advice}" if advice else str(error)) from None
