"""Count what each rank sends in the transposes of one step, and hold it to the formula of docs/transforms.md.

mpirun -n 16 python scripts/traffic.py 512 512
"""

import math
import os
import sys
from collections import Counter
from functools import wraps

import parlep
from parlep.transforms.generated.transform import GeneratedTransform

MOST_PADDING = 1.07  # on even shares: one vector for each run of 32 or more, and one for each 32 of those


def watch(name: str, cut: int, expected: Counter[str]) -> None:
    """Add to `expected` what the formula gives for every pass of one kind."""
    original = getattr(GeneratedTransform, name)

    @wraps(original)
    def watched(self: GeneratedTransform, visits: list, count: int, load: bool = True, store: bool = True) -> list:
        ranks, transposes, division = self.layout.cuts[cut], load + store, self.division
        if ranks > 1:
            blocks = len(division.slabs) if cut else division.along_x.chunks
            expected["messages"] += transposes * blocks * (ranks - 1)
            numbers = transposes * count * self.points * (ranks - 1) // ranks
            expected["bytes"] += numbers * self.dtype.itemsize
            expected["double"] += numbers * 16
        return original(self, visits, count, load, store)

    setattr(GeneratedTransform, name, watched)


def main(shape: list[int]) -> None:
    os.environ["PARLEP_SHARE_MEMORY"] = "0"  # or ranks of one host would send nothing
    expected: Counter[str] = Counter()
    watch("spectral", 0, expected)
    watch("physical", 1, expected)
    grid = parlep.Grid(*((0, 8 * math.pi, points) for points in shape))
    equation = parlep.NLS(interaction="n^2/2")
    simulation = parlep.Simulation(grid, equation, parlep.CRK(order=6), step=0.01, initial="1 + cos(x)*sin(y/2)/4")
    simulation.advance()
    pencils = grid.layout.pencils
    expected.clear()
    pencils.messages_sent = pencils.bytes_sent = 0
    simulation.advance()
    padding = pencils.bytes_sent / expected["bytes"]
    wrong = grid.team.max(pencils.messages_sent != expected["messages"] or not 1 <= padding <= MOST_PADDING)
    if grid.team.rank == 0:
        print(f"{grid} on {'×'.join(map(str, pencils.cuts[:-1]))} ranks, a rank a step:")
        print(f"  messages {pencils.messages_sent}, by the formula {expected['messages']}")
        print(f"  bytes {pencils.bytes_sent}, {padding:.3f} times the formula's {expected['bytes']}")
        print(f"  {expected['bytes'] / expected['double']:.2f} of what double precision would send")
    sys.exit("the counts differ from the formula" if wrong else 0)


if __name__ == "__main__":
    main([int(points) for points in sys.argv[1:]])
