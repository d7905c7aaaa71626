"""Pictures and animations of a run's folder. They need no display, and leave matplotlib's global state alone."""

from parlep.plots.output import plot
from parlep.plots.page import figure

__all__ = ["figure", "plot"]
