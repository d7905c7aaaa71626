"""Other names for those in `parlep.stationary`."""

from parlep.stationary import GroundState, UnfinishedError, ground_state

__all__ = ["GroundState", "UnfinishedError", "ground_state"]
