"""Case files: from TOML, as people really save it, to the objects of a simulation."""

from parlep.case.case import Case
from parlep.case.loading import load, loads

__all__ = ["Case", "load", "loads"]
