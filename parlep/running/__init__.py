"""Running a simulation as a job: when to write, when to stop, and how to go on afterwards."""

from parlep.running.loop import run
from parlep.running.schedule import Output

__all__ = ["Output", "run"]
