"""The list of rivals."""

from collections.abc import Callable
from dataclasses import dataclass, field

from . import dedalus_runner, splitstep, xmds
from .outcome import Solver


@dataclass(frozen=True)
class Rival:
    """A solver whose error falls as effort^-order. The effort is its number of steps, unless `describe` differs.

    `efforts` holds, for each problem, the points of the work-precision plots. The last one is where the search
    for the target error starts or, for a rival too slow to get there, the point that it is projected from.
    `beyond` holds further points, with errors below the target.
    """

    name: str
    solve: Solver
    order: int
    efforts: dict[str, tuple[int, ...]]
    describe: Callable[[int], str] = "{:,} steps".format
    beyond: dict[str, tuple[int, ...]] = field(default_factory=dict)


XMDS_RK9 = Rival("XMDS2 RK9", xmds.rk9, 9, {"superfluid": (24, 40, 63), "trap": (36, 41)}, beyond={"trap": (64,)})
XMDS_ARK89 = Rival(
    "XMDS2 ARK89",
    xmds.ark89,
    9,
    {"superfluid": (18, 28, 43), "trap": (20, 30, 43)},
    describe=lambda effort: f"tolerance {xmds.tolerance(effort):.1e}",
)
SPLIT_4 = Rival("Blanes-Moan 4", splitstep.BLANES_MOAN_4, 4, {"superfluid": (16, 60, 193), "trap": (10, 16, 40, 101)})
SPLIT_6 = Rival(
    "Blanes-Moan 6",
    splitstep.BLANES_MOAN_6,
    6,
    {"superfluid": (8, 13, 30, 72), "trap": (8, 12, 24, 55)},
    beyond={"superfluid": (150,), "trap": (120,)},
)
STRANG = Rival("Strang", splitstep.STRANG, 2, {"superfluid": (50, 400), "trap": (50, 400)})
DEDALUS = Rival("Dedalus RK443", dedalus_runner.solve, 3, {"superfluid": (20, 40), "trap": (100, 140)})

TIMED = (XMDS_RK9, XMDS_ARK89, SPLIT_4, SPLIT_6)
PROJECTED = (STRANG, DEDALUS)
# By problem and error, the quickest of all these and the fewest steps with which it gets there.
QUICKEST = {
    "superfluid": {1e-10: (SPLIT_6, 72), 1e-5: (SPLIT_6, 13)},
    "trap": {1e-10: (SPLIT_6, 55), 1e-5: (SPLIT_4, 16)},
}
