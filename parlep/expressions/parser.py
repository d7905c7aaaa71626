"""A recursive-descent parser from tokens to SymPy. From the loosest binding to the tightest:

or,  and,  not,  < <= > >= == != (these chain),  + -,  * /,  signs,  ^ (to the right),  calls and brackets
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Complex
from typing import Any

import sympy
from sympy import Expr

from parlep.errors import InputError
from parlep.expressions.advice import DECIMAL_COMMA, fortran_exponent, missing_operator, unknown_function, unknown_name
from parlep.expressions.algebra import (
    ONE,
    ZERO,
    add,
    compare,
    constant,
    divide,
    is_real,
    multiply,
    power,
    symbol,
    where,
)
from parlep.expressions.functions import ALIASES, FUNCTIONS, vortex
from parlep.expressions.limits import MAX_NESTING, Refusal, bounded_work
from parlep.expressions.numeric import INDEX, Noise
from parlep.expressions.tokens import Token, tokenize

Names = Mapping[str, Expr]

_CONSTANTS = {"pi": constant(math.pi), "i": sympy.I, "e": constant(math.e)}
_YIELDING = ("k", "kx", "ky", "kz", "hbar")  # variables whose names a case may take for parameters of its own
_RELATIONS = {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne}


def parse(
    source: Any,
    key: str,
    variables: Iterable[str] = (),
    parameters: Mapping[str, Expr] | None = None,
    noise: bool = False,
    complex_variables: Iterable[str] = (),
) -> Expr:
    """The expression that a text or number stands for, with the parameters substituted. `key` starts every message.

    `variables` are real. A complex variable `psi` becomes the symbols `psi.real` and `psi.imag`, which an evaluator
    takes from its one value named `psi`.
    """
    names = {name: symbol(name) for name in variables if not (name in _YIELDING and name in (parameters or {}))}
    names |= {name: symbol(f"{name}.real") + sympy.I * symbol(f"{name}.imag") for name in complex_variables}
    with refusing(source, key):
        if isinstance(source, str):
            with bounded_work() as progress:
                result = _Parser(source, names, parameters or {}, noise, progress).whole()
        elif isinstance(source, Complex) and not isinstance(source, bool):
            result = constant(math.inf if _is_huge(source) else complex(source))
        else:
            raise Refusal('give a number, or an expression in quotes such as "2*pi"')
        if result.has(sympy.zoo) or not all(math.isfinite(value) for value in result.atoms(sympy.Number)):
            raise Refusal("its value is not finite; look for a division by zero or a number past 1e308")
    return result


def number(source: Any, key: str, parameters: Mapping[str, Expr] | None = None) -> float:
    """A real, finite number, which may be written as an expression of the parameters."""
    value = parse(source, key, parameters=parameters)
    with refusing(source, key):
        if not is_real(value):
            raise Refusal(f"its value {complex(value):g} is complex; give a real number")
    return float(value)


@contextmanager
def refusing(source: Any, key: str) -> Iterator[None]:
    """Turn a refusal into the user's error, with the key and the start of the text."""
    try:
        yield
    except Refusal as refusal:
        shown = "a huge integer" if _is_huge(source) else repr(source)
        shown = shown if len(shown) <= 70 else shown[:67] + "..."
        raise InputError(f"{key}: cannot use {shown}: {refusal}") from None


def _is_huge(source: Any) -> bool:
    return isinstance(source, int) and abs(source) > 1e308


def _value(node: sympy.Basic) -> Expr:
    """A condition counts as 1 where it holds and 0 elsewhere."""
    return node if isinstance(node, Expr) else where(node, ONE, ZERO)


def _condition(node: sympy.Basic) -> sympy.Basic:
    if isinstance(node, Expr):
        raise Refusal("a value stands where a condition is needed; write a comparison such as x > 0")
    return node


