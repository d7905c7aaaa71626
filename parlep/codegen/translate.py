"""The source of a kernel as an LLVM module. That source is parlep's own, and is translated, never run.

A kernel is a Python function that says what happens at one point; the loop over the points is added here.

- `block[row]` is the point's value in the piece that a transform lends. Other arrays of rows are indexed alike.
- A table's entry, `I[q, 0]`, or a table without axes, `h`, is a number that all points share.
- `point` is the index of the first of the points that are worked on together. `run(I, q, 0)` gives them one entry each.
- `sums[0] += value` adds up over the points. `tally(first, bins, octaves, key, value)` makes a histogram in them.
- There are assignments, `for` over a `range`, `if` on an integer, the functions of `lanes.py`, and `spread(x)` for a
  plain number as a value, `wide(x)` for double precision, `narrow(x)` for that of the block, and `scratch(n)`.
"""

import ast
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from parlep.codegen.jit import cpu_features
from parlep.codegen.lanes import BYTES, DOUBLE, FUNCTIONS, INT32, INT64, Lanes, call, compare
from parlep.codegen.memory import Rows, Scratch, Sums, Table, Window, argument, integer, precision_of

SIGNATURE = ir.FunctionType(ir.VoidType(), [INT64.as_pointer(), BYTES, INT64, INT64, INT64, DOUBLE.as_pointer()])
"""kernel(arguments, block, bytes from one row of the block to the next, start, count, sums)."""

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_INTEGER_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.FloorDiv: "udiv"}
_FLUSH_TO_ZERO = 0x8040  # the bits of x86's control register, for results and for operands
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "=="}


class Types(NamedTuple):
    """All that the machine code depends on, besides the source."""

    block: np.dtype
    width: int
    ragged: bool  # whether a block may end within a vector
    rows: tuple[tuple[str, np.dtype], ...]
    tables: tuple[tuple[str, np.dtype, tuple[int, ...]], ...]

    def key(self) -> str:
        """Like `repr`, which takes longer to name the dtypes than a small pass takes to run."""
        rows = [(name, dtype.str) for name, dtype in self.rows]
        tables = [(name, dtype.str, shape) for name, dtype, shape in self.tables]
        return f"{self.block.str} {self.width} {self.ragged} {rows} {tables}"


def translate(source: str, types: Types) -> ir.Module:
    """A module with the one function `kernel`."""
    module = ir.Module()
    function = ir.Function(module, SIGNATURE, "kernel")
    arguments, block, stride, start, count, out = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    words = [argument(builder, arguments, i, i % 2 == 0) for i in range(2 * len(types.rows))]
    addresses = [argument(builder, arguments, len(words) + i, True) for i in range(len(types.tables))]
    with _flushing(builder, types.block), _loop(builder, INT64(0), count, types.width) as i:
        window = Window(builder, types.block, types.width, builder.sub(count, i) if types.ragged else None)
        names: dict[str, Any] = {"block": Rows(window, types.block, block, stride, i, False)}
        names["sums"], names["point"] = Sums(window, out), builder.add(start, i)
        for (name, dtype), base, row_stride in zip(types.rows, words[::2], words[1::2], strict=True):
            names[name] = Rows(window, dtype, base, row_stride, names["point"], True)
        for (name, dtype, shape), base in zip(types.tables, addresses, strict=True):
            names[name] = Table(window, dtype, shape, base)
        definition: Any = ast.parse(source).body[0]
        _Translator(window, precision_of(types.block), names).run(definition.body)
    names["sums"].hand_over()
    builder.ret_void()
    return module


@contextmanager
def _flushing(builder: Any, block: np.dtype) -> Iterator[None]:
    """In single precision a cloud's tails are subnormal numbers, on which x86 is slow. They count as zero."""
    if precision_of(block) == DOUBLE or "sse2" not in cpu_features():
        yield
        return
    before, during = builder.alloca(INT32), builder.alloca(INT32)
    call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), before)
    builder.store(builder.or_(builder.load(before), INT32(_FLUSH_TO_ZERO)), during)
    call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), during)
    yield
    call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), before)


