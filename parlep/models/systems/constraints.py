"""The constraints of a general system on a Fourier grid: a start that satisfies them, and how well a state does."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parlep.base.matrices import pseudo_inverse
from parlep.errors import InputError
from parlep.models import consistency
from parlep.models.systems.model import SystemModel
from parlep.models.systems.modes import SystemModes
from parlep.models.systems.pencil import wavenumber

NOTICE, LIMIT = 1e-7, 1e-3  # relative violations that are mended with a warning, and that are refused
RELUCTANCE = 1e-4  # the freedom to change of a given field that has a time derivative, beside that of the others


class Misfit(NamedTuple):
    """The largest residual of a condition relative to its terms, and the mode that holds most of it."""

    size: float
    place: str
    pinned: list[str]  # the fields that are pinned on that mode
    nyquist: list[str]  # the axes along which it is the Nyquist mode

    def refusal(self) -> InputError:
        if not self.nyquist:
            return consistency.no_solution(self.place, self.pinned)
        axis = self.nyquist[0]
        return InputError(
            f"initial: the system has no solution at the highest wavenumber along {axis} for this data, since the "
            f"derivative of {' and '.join(self.pinned)} cannot hold that mode; smooth the data, or make "
            f"grid.{axis}.points larger or odd"
        )


class Constraints:
    """Works on the spectra of the fields, followed by those of their rates if the `hidden` constraints count."""

    def __init__(self, model: SystemModel, modes: SystemModes, state: np.ndarray, time: float, hidden: bool) -> None:
        self._model, self._pencil, self._team, self._time = model, model.pencil, model.grid.team, time
        self._modes, self._transform = modes, modes.transform
        self._state, self._n, self._hidden = state, len(state), hidden
        self._spectra = self._transform.new_spectrum(self._n * (1 + self._hidden))
        self._transform.forward(state, self._spectra[: self._n])

    def complete(self, given: np.ndarray) -> None:
        """Solve for the missing fields; if that is not enough, for all without a time derivative; then for all."""
        before, still = self._state.copy(), ~self._pencil.M.any(axis=0)
        for attempt, free in enumerate((~given, ~given | still, np.ones_like(given))):
            if attempt != 1 or (given & still).any():
                self._solve(np.where(given & ~still, RELUCTANCE, 1.0) * free)
                misfit = self.misfit()
            if attempt == 1 and misfit.size > LIMIT and misfit.pinned:
                raise misfit.refusal()
            if not misfit.size > consistency.SOLVED:
                break
        if not misfit.size <= (LIMIT if misfit.pinned else consistency.SOLVED):
            raise InputError(consistency.UNSOLVED)
        changes = consistency.relative_changes(self._team, before, self._state) * given
        consistency.report(self._team, self._pencil.fields, changes, NOTICE, LIMIT)

    def _solve(self, freedom: np.ndarray) -> None:
        """Change each field in proportion to its freedom. Were all equally free, N would chase the rates."""
        pencil, free = self._pencil, freedom > 0
        if not (free.any() or self._hidden):
            return
        inverses = [
            pseudo_inverse(pencil.conditions(k, self._hidden) * pencil.kept(pins), pencil.unknowns(freedom, pins))
            for _, k, pins in self._modes
        ]

        def correction() -> np.ndarray:
            self._state[free] = self._transform.backward(self._spectra[: self._n])[free]
            residual, step = self._residual()[0], np.empty_like(self._spectra)
            for (lines, *_), inverse in zip(self._modes, inverses, strict=True):
                step[:, lines] = -_times(inverse, residual[:, lines])
            return step

        consistency.relax(self._team, self._spectra, correction, self._n)

    def _residual(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of each condition's residual, and the squared 2-norm of its pointwise term on this rank."""
        model, P, transform = self._model, self._pencil.kernel, self._transform
        forcing = model.forcing(self._state, self._time)
        if self._hidden:
            rates = transform.backward(self._spectra[self._n :])
            parts = [forcing, np.tensordot(P.T, model.forcing(self._state, self._time, rates), 1)]
        else:
            parts = [np.tensordot(P.T, forcing, 1)]
        residual = np.concatenate([transform.forward(-part, transform.new_spectrum(len(part))) for part in parts])
        sizes = _squares(residual)
        for lines, k, _ in self._modes:
            residual[:, lines] += _times(self._pencil.conditions(k, self._hidden), self._spectra[:, lines])
        return residual, sizes

    def _reach(self) -> np.ndarray:
        """The squared 2-norm that each pointwise term would have on this rank if nothing in it cancelled."""
        model, P = self._model, abs(self._pencil.kernel)
        reach = model.sensitivity(self._state, self._time, self._state)
        if self._hidden:
            rates = self._transform.backward(self._spectra[self._n :])
            parts = [*reach, *np.tensordot(P.T, model.sensitivity(self._state, self._time, rates), 1)]
        else:
            parts = list(np.tensordot(P.T, reach, 1))
        return math.prod(model.grid.shape) / 2 * _squares(parts)

    def misfit(self, of_equations: np.ndarray | None = None) -> Misfit:
        """That of the conditions; or, with the hidden ones counting, that of a residual of the equations themselves."""
        model, pencil, team = self._model, self._pencil, self._team
        residual, sizes = self._residual()
        residual = residual if of_equations is None else of_equations
        lowest = np.array([[2 * np.pi / (high - low) for low, high in model.grid.bounds]])
        terms = abs(pencil.conditions(lowest, self._hidden)[0]) ** 2 @ _squares(self._spectra)
        scales = team.sum(sizes + terms + self._reach())[: len(residual)] + 1e-300
        squares = abs(residual) ** 2 / scales[:, None, None]
        by_mode = squares.sum(axis=0)
        at = np.unravel_index(by_mode.argmax(), by_mode.shape)
        indices = [np.broadcast_to(modes, by_mode.shape)[at] for modes in self._transform.mode_indices()]
        mine = Misfit(
            float(np.sqrt(team.sum(squares.sum(axis=(1, 2))).max())),
            wavenumber(np.array([k[at] for k in self._modes.k])),
            [name for name, pin in zip(pencil.fields, self._modes.pins[at], strict=True) if pin],
            [axis for axis, i, n in zip(model.grid.axes, indices, model.grid.shape, strict=True) if 2 * i == n],
        )
        return team.best(by_mode[at], mine)


def _times(matrices: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Each mode's matrix times its vector."""
    return np.einsum("mab,bm->am", matrices, spectra.reshape(len(spectra), -1)).reshape(-1, *spectra.shape[1:])


def _squares(spectra: Iterable[np.ndarray]) -> np.ndarray:
    return np.array([np.vdot(each, each).real for each in spectra])