class _Parser:
    def __init__(
        self, text: str, variables: Names, parameters: Names, noise: bool, progress: Callable[[], None]
    ) -> None:
        self.progress = progress
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0
        self.variables, self.parameters, self.noise = variables, parameters, noise
        self.known = {**_CONSTANTS, **parameters, **variables}

    def whole(self) -> Expr:
        if self.next.kind == "end":
            raise Refusal("it is empty; give a number or a formula, or leave the key out")
        try:
            result = _value(self.either())
        except (TypeError, ValueError, OverflowError):  # SymPy's way to say that it has proved an argument unreal
            raise Refusal("part of it has no real value anywhere; check its roots and logarithms") from None
        self.close("")
        return result

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *operators: str) -> str | None:
        token = self.next
        if token.kind != "operator" or token.text not in operators:
            return None
        self.position += 1
        return token.text

    def close(self, closer: str) -> None:
        """Pass the bracket, or the end, that must follow a complete expression."""
        last, found = self.tokens[self.position - 1].text, self.next.text
        if found == closer:
            self.position += 1
        elif found == ",":
            raise Refusal(f"a comma only separates the arguments of a function; {DECIMAL_COMMA}")
        elif found in ("", ")"):
            raise Refusal("its brackets do not match; " + ("remove a ')' or add a '('" if found else "add a ')'"))
        else:
            if self.tokens[self.position - 1].kind == "number":
                following = "".join(token.text for token in self.tokens[self.position : self.position + 3])
                if remedy := fortran_exponent(last, following):
                    raise Refusal(remedy)
            is_factor = found in self.known or "(" in (found, self.tokens[self.position + 1].text)
            raise Refusal(missing_operator(last, found, is_factor))

    def either(self) -> sympy.Basic:
        return self.joined("or", sympy.Or, lambda: self.joined("and", sympy.And, self.negation))

    def joined(self, word: str, junction: Any, operand: Callable[[], sympy.Basic]) -> sympy.Basic:
        nodes = [operand()]
        while self.take(word):
            nodes.append(operand())
        return junction(*map(_condition, nodes)) if len(nodes) > 1 else nodes[0]

    def negation(self) -> sympy.Basic:
        count = 0
        while self.take("not"):
            count += 1
        node = self.comparison()
        for _ in range(count):
            node = sympy.Not(_condition(node))
        return node

    def comparison(self) -> sympy.Basic:
        left, links = self.sum(), []
        while relation := self.take(*_RELATIONS):
            right = self.sum()
            links.append(compare(_RELATIONS[relation], _value(left), _value(right)))
            left = right
        return sympy.And(*links) if links else left

    def sum(self) -> sympy.Basic:
        first, rest = self.product(), []
        while sign := self.take("+", "-"):
            term = _value(self.product())
            rest.append(term if sign == "+" else -term)
        return add(_value(first), *rest) if rest else first

    def product(self) -> sympy.Basic:
        node, later = self.signed(), []
        while operator := self.take("*", "/"):
            node, factor = _value(node), _value(self.signed())
            if operator == "*" and node.is_Mul and factor.free_symbols:
                later.append(factor)  # one at a time, a long product would take quadratic work
            else:
                node = (multiply if operator == "*" else divide)(node, factor)
        return multiply(node, *later) if later else node

    def signed(self) -> sympy.Basic:
        if self.depth > MAX_NESTING:
            raise Refusal(f"it is nested more than {MAX_NESTING} deep, which is the limit; flatten it")
        self.progress()
        self.depth += 1
        if sign := self.take("+", "-"):
            node = _value(self.signed())
            node = node if sign == "+" else -node
        else:
            node = self.atom()
            if self.take("^"):
                node = power(_value(node), _value(self.signed()))
        self.depth -= 1
        return node

    def atom(self) -> sympy.Basic:
        if self.take("("):
            node = self.either()
            self.close(")")
            return node
        kind, text, _ = self.next
        if text == "or":
            raise Refusal("a value is missing before '|' or 'or'; for a magnitude write abs(...)")
        if kind not in ("number", "name"):
            place = f"before '{text}'" if text else "at the end"
            raise Refusal(f"a value is missing {place}; add it or remove the operator")
        self.position += 1
        if kind == "number":
            return constant(complex(0, float(text[:-1])) if text[-1] in "ijJ" else float(text))
        return self.call(text) if self.take("(") else self.name(text)

    def name(self, name: str) -> Expr:
        if name in self.variables and name in self.parameters:
            raise Refusal(f"'{name}' is both a variable and a parameter; rename the parameter")
        if name not in self.known:
            raise Refusal(unknown_name(name, list(self.variables), self.known))
        return sympy.sympify(self.known[name], strict=True)

    def call(self, typed: str) -> Expr:
        name = ALIASES.get(typed.lower(), typed.lower())
        functions = FUNCTIONS | {"noise": (self.seeded, 1), "vortex": (self.vortex, 4)}
        if name not in functions:
            raise Refusal(unknown_function(typed, self.known))
        nodes, comma_in_number = [] if self.next.text == ")" else [self.either()], False
        while self.take(","):
            comma_in_number |= self.tokens[self.position - 1].between_digits
            nodes.append(self.either())
        self.close(")")
        build, wanted = functions[name]
        if len(nodes) != (wanted or max(len(nodes), 2)):
            remedy = DECIMAL_COMMA if comma_in_number else "check its commas and brackets"
            if typed in self.known and len(nodes) == 1:
                remedy = f"for a product write {typed}*(...)"
            elif name == "vortex" and len(nodes) < 4:
                remedy = "write vortex(x0, y0, charge, core)"
            count = "1 argument" if wanted == 1 else f"{wanted or '2 or more'} arguments"
            raise Refusal(f"{name} takes {count}, not {len(nodes)}; {remedy}")
        if comma_in_number and not wanted and len(nodes) > 2:
            raise Refusal(f"a comma between digits is ambiguous; put a space after it, or {DECIMAL_COMMA}")
        first = _condition(nodes[0]) if name == "where" else _value(nodes[0])
        return build(first, *map(_value, nodes[1:]))

    def vortex(self, *arguments: Expr) -> Expr:
        if not {"x", "y"} <= self.variables.keys():
            raise Refusal("a vortex needs the coordinates x and y; use it in [initial], on two or three axes")
        return vortex(self.variables["x"], self.variables["y"], *arguments)

    def seeded(self, seed: Expr) -> Expr:
        if not self.noise:
            raise Refusal("noise is for initial data only; supply a random potential in a file")
        if not (seed.is_Number and 0 <= float(seed) < 2**53 and float(seed).is_integer()):
            raise Refusal("the seed must be a whole number from 0 to 2^53 - 1, as in noise(1)")
        return Noise(sympy.Integer(int(seed)), symbol(INDEX))
