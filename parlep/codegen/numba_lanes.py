"""SIMD values for Numba: WIDTH neighbouring grid points, real or complex, that act as one number.

Kernels are written in these, so they are vectorised by construction and not at the optimiser's pleasure. A complex
value keeps its real and imaginary parts in separate registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_CPU = binding.get_host_cpu_features()
WIDTH = 8 if _CPU.get("avx") else 4  # two registers, short of AVX-512: the kernels' long chains then overlap
# The point that each lane holds. AVX separates real from imaginary parts fastest if the middle two of four swap.
_POINTS = [0, 2, 1, 3, 4, 6, 5, 7] if _CPU.get("avx") and not _CPU.get("avx512f") else list(range(WIDTH))

_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_AHEAD = 1024  # bytes to prefetch: a kernel reads more rows at once than the hardware follows well
_FUSE = ("contract",)  # multiply-adds, and no other liberty with rounding


class Lanes(types.Type):
    """The Numba type of WIDTH numbers with one part (real) or two (complex)."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Lanes{parts}")


@register_model(Lanes)
class _Registers(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_VECTOR, lanes.parts))


REAL, COMPLEX = Lanes(1), Lanes(2)


def _indices(values: Any) -> ir.Constant:
    return ir.Constant(ir.VectorType(_INT, len(values)), list(values))


def _splat(builder: Any, value: Any, width: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INT(0)), empty, _indices([0] * width))


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, Lanes):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    return [_splat(builder, context.cast(builder, value, kind, types.float64))]


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lower(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Numba's code generator for `emit`, which maps the parts of each argument to the parts of the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True)]
        return cgutils.pack_array(builder, emit(builder, *parts))

    return generate


def _operator(symbol: Any, emit: Callable[..., list[Any]]) -> None:
    @type_callable(symbol)
    def typing(context: Any) -> Any:
        def result(a: Any, b: Any) -> Lanes | None:
            lanes = [kind for kind in (a, b) if isinstance(kind, Lanes)]
            return max(lanes, key=lambda kind: kind.parts, default=None)

        return result

    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *pair)(_lower(emit))


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    return terms if len(terms) < 4 else _add(builder, terms[:2], [builder.fneg(terms[3]), terms[2]])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (real,) = b
    return [builder.fdiv(x, real) for x in a]


def _compare(relation: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.uitofp(builder.fcmp_ordered(relation, a[0], b[0]), _VECTOR)]


for _symbols, _emit in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub,), _subtract),
    ((operator.mul,), _multiply),
    ((operator.truediv,), _divide),
    ((operator.lt,), _compare("<")),
    ((operator.le,), _compare("<=")),
    ((operator.eq,), _compare("==")),
):
    for _symbol in _symbols:
        _operator(_symbol, _emit)


