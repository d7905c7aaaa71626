"""The constraints of a general system on a Fourier grid: a start that satisfies them, and how well a state does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parlep.equations import consistency
from parlep.equations.matrices import pseudo_inverse
from parlep.equations.systems.pencil import wavenumber
from parlep.errors import InputError

if TYPE_CHECKING:
    from parlep.equations.systems.fourier import FourierSystem

NOTICE, LIMIT = 1e-7, 1e-3  # relative violations that are mended with a warning, and that are refused


class Constraints:
    """Works on the spectra of the fields, followed by those of their rates if the `hidden` constraints count."""

    def __init__(self, model: FourierSystem, state: np.ndarray, time: float, hidden: bool) -> None:
        self._model, self._pencil, self._team, self._time = model, model.pencil, model.grid.team, time
        self._state, self._n, self._hidden = state, len(state), hidden
        self._spectra = model.transform.new_spectrum(self._n * (1 + self._hidden))
        model.transform.forward(state, self._spectra[: self._n])

    def complete(self, given: np.ndarray) -> None:
        """Solve for the missing fields; if that is not enough, for all without a time derivative; then for all."""
        before, still = self._state.copy(), ~self._pencil.M.any(axis=0)
        for free in (~given, ~given | still, np.ones_like(given)):
            self._solve(free)
            misfit, k, pinned = self.misfit()
            if misfit > LIMIT and pinned and (free >= still).all():
                raise consistency.no_solution(wavenumber(k), pinned)
            if not misfit > consistency.SOLVED:
                break
        if not misfit <= (LIMIT if pinned else consistency.SOLVED):
            raise InputError(consistency.UNSOLVED)
        changes = consistency.relative_changes(self._team, before, self._state) * given
        consistency.report(self._team, self._pencil.fields, changes, NOTICE, LIMIT)

    def _solve(self, free: np.ndarray) -> None:
        model, pencil = self._model, self._pencil
        if not (free.any() or self._hidden):
            return
        inverses = [
            pseudo_inverse(pencil.conditions(k, self._hidden) * (unknowns := pencil.unknowns(free, pins))) * unknowns.mT
            for _, k, pins in model.modes()
        ]

        def correction() -> np.ndarray:
            self._state[free] = model.transform.backward(self._spectra[: self._n])[free]
            residual, step = self._residual()[0], np.empty_like(self._spectra)
            for (lines, *_), inverse in zip(model.modes(), inverses, strict=True):
                step[:, lines] = -_times(inverse, residual[:, lines])
            return step

        consistency.relax(self._team, self._spectra, correction, self._n)

    def _residual(self) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of each condition's residual, and the squared 2-norm of its pointwise term on this rank."""
        model, P, transform = self._model, self._pencil.kernel, self._model.transform
        forcing = model.forcing(self._state, self._time)
        if self._hidden:
            rates = transform.backward(self._spectra[self._n :])
            parts = [forcing, np.tensordot(P.T, model.forcing(self._state, self._time, rates), 1)]
        else:
            parts = [np.tensordot(P.T, forcing, 1)]
        residual = np.concatenate([transform.forward(-part, transform.new_spectrum(len(part))) for part in parts])
        sizes = _squares(residual)
        for lines, k, _ in model.modes():
            residual[:, lines] += _times(self._pencil.conditions(k, self._hidden), self._spectra[:, lines])
        return residual, sizes

    def misfit(self) -> tuple[float, np.ndarray, list[str]]:
        """The largest residual of a condition relative to its terms; the worst mode, and the fields pinned on it."""
        model, pencil, team = self._model, self._pencil, self._team
        residual, sizes = self._residual()
        lowest = np.array([[2 * np.pi / (high - low) for low, high in model.grid.bounds]])
        terms = abs(pencil.conditions(lowest, self._hidden)[0]) ** 2 @ _squares(self._spectra)
        scales = team.sum(sizes + terms) + 1e-300
        squares = abs(residual) ** 2 / scales[:, None, None]
        by_mode = squares.sum(axis=0)
        line, mode = np.unravel_index(by_mode.argmax(), by_mode.shape)
        pinned = [name for name, pin in zip(pencil.fields, model.pins[line, mode], strict=True) if pin]
        mine = by_mode[line, mode], model.wave_vectors(slice(line, line + 1))[mode], pinned
        worst = max(team.allgather(mine), key=lambda each: each[0])
        return float(np.sqrt(team.sum(squares.sum(axis=(1, 2))).max())), *worst[1:]


def _times(matrices: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Each mode's matrix times its vector."""
    return np.einsum("mab,bm->am", matrices, spectra.reshape(len(spectra), -1)).reshape(-1, *spectra.shape[1:])


def _squares(spectra: np.ndarray) -> np.ndarray:
    return np.array([np.vdot(each, each).real for each in spectra])
