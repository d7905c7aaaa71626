"""Prints the latency and bandwidth between two ranks, while both send, as in a transpose. Start it with mpirun -n 2."""

import json
import statistics
import time

import numpy as np

_LARGE = 2**21  # bytes, as in a transpose's messages at 2048²


def main() -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD

    def seconds(size: int, count: int) -> float:
        """For one of a train of exchanges, each from memory of its own."""
        sent, received = np.ones((2, count, size), np.uint8)
        trains = []
        for _ in range(3):
            began = time.perf_counter()
            for out, into in zip(sent, received, strict=True):
                comm.Sendrecv(out, 1 - comm.rank, recvbuf=into, source=1 - comm.rank)
            trains.append((time.perf_counter() - began) / count)
        return statistics.median(trains)

    latency, large = seconds(8, 200), seconds(_LARGE, 32)
    if comm.rank == 0:
        print(json.dumps({"latency": latency, "bandwidth": _LARGE / large}))


if __name__ == "__main__":
    main()
