"""The list of rivals."""

from collections.abc import Callable
from dataclasses import dataclass

from . import dedalus_runner, splitstep, xmds
from .outcome import Solver


@dataclass(frozen=True)
class Rival:
    """A solver whose error falls as effort^-order. The effort is its number of steps, unless `describe` differs.

    `efforts` holds, for each problem, the points of the work-precision plots. The last one is where the search
    for the target error starts or, for a rival too slow to get there, the point that it is projected from.
    """

    name: str
    solve: Solver
    order: int
    efforts: dict[str, tuple[int, ...]]
    describe: Callable[[int], str] = "{:,} steps".format


XMDS_RK9 = Rival("XMDS2 RK9", xmds.rk9, 9, {"superfluid": (24, 40, 63), "trap": (36, 41)})
XMDS_ARK89 = Rival(
    "XMDS2 ARK89",
    xmds.ark89,
    9,
    {"superfluid": (18, 28, 43), "trap": (20, 30, 43)},
    describe=lambda effort: f"tolerance {xmds.tolerance(effort):.1e}",
)
SPLIT_4 = Rival("Blanes-Moan 4", splitstep.BLANES_MOAN_4, 4, {"superfluid": (30, 80, 200), "trap": (16, 40, 104)})
SPLIT_GENERAL = Rival(
    "Blanes-Moan 4, general", splitstep.BLANES_MOAN_GENERAL, 4, {"superfluid": (50, 130, 320), "trap": (30, 75, 188)}
)
SPLIT_6 = Rival("Blanes-Moan 6", splitstep.BLANES_MOAN_6, 6, {"superfluid": (20, 40, 80), "trap": (16, 30, 54)})
STRANG = Rival("Strang", splitstep.STRANG, 2, {"superfluid": (125, 500, 2000), "trap": (125, 500, 2000)})
DEDALUS = Rival("Dedalus RK443", dedalus_runner.solve, 3, {"superfluid": (20, 40), "trap": (100, 140)})

TIMED = (XMDS_RK9, XMDS_ARK89, SPLIT_GENERAL, SPLIT_4, SPLIT_6)
PROJECTED = (STRANG, DEDALUS)