@contextmanager
def _loop(builder: Any, start: Any, stop: Any, step: int) -> Iterator[Any]:
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INT64)
    index.add_incoming(start, before)
    builder.cbranch(builder.icmp_signed("<" if step > 0 else ">", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INT64(step)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


class _Translator:
    """A name that is assigned a value lives on the stack, from where LLVM moves it into registers."""

    def __init__(self, window: Window, precision: Any, names: dict[str, Any]) -> None:
        self._builder, self._names = window.builder, names
        self._slots: dict[tuple[str, str, int], list[Any]] = {}
        vector = ir.VectorType(precision, window.width)
        zero = Lanes(self._builder, [vector(None)])

        def lanes(value: Any) -> Lanes:
            return value if isinstance(value, Lanes) else zero.constant(value)

        self._functions: dict[str, Callable[..., Any]] = FUNCTIONS | {
            "len": len,
            "run": Table.run,
            "spread": lanes,
            "wide": lambda value: lanes(value).to(DOUBLE),
            "narrow": lambda value: lanes(value).to(precision),
            "scratch": lambda length: Scratch(self._builder, vector, length),
        }

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Expr(ast.Constant()):
                    pass  # the docstring
                case ast.Expr(ast.Call(ast.Name("tally"), arguments)):
                    self._names["sums"].tally(*map(self._value, arguments))
                case ast.Assign([target], value):
                    self._assign(target, self._value(value))
                case ast.AugAssign(ast.Subscript(ast.Name("sums"), index), ast.Add(), value):
                    self._names["sums"].add(self._value(index), self._value(value))
                case ast.AugAssign(target, sign, value):
                    self._assign(target, self._value(ast.BinOp(target, sign, value)))
                case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body):
                    self._repeat(name, [self._value(limit) for limit in limits], body)
                case ast.If(test, body, otherwise):
                    holds = self._builder.icmp_signed("!=", integer(self._value(test)), INT64(0))
                    with self._builder.if_else(holds) as branches:
                        for branch, part in zip(branches, (body, otherwise), strict=True):
                            with branch:
                                self.run(part)
                case _:
                    raise SyntaxError(f"a kernel cannot hold: {ast.unparse(statement)}")

    def _repeat(self, name: str, limits: list[Any], body: list[ast.stmt]) -> None:
        start, stop, step = (0, limits[0], 1) if len(limits) == 1 else (*limits, 1)[:3]
        with _loop(self._builder, integer(start), integer(stop), step) as self._names[name]:
            self.run(body)

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Subscript):
            self._value(target.value)[self._value(target.slice)] = value
            return
        assert isinstance(target, ast.Name)
        if not isinstance(value, Lanes):
            self._names[target.id] = value
            return
        key = target.id, str(value.vector), len(value.parts)
        if key not in self._slots:
            with self._builder.goto_entry_block():
                self._slots[key] = [self._builder.alloca(value.vector) for _ in value.parts]
        self._names[target.id] = self._slots[key]
        for part, slot in zip(value.parts, self._slots[key], strict=True):
            self._builder.store(part, slot)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                found = self._names[name]
                if isinstance(found, list):
                    return Lanes(self._builder, [self._builder.load(slot) for slot in found])
                return found[()] if isinstance(found, Table) and not found.shape else found
            case ast.Tuple(items):
                return tuple(map(self._value, items))
            case ast.Subscript(array, index):
                return self._value(array)[self._value(index)]
            case ast.Attribute(value, "real" | "imag" as part):
                return getattr(self._value(value), part)
            case ast.UnaryOp(ast.USub(), value):
                return -self._value(value)
            case ast.BinOp(left, sign, right):
                a, b = self._value(left), self._value(right)
                if isinstance(a, ir.Value) or isinstance(b, ir.Value):
                    return getattr(self._builder, _INTEGER_OPERATORS[type(sign)])(integer(a), integer(b))
                return _OPERATORS[type(sign)](a, b)
            case ast.Compare(left, [relation], [right]):
                return compare(_RELATIONS[type(relation)], self._value(left), self._value(right))
            case ast.Call(ast.Name(name), arguments):
                return self._functions[name](*map(self._value, arguments))
        raise SyntaxError(f"a kernel cannot hold: {ast.unparse(node)}")
