"""The density scheme's sweeps in single precision: on the stages themselves, or on a correction to them."""

import math

import numpy as np

from parlep.base.workers import aligned
from parlep.codegen.passes import Kernel, Pass, nest
from parlep.integrators.crk import density_kernel, kernels
from parlep.integrators.crk.stages import Stages
from parlep.integrators.legendre import quadrature
from parlep.models.force import ForceSource
from parlep.models.spectral.model import SpectralModel
from parlep.models.spectral.solve import ModeSolve
from parlep.transforms.plan import spare_rows


class SingleStages(Stages):
    """A copy of the stage equations of `double`, with the fields times `factor` so that their mean size is near 1.

    Its transform works in the memory of the other's, so a pass of either destroys what the other has stored.
    """

    def __init__(self, model: SpectralModel, double: Stages) -> None:
        method = double.method
        state = aligned((len(double.state), *model.grid.local_shape), np.complex64)
        super().__init__(model, method, state, model.linear_part(method.X, method.G, single=True))
        self.double, self.factor = double, np.ones(())
        self.shift, self.mild = double.shift, double.mild
        source = aligned(self.state.shape, np.complex64)
        self.rows |= {"double_c": double.c, "source": source}
        double.rows |= {"single_state": self.state, "single_c": self.c, "source": source}

    def follow(self, size: float, with_source: bool) -> None:
        """Take over the step that `double` has begun. Sweeps on the stages themselves need its source λ ψ₀."""
        double, count = self.double, len(self.state)
        self.factor[...] = 2.0 ** -round(math.log2(double.scale / math.sqrt(math.prod(self.model.grid.shape))))
        self.volume[...] = self.factor**-2
        self.resize(size, double.points)
        self.use_drives(double.driven)
        assert self.linear.shift is not None
        self.linear.shift[:], self._has_integrals = double.linear.shift, False
        copy = [f"single_state[{f}] = factor * state[{f}]" for f in range(count)]
        if with_source:
            assert isinstance(double.linear, ModeSolve)
            double.linear.store_source()
            copy += [f"source[{f}] = factor * h * block[{f}]" for f in range(count)]
        kernel = Kernel("narrow", "Copies the state to single precision, and λ ψ₀ if the block holds it.", copy)
        double.visit(
            [double.bound(("narrow", with_source), lambda _: kernel, factor=self.factor)], with_source, rows=count
        )

    def widening(self) -> Pass:
        """A pass for `double`, which sets its c to this one."""
        body = [f"c[{row}] = (1.0 / factor) * single_c[{row}]" for row in range(len(self.c))]
        return self.double.bound(
            "widen", lambda source: Kernel("widen", "c ← that in single.", body), factor=self.factor
        )


class Corrections:
    """Sweeps on δ, where the stages are c + δ, and c and its residual r = Φ(c) - c come from double precision.

    A sweep moves δ by F (r + Φ(c + δ) - Φ(c) - δ). The difference is written out so that nothing large cancels, and
    its round-off is therefore relative to δ. r takes the place of the c of `single`, and δ lies in the half of
    the double transform's memory that the single one leaves free.
    """

    def __init__(self, single: SingleStages) -> None:
        self._single, self._double = single, single.double
        assert isinstance(single.linear, ModeSolve)
        single.rows["delta"] = self._double.rows["delta"] = spare_rows(single.linear.carrier, len(single.c))
        self._is_first, self._has_integrals = np.zeros((), np.int64), False

    def start(self, more: bool) -> float:
        """The first sweep, from the Φ(c) that the double carrier holds. Returns the 2-norm of its correction."""
        double = self._double
        residual = double.bound("residual", lambda source: _residual(source, double.s), factor=self._single.factor)
        double.norms = np.sqrt(double.team.sum(double.visit([residual], load=True)[0]))
        return self._correct(more, is_first=True)

    def sweep(self, more: bool) -> float:
        if not self._has_integrals:
            self._single.visit([self._integrals()], store=True)
        self._single.linear.solve(homogeneous=True)
        return self._correct(more, is_first=False)

    def adding(self) -> Pass:
        """A pass for `double`, which adds δ to its c."""
        body = [f"c[{row}] += (1.0 / factor) * delta[{row}]" for row in range(len(self._single.c))]
        return self._double.bound("add", lambda source: Kernel("add", "c += δ.", body), factor=self._single.factor)

    def _correct(self, more: bool, is_first: bool) -> float:
        single = self._single
        self._is_first[...], self._has_integrals = is_first, more
        tables = {"factor": single.factor, "mild": single.mild, "is_first": self._is_first}
        correct = single.bound("correct_delta", lambda source: _correct(source, single.s, single.rho), **tables)
        visits = [correct, self._integrals()] if more else [correct]
        moved, _, stiff = single.team.sum(single.visit(visits, load=not is_first, store=more)[0])
        single.mild[...] = not stiff
        return math.sqrt(moved) / float(single.factor)

    def _integrals(self) -> Pass:
        single = self._single
        rule = quadrature(single.s, single.points)
        return single.bound(
            ("differences", single.points),
            lambda source: density_kernel.differences(source, single.s, single.points),
            factor=single.factor,
            I=rule.integrals.astype(np.float32),
            wP=rule.projection.astype(np.float32),
        )


def _residual(source: ForceSource, s: int) -> Kernel:
    body = []
    for row in range(len(source.fields) * s):
        body += [f"x = c[{row}]", f"single_c[{row}] = factor * (block[{row}] - x)", f"sums[{row % s}] += dot(x, x)"]
    return Kernel("residual", "r ← block - c, in single; sums ← Σ|c_0|², Σ|c_1|², ...", body, s)


def _correct(source: ForceSource, s: int, rho: float) -> Kernel:
    """F needs no great accuracy, so the step's middle is taken from the first two stages."""
    body = [*kernels.load_state(source), "moved = spread(0.0)"]
    for f in source.fields:
        bend = f" - {3**0.5 / 4!r} * double_c[{f * s + 1}]" if s > 1 else ""
        body.append(f"u{f} = z{f} + narrow(factor * (0.5 * double_c[{f * s}]{bend}))")
    body += [*source.variables("u"), *source.terms("middle")]
    for f in source.fields:
        rows = dict(enumerate(range(f * s, f * s + s)))
        body += [f"r{j} = c[{row}]" for j, row in rows.items()]
        body += nest("if 1 - is_first:", [f"r{j} += block[{row}] - delta[{row}]" for j, row in rows.items()])
        body += [f"a = W{f}", *kernels.factor(s, rho), *(f"moved += dot(r{j}, r{j})" for j in rows)]
        body += nest("if is_first:", [f"delta[{row}] = r{j}" for j, row in rows.items()])
        body += nest("else:", [f"delta[{row}] += r{j}" for j, row in rows.items()])
    summary = "δ += F (r + block - δ), or at first δ ← F r; sums ← the square of that change, 0, the stiff points."
    return Kernel("correct", summary, [*body, "sums[0] += moved"], 3, serial=True)
