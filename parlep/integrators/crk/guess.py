"""A first guess by Strang's splitting. It costs one sweep and, unlike a continued polynomial, magnifies no mode."""

import numpy as np

from parlep.integrators.crk.stages import Stages
from parlep.integrators.flows import Flows
from parlep.integrators.legendre import basis, gauss_rule, quadrature
from parlep.models.spectral.mean_fields import MeanFields
from parlep.models.spectral.solve import ModeSolve

# Where the potential turns a field by more than this many radians from node to node, the stages cannot follow, and the
# solution of their equations is near zero at the nodes. The guess fades there too; else it would magnify what is there.
_CUT_OFF = 2.2


class StrangGuess:
    """Goes from node to node in one substep each. Terms without a flow are left out: it is only a guess."""

    def __init__(self, stages: Stages) -> None:
        linear, s = stages.linear, stages.s
        assert isinstance(linear, ModeSolve)
        self._stages, self._flows = (
            stages,
            Flows(stages.force, linear.modes, stages.bind, linear.h, linear.shift, s, _CUT_OFF * s),
        )
        self._nodes = gauss_rule(s)[0].astype(float)
        self._spans = [*np.diff(self._nodes, prepend=0.0).tolist(), 0.0]
        self._from_values = np.linalg.inv(basis(s, self._nodes)[1].astype(float))

    def make(self) -> None:
        if mean_fields := self._stages.model.mean_fields:
            with mean_fields.kept():
                self._substeps(mean_fields)
        else:
            self._substeps(None)
        self._stages.guess(self._from_values)

    def _substeps(self, mean_fields: MeanFields | None) -> None:
        stages, flows, spans = self._stages, self._flows, self._spans
        tabulated = quadrature(stages.s, stages.points).nodes
        flows.kick(0.0, spans[0] / 2, int(tabulated.argmin()), first=True)
        for stage, node in enumerate(self._nodes):
            flows.drift(spans[stage])
            if mean_fields:
                mean_fields.look_at_transformed(stages.c[stage :: stages.s])
            nearest = int(abs(tabulated - node).argmin())
            flows.kick(spans[stage] / 2, spans[stage + 1] / 2, nearest, stage=stage, from_c=bool(mean_fields))
