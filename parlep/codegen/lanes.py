"""SIMD values: a few neighbouring points, real or complex, single or double, that act as one number.

Arithmetic on them writes LLVM instructions, so kernels are vectorised by construction. A complex value keeps its real
and imaginary parts in separate registers. As in NumPy, Python's numbers take the precision of the other operand, and
single meets double in double.
"""

from __future__ import annotations

import math
from typing import Any

from llvmlite import ir

SINGLE, DOUBLE = ir.FloatType(), ir.DoubleType()
INT32, INT64, BYTES = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()
_FUSE = ("contract",)  # multiply-adds, and no other liberty with rounding
_PI_HEAD = round(math.pi * 2**28) / 2**28  # short, so that its multiples are exact
_PARTS_OF_PI = _PI_HEAD, math.pi - _PI_HEAD, math.sin(math.pi)  # the sine is what math.pi lacks
_LARGEST_ANGLE = 1e6  # whose quarter turns those parts take out exactly enough
_INSTRUCTIONS = ("sqrt", "fabs", "floor", "ceil", "rint")  # the functions that need no call


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call a function of LLVM or of the C library."""
    function = builder.module.globals.get(name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(result, [each.type for each in arguments]), name)
    return builder.call(function, arguments)


def shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(INT32, len(picks)), picks))


def splat(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), None)
    return shuffle(builder, builder.insert_element(empty, scalar, INT32(0)), empty, [0] * width)


def suffix(vector: Any) -> str:
    """How LLVM's own functions name a vector type."""
    return f"v{vector.count}f{64 if vector.element == DOUBLE else 32}"


