"""A run of a hundred times the usual length, beside split-steps on both sides of their first resonance."""

from collections.abc import Callable
from functools import partial

from ..options import Options
from ..problems import GENTLE
from ..process import say
from ..report import Report, Row
from ..settings import LONG_RUN, describe, split
from ..solvers.outcome import StepTooLargeError
from ..solvers.parlep_session import session
from ..solvers.rivals import SPLIT_4
from .speed import time_parlep, time_rival

# The step times the highest kinetic frequency is π at 5,027 steps.
_SPLIT_STEPS = (2000, 3000, 4000, 6000)
_COLUMNS = ("setting", "seconds", "error", "energy error", "charge error")


def run(options: Options) -> Report:
    chosen = [*LONG_RUN, *(split(SPLIT_4.order, steps) for steps in _SPLIT_STEPS)]
    with session() as parlep:
        jobs = {describe(each): partial(time_parlep, parlep, GENTLE, GENTLE.case, each) for each in chosen}
        jobs |= {f"the rival, {n} steps": partial(time_rival, GENTLE, SPLIT_4, n) for n in _SPLIT_STEPS}
        rows = [_row(name, job) for name, job in jobs.items()]
    caption = f"A gently stirred superfluid on {GENTLE.points}² to t = {GENTLE.end:g}, one run each."
    return Report({f"{caption} The reference is known to be within {GENTLE.reference_error:g}:": rows})


def _row(name: str, job: Callable[[], Row]) -> Row:
    say(f"  {name}")
    try:
        found = job()
    except StepTooLargeError as error:
        found = {"setting": f"stopped: {str(error).partition(':')[0]}"}
    return {"run": name, **{column: found.get(column, "") for column in _COLUMNS}}
