"""The two exact flows of the Schrödinger family: a kick by the pointwise part, and a drift by the symbol."""

from collections.abc import Callable, Sequence

import numpy as np

from parlep.codegen.passes import Kernel, Pass
from parlep.models.force import Force, ForceSource
from parlep.models.single_force import source_for
from parlep.models.spectral.modes import Modes

Bind = Callable[..., Pass]
"""bind(kernel, source, **tables) gives a pass on the grid that has the rows `state` and `c`, and the force's own."""


class Flows:
    """Moves the fields that the transform holds. Times are fractions of the table `h`, which is the step over hbar.

    The symbol is raised by the table `shift`. `c` has so many `stages` for each field. With a `cut_off` the flows
    serve for a guess: their phases are approximate, and each kick also divides the fields by 1 + (hW/cut_off)⁸.
    """

    def __init__(
        self, force: Force, modes: Modes, bind: Bind, h: np.ndarray, shift: np.ndarray, stages: int, cut_off: float = 0
    ) -> None:
        self._cut_off = cut_off
        self._transform, self._fields = modes.transform, len(modes.rows)
        self._force, self._bind, self._stages = force, bind, stages
        self._before, self._after, self._span = np.zeros(()), np.zeros(()), np.zeros(())
        self._node, self._stage = np.zeros((), np.int64), np.zeros((), np.int64)
        self._drift = modes.bind(
            _drift(modes.rows, "pade_cis" if cut_off else "cis"), h=h, shift=shift, span=self._span
        )
        self._kicks: dict[tuple[str, bool, bool], Pass] = {}

    def drift(self, span: float) -> None:
        self._span[...] = span
        self._transform.spectral([self._drift], self._fields)

    def kick(
        self,
        before: float,
        after: float,
        node: int = 0,
        *,
        first: bool = False,
        stage: int | None = None,
        from_c: bool = False,
    ) -> None:
        """Kick for the time `before`, put the change since the start into that `stage` of c, and kick for `after`.

        The `first` kick starts from the state, and one `from_c` from fields that have been put in that stage of c. If
        no time comes `after`, the fields are not sent on. Coefficients that depend on t are taken at the `node`.
        """
        origin = "state" if first else "c" if from_c else "block"
        variant = origin, stage is not None, after != 0
        if variant not in self._kicks:
            source = source_for(self._force, self._transform.dtype)
            tables = {"before": self._before, "after": self._after, "node": self._node, "stage": self._stage}
            self._kicks[variant] = self._bind(_kick(source, self._stages, self._cut_off, *variant), source, **tables)
        self._before[...], self._after[...], self._node[...], self._stage[...] = before, after, node, stage or 0
        self._transform.physical([self._kicks[variant]], self._fields, load=origin == "block", store=after != 0)


def _kick(source: ForceSource, s: int, cut_off: float, origin: str, keeps: bool, goes_on: bool) -> Kernel:
    body = [f"u{f} = c[{f * s} + stage]" if origin == "c" else f"u{f} = {origin}[{f}]" for f in source.fields]
    body += [*source.coefficients(), *source.variables("u"), *source.terms("node")]
    cis = "pade_cis" if cut_off else "cis"
    for f in source.fields:
        body.append(f"angle = -W{f}" if source.single else f"angle = -h * W{f}")
        if cut_off:
            body += [f"y = {1 / cut_off!r} * angle", "y *= y", "y *= y", f"u{f} *= 1.0 / (1.0 + y * y)"]
        if keeps:
            body += [f"u{f} *= {cis}(narrow(before) * angle)", f"c[{f * s} + stage] = u{f} - state[{f}]"]
        if goes_on:
            body.append(f"block[{f}] = u{f} * {cis}(narrow({'after' if keeps else 'before + after'}) * angle)")
    return Kernel(
        "kick", "Each field turns by exp(-iWt), which leaves the densities and so W as they are.", body, serial=True
    )


def _drift(rows: Sequence[int], cis: str) -> Kernel:
    body = [f"block[{f}] *= {cis}(narrow(-h * span * (symbol[{row}] + shift[{f}])))" for f, row in enumerate(rows)]
    return Kernel("drift", "Each mode turns by exp(-iλt).", body, serial=True)
