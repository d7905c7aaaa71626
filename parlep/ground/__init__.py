"""Ground states of the Schrödinger family: the least energy at each field's fixed charge."""

from parlep.ground.result import GroundState, UnfinishedError
from parlep.ground.search import ground_state

__all__ = ["GroundState", "UnfinishedError", "ground_state"]
