"""Stationary states of the Schrödinger family: the least energy at fixed charge, and the modes about it."""

from parlep.stationary.result import GroundState, UnfinishedError
from parlep.stationary.search import ground_state

__all__ = ["GroundState", "UnfinishedError", "ground_state"]
