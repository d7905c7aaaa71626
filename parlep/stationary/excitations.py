"""Bogoliubov modes: the small oscillations about a stationary state, and its instabilities."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.equations.nls import NLS
from parlep.errors import InputError
from parlep.models.start import Total
from parlep.space.grid import Grid
from parlep.space.state import State
from parlep.stationary.charges import HeldCharges
from parlep.stationary.guesses import white_noise
from parlep.stationary.landscape import Landscape
from parlep.stationary.linearised import Linearised
from parlep.stationary.result import GroundState
from parlep.stationary.ritz import Ritz
from parlep.stationary.search import check_kinds, check_memory, landscape
from parlep.stationary.subspace import BlockIteration, Subspace, spare_modes
from parlep.storage.modes import mode_dataset
from parlep.storage.snapshots import write_snapshot

MOST_MODES = 500
_OTHER_COPIES = 24  # of the fields, besides the subspace: the state, its preconditioners and the transform
_STATIONARY = 1e-4  # the largest residual, in units of the landscape's scale, of a state that can be said to have modes


class Modes:
    """Mode j of the state ψ is exp(-iμt/ħ) [ψ + u exp(-iωt) + v* exp(iω*t)], ω = frequencies[j] + i growth_rates[j].

    `u[j]` and `v[j]` hold this rank's block of each field. Stable modes are orthonormal in ∫ (|u|² - |v|²), so a
    negative frequency is a negative energy. That norm vanishes for an unstable mode, which has ∫ (|u|² + |v|²) = 1.
    `zero_modes` counts those left out: one for each conserved charge, and any others that lie below `resolution`.
    """

    def __init__(
        self, ground: GroundState, omegas: np.ndarray, u: np.ndarray, v: np.ndarray, details: dict[str, Any]
    ) -> None:
        self.ground, self.frequencies, self.growth_rates = ground, omegas.real + 0.0, omegas.imag + 0.0
        self.u, self.v = ([State(ground.grid, tuple(ground), each) for each in part] for part in (u, v))
        self.zero_modes, self.resolution = details["zero_modes"], details["resolution"]
        self.iterations, self.warnings = details["iterations"], details["warnings"]

    def __len__(self) -> int:
        return len(self.frequencies)

    def __repr__(self) -> str:
        return f"Modes(frequencies={self.frequencies.tolist()}, growth_rates={self.growth_rates.tolist()})"

    def summary(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        ground = {name: getattr(self.ground, name) for name in ("energy", "chemical_potential", "residual")}
        own = {name: getattr(self, name) for name in ("zero_modes", "resolution", "iterations", "warnings")}
        return {"frequencies": self.frequencies.tolist(), "growth_rates": self.growth_rates.tolist()} | ground | own

    def excite(self, mode: int, amplitude: float = 0.01) -> State:
        """The state plus one mode, whose norm is `amplitude` times the state's. It can start a run. Collective."""
        mode = checks.count(mode, "mode", 0, len(self) - 1)
        return excited(self.ground, self.u[mode], self.v[mode], checks.positive(amplitude, "amplitude"))

    def save(self, path: str | Path, case: str | None = None) -> None:
        """Write the state as `GroundState.save` does, with the frequencies, the growth rates and each u and v."""
        arrays = dict(self.ground) | {"frequencies": self.frequencies, "growth_rates": self.growth_rates}
        for part, states in {"u": self.u, "v": self.v}.items():
            arrays |= {mode_dataset(j, part, name): each[name] for j, each in enumerate(states) for name in each}
        attributes = self.ground.attributes(case) | {"zero_modes": self.zero_modes, "resolution": self.resolution}
        write_snapshot(Path(path).expanduser(), self.ground.grid, arrays, attributes)


def excited(ground: State, u: Mapping[str, np.ndarray], v: Mapping[str, np.ndarray], amplitude: float) -> State:
    psi, change = np.array([*ground.values()]), np.array([u[name] + v[name].conj() for name in ground])
    charge, norm = (ground.grid.integrate((abs(each) ** 2).sum(axis=0)) for each in (psi, change))
    return State(ground.grid, tuple(ground), psi + amplitude * math.sqrt(charge / norm) * change)


