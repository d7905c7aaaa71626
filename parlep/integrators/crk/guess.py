"""A first guess by Strang's splitting. It costs one sweep and, unlike a continued polynomial, magnifies no mode."""

import numpy as np

from parlep.integrators.crk.stages import Stages
from parlep.integrators.flows import Flows
from parlep.integrators.legendre import basis, gauss_rule, quadrature
from parlep.models.spectral.solve import ModeSolve


class StrangGuess:
    """Goes from node to node in one substep each. Terms without a flow are left out: it is only a guess."""

    def __init__(self, stages: Stages) -> None:
        linear, s = stages.linear, stages.s
        assert isinstance(linear, ModeSolve)
        self._stages, self._flows = stages, Flows(stages.force, linear.modes, stages.bind, linear.h, linear.shift, s)
        self._nodes = gauss_rule(s)[0].astype(float)
        self._spans = [*np.diff(self._nodes, prepend=0.0).tolist(), 0.0]
        self._from_values = np.linalg.inv(basis(s, self._nodes)[1].astype(float))

    def make(self) -> None:
        stages, flows, spans = self._stages, self._flows, self._spans
        tabulated = quadrature(stages.s, stages.points).nodes
        flows.kick(0.0, spans[0] / 2, int(tabulated.argmin()), first=True)
        for stage, node in enumerate(self._nodes):
            flows.drift(spans[stage])
            flows.kick(spans[stage] / 2, spans[stage + 1] / 2, int(abs(tabulated - node).argmin()), stage=stage)
        stages.guess(self._from_values)
