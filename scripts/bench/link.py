"""Prints the latency and bandwidth between two ranks, while both send, as in a transpose. Start it with mpirun -n 2."""

import json
import statistics
import time

import numpy as np

_LARGE = 2**21  # bytes, as in a transpose's messages at 2048²


def main() -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD

    def seconds(size: int, count: int, at_once: int) -> float:
        """For one of a train of exchanges, each from memory of its own."""
        sent, received = np.ones((2, count // at_once, at_once, size), np.uint8)
        trains, other = [], 1 - comm.rank
        for _ in range(3):
            comm.Barrier()
            began = time.perf_counter()
            for outs, intos in zip(sent, received, strict=True):
                requests = [comm.Isend(out, other) for out in outs] + [comm.Irecv(into, other) for into in intos]
                MPI.Request.Waitall(requests)
            trains.append((time.perf_counter() - began) / count)
        return statistics.median(trains)

    # All sends are posted first, or a long message's handshake waits behind the other side's data and halves the rate.
    latency, large = seconds(8, 200, at_once=1), seconds(_LARGE, 32, at_once=32)
    if comm.rank == 0:
        print(json.dumps({"latency": latency, "bandwidth": _LARGE / large}))


if __name__ == "__main__":
    main()
