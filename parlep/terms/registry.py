"""The kinds of term. A class that is listed here is known to case files, `NLS`, stepping and ground states."""

from parlep.terms.base import Term
from parlep.terms.dispersion import Dispersion
from parlep.terms.drift import Drift
from parlep.terms.interaction import Interaction
from parlep.terms.long_range import LongRange
from parlep.terms.potential import Potential
from parlep.terms.rotation import Rotation

TERMS: list[type[Term]] = [Dispersion, Drift, Rotation, Potential, Interaction, LongRange]