def modes(
    ground: GroundState, count: int = 10, *, tolerance: float = 1e-6, max_iterations: int = 1000, threads: int = 1
) -> Modes:
    """The `count` lowest Bogoliubov modes of what `ground_state` found, in the order of their frequencies. Collective.

    Zero modes are left out. Unstable ones are taken first, from the fastest. `tolerance` bounds each mode's relative
    residual; the error of its frequency is about the square of that.
    """
    if not isinstance(ground, GroundState):
        raise InputError(f"modes: needs the result of parlep.ground_state, not {ground!r:.60}")
    grid, equation = check_kinds(ground.grid, ground.equation)
    check_count(count, grid, equation)
    tolerance = checks.positive(tolerance, "tolerance")
    most, threads = checks.count(max_iterations, "max_iterations", 1, 10**6), checks.count(threads, "threads", 1, 1024)
    with np.errstate(all="ignore"):
        land = landscape(grid, equation, ground, Total(ground.charge) if ground.holds_total else None, "auto", threads)
    _require_stationary(land)
    operator = Linearised(land)
    iteration = BlockIteration(operator, count, tolerance, lambda copies: _reserve(grid, equation, copies))
    found = iteration.run(most)
    chosen = sorted([mode for mode in found if mode.counts][:count], key=_place(iteration.zero))
    u, v = _amplitudes(operator, iteration.space, _orthogonal(chosen, iteration.space.J))
    # A symmetry's mode is a double root, which round-off makes one conjugate pair or two real roots.
    zeros = len(operator.charged) + (sum(len(mode.columns) for mode in found if mode.is_zero) + 1) // 2
    details = {"zero_modes": zeros, "resolution": iteration.zero / equation.hbar, "iterations": iteration.iterations}
    warnings = _unresolved(land, u, v)
    if left_out := [key for key in ("damping", "loss") if key in equation.meaning()]:
        warnings.append(f"the modes are those of the energy, without equation.{' and equation.'.join(left_out)}")
    for message in warnings:
        grid.team.warn(message)
    omegas = np.array([1j * mode.sigma for mode in chosen]) / equation.hbar
    return Modes(ground, omegas, u, v, details | {"warnings": ground.warnings + warnings})


def check_count(count: int, grid: Grid, equation: NLS, key: str = "count") -> None:
    """Refuse more modes than the grid has, or than there is memory for."""
    checks.count(count, key, 1, min(MOST_MODES, max((math.prod(grid.shape) - 1) * len(equation.fields), 1)))
    _reserve(grid, equation, 14 * (count + spare_modes(count)))


def _reserve(grid: Grid, equation: NLS, copies: int) -> None:
    check_memory(grid, equation, copies + _OTHER_COPIES, "ask for fewer modes, or use more nodes or fewer points")


def _require_stationary(land: Landscape) -> None:
    conserved = HeldCharges(land.model.equation.conserved_charges, land.held.target)
    if not all(map(conserved.holds, land.held.rows)):
        raise InputError(
            "initial.normalize_total: the equation does not conserve the total charge, so this state does not stand "
            "still and has no modes; use normalize"
        )
    if not (land.here.size <= _STATIONARY * land.scale).all():
        raise InputError(
            f"modes: the state is not stationary, with a residual of {land.residual:.1e}; search for it with a "
            "smaller solver.tolerance"
        )


def _place(zero: float) -> Callable[[Ritz], tuple[float, float]]:
    """Sorts by frequency, and modes that only grow from the fastest."""
    return lambda mode: (-mode.sigma.imag if abs(mode.sigma.imag) > zero else 0.0, -mode.sigma.real)


def _orthogonal(chosen: list[Ritz], J: np.ndarray) -> list[Ritz]:
    """Make the copies of a repeated frequency orthogonal. Other stable modes are so already."""
    done: list[Ritz] = []
    for mode in chosen:
        z, form = mode.z, np.eye(len(J)) if mode.sigma.real else J
        for other in done:
            if abs(other.sigma - mode.sigma) < 1e-9 * abs(mode.sigma):
                z = z - other.z * (other.z.conj() @ form @ z) / (other.z.conj() @ form @ other.z)
        done.append(mode._replace(z=z))
    return done


def _amplitudes(operator: Linearised, space: Subspace, chosen: list[Ritz]) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's u and v, turned in phase so that its change of the density is largest at t = 0."""
    land, team = operator.land, operator.team
    u, v = (np.empty((len(chosen), *operator.shape), complex) for _ in range(2))
    noise = white_noise(land, 0, np.empty_like(land.psi))
    for j, mode in enumerate(chosen):
        parts = space.states(np.transpose([mode.z.real, mode.z.imag]))
        # The phases that were projected out follow from the rest: θ_t = -Re ⟨φ, Lδ⟩.
        images = np.array([operator.apply(part, np.empty_like(part)) for part in parts])
        angles = -operator.overlaps(operator.charged, images) @ [1, 1j] / mode.sigma
        p, q = parts + 1j * np.tensordot([angles.real, angles.imag], operator.charged, 1)
        u[j], v[j] = p + 1j * q, (p - 1j * q).conj()
        sign = 1 if mode.sigma.real else -1
        factor = complex(land.dot(u[j], u[j]).sum() + sign * land.dot(v[j], v[j]).sum()) ** -0.5
        if mode.sigma.imag:
            square = ((land.psi.conj() * u[j] + land.psi * v[j]) ** 2).sum()
            factor *= np.exp(-0.5j * np.angle(team.sum([square.real, square.imag]) @ [1, 1j]))
        factor *= math.copysign(1, land.dot(noise, factor * u[j]).sum())
        u[j] *= factor
        v[j] *= factor
    return u, v


def _unresolved(land: Landscape, u: np.ndarray, v: np.ndarray) -> list[str]:
    """High modes have finer ripples than the state, and reach further out."""
    own = land.concerns(land.psi)
    found: dict[str, str] = {}
    for j in reversed(range(len(u))):
        for part in (u[j], v[j]):
            if land.dot(part, part).sum() > 1e-6:
                concerns = land.concerns(part)
                found |= {kind: f"in mode {j} and perhaps above, {text}" for kind, text in concerns.items()}
    return [text for kind, text in found.items() if kind not in own]
