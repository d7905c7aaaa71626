"""Ground states of the Schrödinger family: the least energy at each field's fixed charge."""

from parlep.stationary.result import GroundState, UnfinishedError
from parlep.stationary.search import ground_state

__all__ = ["GroundState", "UnfinishedError", "ground_state"]
