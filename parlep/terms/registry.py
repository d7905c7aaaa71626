"""The kinds of term. A class that is listed here is known to case files, `NLS`, stepping and ground states."""

from parlep.terms.base import Term
from parlep.terms.damping import ChemicalPotential, Damping
from parlep.terms.dispersion import Dispersion
from parlep.terms.drift import Drift
from parlep.terms.interaction import Interaction
from parlep.terms.kinetic import Kinetic
from parlep.terms.long_range import LongRange
from parlep.terms.loss import Loss
from parlep.terms.potential import Potential
from parlep.terms.rotation import Rotation

TERMS: list[type[Term]] = [Dispersion, Kinetic, Drift, Rotation, Potential, Interaction, LongRange]
TERMS += [ChemicalPotential, Damping, Loss]  # these have no energy