def _dot(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [[builder.fmul(x, y, flags=_FUSE)] for x, y in zip(a, b, strict=True)]
    return _add(builder, *terms) if len(terms) > 1 else terms[0]


@intrinsic
def spread(typing: Any, a: Any) -> Any:
    """A number in every lane."""
    return (a if isinstance(a, Lanes) else REAL)(a), _lower(lambda builder, a: a)


@intrinsic
def join(typing: Any, real: Any, imaginary: Any) -> Any:
    """real + i imaginary."""
    return COMPLEX(real, imaginary), _lower(lambda builder, a, b: a + b)


@intrinsic
def times_i(typing: Any, a: Any) -> Any:
    return COMPLEX(a), _lower(lambda builder, a: [builder.fneg(a[1]), a[0]])


@intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    """Re(conj(a) b)."""
    return REAL(a, b), _lower(_dot)


@intrinsic
def reciprocal(typing: Any, a: Any) -> Any:
    """1/a for complex a, in one division."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        scale = builder.fdiv(ir.Constant(_VECTOR, 1.0), _dot(builder, a, a)[0])
        return _multiply(builder, [a[0], builder.fneg(a[1])], [scale])

    return COMPLEX(a), _lower(emit)


@intrinsic
def where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    """a where the condition is not zero, else b. Comparisons give one or zero."""

    def emit(builder: Any, condition: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(builder.fcmp_ordered("!=", condition[0], ir.Constant(_VECTOR, 0.0)), a[0], b[0])]

    return REAL(condition, a, b), _lower(emit)


@intrinsic(prefer_literal=True)
def apply(typing: Any, name: Any, arguments: Any) -> Any:
    """The C library's function `name` of a tuple of real values: one instruction if there is one, else lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        vectors = [_unpack(context, builder, *pair)[0] for pair in given]
        function, result = name.literal_value, ir.Constant(_VECTOR, None)
        if function in ("sqrt", "fabs", "floor", "ceil"):
            result = _call(builder, f"llvm.{function}.v{WIDTH}f64", _VECTOR, *vectors)
        else:
            for lane in map(_INT, range(WIDTH)):
                scalars = [builder.extract_element(vector, lane) for vector in vectors]
                result = builder.insert_element(result, _call(builder, function, _DOUBLE, *scalars), lane)
        return cgutils.pack_array(builder, [result])

    return REAL(name, arguments), generate


def _mask(builder: Any, left: Any, points: list[int]) -> Any:
    """True for those of the points that are among the first `left`."""
    numbers = ir.Constant(ir.VectorType(left.type, len(points)), points)
    return builder.icmp_signed("<", numbers, _splat(builder, left, len(points)))


def _memory_mask(builder: Any, left: Any, parts: int) -> Any:
    return _mask(builder, left, [i // parts for i in range(WIDTH * parts)])


@intrinsic
def live(typing: Any, a: Any, left: Any) -> Any:
    """A real value with the lanes past the first `left` set to zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept = builder.select(_mask(builder, values[1], _POINTS), builder.extract_value(values[0], 0), _VECTOR(None))
        return cgutils.pack_array(builder, [kept])

    return REAL(a, types.intp), generate


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum over the lanes of a real value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        return _call(builder, f"llvm.vector.reduce.fadd.v{WIDTH}f64", _DOUBLE, _DOUBLE(0), vector)

    return types.float64(a), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, at: Any) -> tuple[Any, int]:
    parts = 2 if isinstance(kind.dtype, types.Complex) else 1
    fields = context.make_array(kind)(context, builder, array)
    offset = builder.mul(row, builder.extract_value(fields.strides, 0))
    offset = builder.add(offset, builder.mul(at, at.type(8 * parts)))
    address = builder.gep(builder.bitcast(fields.data, ir.IntType(8).as_pointer()), [offset])
    return builder.bitcast(address, ir.VectorType(_DOUBLE, WIDTH * parts).as_pointer()), parts


@intrinsic
def load(typing: Any, array: Any, row: Any, at: Any, left: Any) -> Any:
    """array[row, at:at + WIDTH] of an array with contiguous rows; no more than `left` points are touched."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, parts = _address(context, builder, array, *values[:3])
        whole = ir.VectorType(_DOUBLE, WIDTH * parts)
        for line in range(0, 8 * whole.count, 64):
            ahead = builder.gep(builder.bitcast(address, ir.IntType(8).as_pointer()), [_INT(_AHEAD + line)])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, _INT(0), _INT(3), _INT(1))
        name, mask = f"llvm.masked.load.v{whole.count}f64.p0", _memory_mask(builder, values[3], parts)
        data = _call(builder, name, whole, address, _INT(8), mask, whole(None))
        split = [_indices([point * parts + part for point in _POINTS]) for part in range(parts)]
        return cgutils.pack_array(builder, [builder.shuffle_vector(data, data, order) for order in split])

    kind = COMPLEX if isinstance(array.dtype, types.Complex) else REAL
    return kind(array, types.intp, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, at: Any, left: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, parts = _address(context, builder, array, *values[:3])
        vectors = _unpack(context, builder, value, values[4])
        order = _indices([_POINTS.index(point) + part * WIDTH for point in range(WIDTH) for part in range(parts)])
        data = builder.shuffle_vector(vectors[0], vectors[parts - 1], order)
        name = f"llvm.masked.store.v{WIDTH * parts}f64.p0"
        # Before AVX-512, a masked store costs as much as a dozen plain ones.
        with builder.if_else(builder.icmp_signed(">=", values[3], values[3].type(WIDTH)), likely=True) as (whole, rest):
            with whole:
                builder.store(data, address, align=8)
            with rest:
                _call(builder, name, ir.VoidType(), data, address, _INT(8), _memory_mask(builder, values[3], parts))

    return types.none(array, types.intp, types.intp, types.intp, value), generate
