"""The energy and the charge that damping and loss take during a step.

With m = 1/(1 - iγ), the equation is iħ ψ_t = δE/δψ* - μψ + D, where D = m (γ ħ ψ_t - iħ loss ψ/2) is pointwise. If D_j
are its integrals as the stage equations have them, and M_j = ∫ P_j z dτ, then those equations give

    ΔE = Σ_f μ_f ΔN_f - 2 Re Σ ⟨c_j, D_j⟩,    lost_f = 2 (h/ħ) Re Σ ⟨M_j, i D_j⟩.

So the books come from the step itself, and never from the energy or the charges that they are checked against.
"""

from dataclasses import replace

import numpy as np

from parlep.codegen.passes import Kernel, Pass
from parlep.integrators.crk.kernels import load_stages
from parlep.integrators.crk.stages import Stages
from parlep.integrators.legendre import quadrature
from parlep.integrators.method import DensityCRK
from parlep.models import tridiagonal
from parlep.models.force import ForceSource
from parlep.models.schroedinger import NLSModel


class Books:
    def __init__(self, stages: Stages, model: NLSModel) -> None:
        self._stages, self._model, self._passes = stages, model, dict[int, Pass]()
        self._sum = stages.bound("books", lambda source: _books(source, stages.s))

    def entry(self, turn: np.ndarray) -> tuple[float, np.ndarray]:
        """The work and each field's lost charge, for the step that the stages hold. Collective."""
        stages, model = self._stages, self._model
        dissipation = self._dissipation() if stages.force.is_dissipative else lambda block, where: block.fill(0)
        sums = stages.team.sum(stages.visit([dissipation, self._sum])[1]) * model.grid.weights
        taken, (lost, gained) = sums[0], np.split(sums[1:], 2)
        lost = 2 * float(stages.h) * lost
        rows = model.equation.conserved_charges
        if isinstance(stages.method, DensityCRK) and len(rows):  # the projection will take away what else they gain
            gained = gained - rows.T @ np.linalg.solve(rows @ rows.T, rows @ (gained + lost))
        return float((model.chemical_potentials + turn * model.hbar) @ gained - 2 * taken), lost

    def _dissipation(self) -> Pass:
        """block_j ← D_j."""
        stages = self._stages
        if stages.points not in self._passes:
            source = ForceSource(replace(stages.force, mass=1.0))
            source.only_dissipation = True
            kernel, rule = stages.integrals_kernel(source, stages.points), quadrature(stages.s, stages.points)
            self._passes[stages.points] = stages.bind(kernel, source, I=rule.integrals, wP=rule.projection)
        return self._passes[stages.points]


def _books(source: ForceSource, s: int) -> Kernel:
    body, count = load_stages(source, s, "c"), len(source.fields)
    for f in source.fields:
        body += [f"z = state[{f}]", *(f"r{j} = c{f}_{j}" for j in range(s))]
        for j in range(s):
            body += [f"D = block[{f * s + j}]", f"M = {'' if j else 'z + '}{tridiagonal.product(s, j)}"]
            body += [f"sums[0] += dot(r{j}, D)", f"sums[{1 + f}] += dot(M, times_i(D))"]
        body.append(f"sums[{1 + count + f}] += dot(2.0 * z + r0, r0)")
    summary = "sums ← Σ ⟨c, D⟩; then for each field Σ ⟨M, iD⟩; then for each the change in Σ |z|²."
    return Kernel("books", summary, body, 1 + 2 * count)
