"""The change of the mean fields within a step. Their values at its start are part of the pointwise force.

Each ρ gets a polynomial of degree s, as in the density scheme, and N_j gains Σ w_i P_j(τ_i) ΔΦ(τ_i) z(τ_i) over the s
Gauss nodes, with ΔΦ = strength·K ∗ (ρ(τ) - ρ(0)). That keeps the energy exactly, since Σ w_i ρ'(τ_i) ΔΦ(τ_i) is the
integral of a derivative, and it takes s convolutions where averaging along |z(τ)|² would take 2s. The Gauss method
takes ρ from |z(τ_i)|², and so stays symplectic.
"""

from typing import Any

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass
from parlep.integrators.crk.density_kernel import _Nodes
from parlep.integrators.method import CRK, DensityCRK
from parlep.models.base import Model
from parlep.models.spectral.mean_fields import hand_over
from parlep.transforms.transform import Visit


class MeanFieldChange:
    """`state` and `c` are the rows of the stages, which this reads at every call."""

    def __init__(self, model: Model, method: CRK, state: np.ndarray, c: np.ndarray) -> None:
        self._model, self._fields, self._s = model, model.mean_fields, method.stages
        self._is_gauss = method.points == method.stages and not isinstance(method, DensityCRK)
        self._rows = {"state": state, "c": c, "d": c, "rho": aligned((self._s, state.shape[1]), float)}
        self._passes: dict[bool, tuple[Pass, Pass]] = {}

    def begin(self, visits: list[Visit], load: bool) -> list[Any]:
        """Make visits that change c, and send the first densities on while each block is in cache."""
        loaded = len(self._rows["c"]) if load else 0
        return self._fields.send(0, [*visits, self._made(False)[0]], self._rows["rho"], loaded)

    def store_integrals(self, visits: list[Visit], begun: bool, along: np.ndarray | None = None) -> None:
        """Store the sum of what the visits give and of this part; or of its derivative `along` rows like c."""
        if along is None:
            return self._convolve(False, begun, [*visits, self._made(False)[1]])
        for each in self._made(True):
            each.point_at("d", along)
        self._convolve(False, begun, [])
        self._convolve(True, False, [*visits, self._made(True)[1]])

    def _convolve(self, linearised: bool, begun: bool, then: list[Visit]) -> None:
        densities, rho, last = self._made(linearised)[0], self._rows["rho"], len(self._fields.pairings) - 1
        for m, out in enumerate(np.split(self._rows["dPhi" if linearised else "Phi"], last + 1)):
            if m or not begun:
                self._fields.send(m, [densities], rho)
            visits = then if m == last else []
            self._fields.receive(m, rho, out, visits, len(self._rows["c"]) if visits else 0)

    def _made(self, linearised: bool) -> tuple[Pass, Pass]:
        if linearised not in self._passes:
            (pairings, fields), model, s = self._fields.weights.shape, self._model, self._s
            self._rows["dPhi" if linearised else "Phi"] = aligned((pairings * s, self._rows["rho"].shape[1]), float)
            kernels = _densities(fields, s, self._is_gauss, linearised), _add(fields, pairings, s, linearised)
            tables = self._fields.tables
            first, second = (
                model.compiler.bind(k, complex, model.carrier.grain, self._rows, **tables) for k in kernels
            )
            self._passes[linearised] = first, second
        return self._passes[linearised]


def _at_the_nodes(nodes: _Nodes, f: int, linearised: bool, rates: bool = False) -> list[str]:
    """Lines that set u_i = z(τ_i) for one field, rate_i = z'(τ_i), and their changes du_i and drate_i along d."""
    s, lines = nodes.s, [f"z = state[{f}]"]
    for stages, d, start in [("c", "", "z + "), ("d", "d", "")][: 1 + linearised]:
        lines += [f"{stages}_{j} = {stages}[{f * s + j}]" for j in range(s)]
        lines += [f"middle = {start}0.5 * {stages}_0", *nodes.integral(f"{d}u", stages, "middle")]
        lines += nodes.series(f"{d}rate", stages) if rates else []
    return lines


def _densities(fields: int, s: int, is_gauss: bool, linearised: bool) -> Kernel:
    if is_gauss:
        value = "2.0 * dot(u_{0}, du_{0})" if linearised else "dot(u_{0} - z, u_{0} + z)"
    else:
        value = "(dot(du_{0}, rate_{0}) + dot(u_{0}, drate_{0}))" if linearised else "dot(u_{0}, rate_{0})"
    nodes, body = _Nodes(s), []
    for f in range(fields):
        body += _at_the_nodes(nodes, f, linearised, rates=not is_gauss)
        body += [f"total_{i} {'+=' if f else '='} weights[m, {f}] * {value.format(i)}" for i in range(s)]
    if not is_gauss:  # the totals are half the slopes so far
        body += [*nodes.coefficients("slope", "total", 2.0), *nodes.integral("total", "slope", "0.5 * slope_0")]
    body += hand_over([f"total_{i}" for i in range(s)])
    return Kernel("densities", f"rho_i ← ρ(τ_i) - ρ(0){', differentiated along d' if linearised else ''}.", body)


def _add(fields: int, pairings: int, s: int, linearised: bool) -> Kernel:
    def felt(name: str, f: int, i: int) -> str:
        return f"({' + '.join(f'weights[{m}, {f}] * {name}[{m * s + i}]' for m in range(pairings))})"

    nodes, body = _Nodes(s), []
    for f in range(fields):
        body += _at_the_nodes(nodes, f, linearised)
        for i in range(s):
            force = f"{felt('dPhi', f, i)} * u_{i} + {felt('Phi', f, i)} * du_{i}"
            body.append(f"force_{i} = {force}" if linearised else f"force_{i} = {felt('Phi', f, i)} * u_{i}")
        body += [*nodes.coefficients("N", "force"), *(f"block[{f * s + j}] += N_{j}" for j in range(s))]
    along = ", differentiated along d" if linearised else ""
    return Kernel("mean_fields", f"block_j += Σ w_i P_j(τ_i) ΔΦ(τ_i) z(τ_i){along}.", body)