class Lanes:
    """`parts` holds one LLVM vector if the value is real, and two if it is complex."""

    def __init__(self, builder: Any, parts: list[Any]) -> None:
        self.builder, self.parts, self.vector = builder, parts, parts[0].type

    def _with(self, *parts: Any) -> Lanes:
        return Lanes(self.builder, list(parts))

    def constant(self, number: float) -> Lanes:
        return self._with(ir.Constant(self.vector, [float(number)] * self.vector.count))

    def to(self, precision: Any) -> Lanes:
        if precision == self.vector.element:
            return self
        convert = self.builder.fpext if precision == DOUBLE else self.builder.fptrunc
        return self._with(*(convert(part, ir.VectorType(precision, self.vector.count)) for part in self.parts))

    @property
    def real(self) -> Lanes:
        return self._with(self.parts[0])

    @property
    def imag(self) -> Lanes:
        return self._with(self.parts[1]) if len(self.parts) == 2 else self.constant(0)

    def __neg__(self) -> Lanes:
        return self._with(*(self.builder.fneg(part, flags=_FUSE) for part in self.parts))

    def __add__(self, other: Any) -> Lanes:
        a, b = (each.parts for each in alike(self, other))
        sums = [self.builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
        return self._with(*sums, *a[len(b) :], *b[len(a) :])

    def __sub__(self, other: Any) -> Lanes:
        return self + -other

    def __mul__(self, other: Any) -> Lanes:
        a, b = alike(self, other)
        if len(a.parts) == len(b.parts) == 2:
            return join(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
        return self._with(*(self.builder.fmul(x, y, flags=_FUSE) for x in a.parts for y in b.parts))

    def __truediv__(self, other: Any) -> Lanes:
        a, b = alike(self, other)
        if len(b.parts) == 2:
            return a * (conj(b) * (1.0 / dot(b, b)))
        return self._with(*(self.builder.fdiv(x, b.parts[0]) for x in a.parts))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> Lanes:
        return -self + other

    def __rtruediv__(self, other: float) -> Lanes:
        return self.constant(other) / self


def alike(*values: Any) -> list[Lanes]:
    """The values in one precision. At least one of them must be `Lanes`."""
    lanes = [each for each in values if isinstance(each, Lanes)]
    model = next((each for each in lanes if each.vector.element == DOUBLE), lanes[0])
    return [each.to(model.vector.element) if isinstance(each, Lanes) else model.constant(each) for each in values]


def compare(relation: str, a: Any, b: Any) -> Lanes:
    """One where the relation holds, and zero elsewhere."""
    a, b = alike(a, b)
    holds = a.builder.fcmp_ordered(relation, a.parts[0], b.parts[0])
    return Lanes(a.builder, [a.builder.select(holds, a.constant(1).parts[0], a.constant(0).parts[0])])


def where(condition: Any, a: Any, b: Any) -> Lanes:
    """Real a where the condition is not zero, else b."""
    condition, a, b = alike(condition, a, b)
    holds = a.builder.fcmp_ordered("!=", condition.parts[0], a.constant(0).parts[0])
    return Lanes(a.builder, [a.builder.select(holds, a.parts[0], b.parts[0])])


def join(real: Any, imaginary: Any) -> Lanes:
    """real + i imaginary."""
    a, b = alike(real, imaginary)
    return Lanes(a.builder, [a.parts[0], b.parts[0]])


def conj(a: Lanes) -> Lanes:
    return join(a.real, -a.imag)


def times_i(a: Lanes) -> Lanes:
    return join(-a.imag, a.real)


def dot(a: Lanes, b: Lanes) -> Lanes:
    """Re(conj(a) b)."""
    product = a.real * b.real
    return product + a.imag * b.imag if len(a.parts) == len(b.parts) == 2 else product


def reciprocal(a: Lanes) -> Lanes:
    """1/a for complex a, in one division."""
    return conj(a) * (1.0 / dot(a, a))


def apply(name: str, arguments: tuple[Any, ...]) -> Lanes:
    """The C library's function of real values: an instruction or a series if there is one, else lane by lane."""
    values = alike(*arguments)
    builder, vector = values[0].builder, values[0].vector
    if name in _INSTRUCTIONS:
        return Lanes(builder, [call(builder, f"llvm.{name}.{suffix(vector)}", vector, values[0].parts[0])])
    doubles = [each.to(DOUBLE) for each in values]
    result = _sine_or_cosine(name, doubles[0]) if name in ("sin", "cos") else _lane_by_lane(name, doubles)
    return result.to(vector.element)


def _lane_by_lane(name: str, doubles: list[Lanes]) -> Lanes:
    builder, vector = doubles[0].builder, doubles[0].vector
    result = ir.Constant(vector, None)
    for lane in map(INT32, range(vector.count)):
        scalars = [builder.extract_element(each.parts[0], lane) for each in doubles]
        result = builder.insert_element(result, call(builder, name, DOUBLE, *scalars), lane)
    return Lanes(builder, [result])


def _sine_or_cosine(name: str, angle: Lanes) -> Lanes:
    """By a series, but for the lanes whose angle is too large for that."""
    builder = angle.builder
    by_series, before = _taylor_sine(angle, lead=int(name == "cos")).parts[0], builder.block
    is_large = builder.fcmp_ordered(">", apply("fabs", (angle,)).parts[0], angle.constant(_LARGEST_ANGLE).parts[0])
    bits = ir.IntType(angle.vector.count)
    with builder.if_then(builder.icmp_unsigned("!=", builder.bitcast(is_large, bits), bits(0)), likely=False):
        mended, branch = builder.select(is_large, _lane_by_lane(name, [angle]).parts[0], by_series), builder.block
    result = builder.phi(angle.vector)
    result.add_incoming(by_series, before)
    result.add_incoming(mended, branch)
    return Lanes(builder, [result])


def _taylor_sine(angle: Lanes, lead: int) -> Lanes:
    """sin(angle + lead·π/2), once whole quarter turns are taken out."""
    quarters, rest = apply("rint", (angle * (2 / math.pi),)), angle
    for part in _PARTS_OF_PI:
        rest = rest - quarters * (part / 2)
    series = [(-1) ** (n // 2) / math.factorial(n) for n in range(18)]  # enough at ±π/4
    cosine, sine = _polynomial(series[::2], rest * rest), rest * _polynomial(series[1::2], rest * rest)
    halves = apply("floor", (0.5 * (quarters + lead),))
    sign = 1.0 - 2.0 * (halves - 2.0 * apply("floor", (0.5 * halves,)))
    return sign * where(quarters + lead - 2.0 * halves, cosine, sine)


def _polynomial(coefficients: list[float], x: Lanes) -> Lanes:
    """By Horner's rule. The constant comes first."""
    total = x.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = x * total + coefficient
    return total


def cis(angle: Lanes) -> Lanes:
    """exp(i angle), by a diagonal Padé approximant once whole turns are taken out. Its modulus is 1 to round-off."""
    rest = angle - apply("rint", (angle * (0.5 / math.pi),)) * (2 * math.pi)
    degree = 11 if angle.vector.element == DOUBLE else 7  # enough at ±π
    series = [(-1) ** (n // 2) * math.comb(degree, n) / math.perm(2 * degree, n) for n in range(degree + 1)]
    return _over_conjugate(_polynomial(series[::2], rest * rest), rest * _polynomial(series[1::2], rest * rest))


def pade_cis(angle: Lanes) -> Lanes:
    """`cis` by the approximant of degree 3, which is cheaper. It has modulus 1, and lags by angle⁷/10⁵."""
    square = angle * angle
    square = where(compare("<", square, 1e4), square, 1e4)  # keeps its powers within single precision
    return _over_conjugate(1.0 - 0.1 * square, angle * (0.5 - square * (1 / 120)))


def _over_conjugate(p: Lanes, q: Lanes) -> Lanes:
    """(p + iq)/(p - iq)."""
    factor = 2.0 * q / (p * p + q * q)
    return join(1.0 - q * factor, p * factor)


FUNCTIONS = {each.__name__: each for each in (where, join, conj, times_i, dot, reciprocal, apply, cis, pade_cis)}
"""What the source of a kernel may call."""
