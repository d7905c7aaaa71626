"""Expressions against Python's own arithmetic, and the refusal of bad ones."""

import cmath
import math
import random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from parlep.errors import InputError
from parlep.expressions import INDEX, check_name, evaluator, is_real, limits, number, parse, resolve_parameters, symbol
from parlep.expressions.functions import ALIASES, FUNCTIONS

X, Y = 0.37, -1.21
Z = complex(X, Y)


def value(text, **values):
    values = values or {"x": X, "y": Y}
    return evaluator(parse(text, "key", values))(values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x", 2**-X),
        ("2^3^2", 512),
        ("2**3*x", 8 * X),
        ("1/2*x", X / 2),
        ("1 - x - y", 1 - X - Y),
        ("1/x/y", 1 / X / Y),
        ("x*-y", -X * Y),
        (".5 + 5. + 1e-3 + 1E2 + 1_000 + 007", 1112.501),
        ("2j*x + 3i + i*y", 1j * (2 * X + 3 + Y)),
        ("sqrt(-4)", 2j),
        ("e^x", math.exp(X)),
        ("x +\n\t y", X + Y),
        ("−x × 2·π ÷ 3", -X * 2 * math.pi / 3),
        ("x² + y⁻¹ + 10¹²", X**2 + 1 / Y + 1e12),
        ("np.exp(x) + numpy.pi + math.sin(y) + np.arctan2(y, x)", math.exp(X) + math.pi + math.sin(Y) + cmath.phase(Z)),
        ("Exp(x) + ln(x) + log10(x) + log2(x)", math.exp(X) + math.log(X) + math.log10(X) + math.log2(X)),
        ("sech(y) + 2*csch(y) + 3*coth(y)", 1 / math.cosh(Y) + 2 / math.sinh(Y) + 3 / math.tanh(Y)),
        ("sec(y) + 2*csc(y) + 3*cot(y)", 1 / math.cos(Y) + 2 / math.sin(Y) + 3 / math.tan(Y)),
        ("erf(x) + 2*erfc(y)", math.erf(X) + 2 * math.erfc(Y)),
        ("asin(x) + 2*acos(x) + 3*atan(y)", math.asin(X) + 2 * math.acos(X) + 3 * math.atan(Y)),
        ("asinh(y) + 2*acosh(-y) + 3*atanh(x)", math.asinh(Y) + 2 * math.acosh(-Y) + 3 * math.atanh(X)),
        ("floor(y) + 10*ceil(y) + 100*sign(y) + heaviside(x) + heaviside(y)", -111),
        ("mod(y, 1) + hypot(x, y) + pow(x, y)", Y % 1 + abs(Z) + X**Y),
        ("min(x, 1, y) + 2*max(y, x, -3)", Y + 2 * X),
        ("max(0,5*x) + min(x, 0, 5)*where(x>0,1,0)", 5 * X),
        ("1./x.^2.*y + scipy.special.erf(x)", Y / X**2 + math.erf(X)),
        ("abs(log(x)) + abs(y)", -math.log(X) - Y),
        ("where(y < 0 < x, 1, 2)", 1),
        ("where(y < x < 0, 1, 2)", 2),
        ("where((x > 0) & (y ≥ 0), 1, 2)", 2),
        ("where(x < 0 or not y > 0 and x != y, 1, 2)", 1),
        ("where(x > 1, 1, where(y > 0, 2, 3))", 3),
        ("where(0 > 1, 1/0, x)", X),
        ("5*(x > 0) + 7*(y > 0)", 5),
    ],
)
def test_value(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((f"{name}(z)", getattr(cmath, name)(Z)) for name in ("exp", "log", "sqrt", "sin", "cos", "tan")),
        *((f"{name}(z)", getattr(cmath, name)(Z)) for name in ("sinh", "cosh", "tanh")),
        ("sech(z)", 1 / cmath.cosh(Z)),
        ("sech(-z)", 1 / cmath.cosh(Z)),
        ("expm1(z)", cmath.exp(Z) - 1),
        ("log1p(z)", cmath.log(1 + Z)),
        ("z^2 + 1/z + z^3 + z^z + 2^z", Z**2 + 1 / Z + Z**3 + Z**Z + 2**Z),
        ("conj(z)*(z + 1)", Z.conjugate() * (Z + 1)),
        ("where(real(z) > 0, z, 1)", Z),
    ],
)
def test_parts_of_complex_values_are_real_expressions(text, expected):
    parts = {"real": expected.real, "imag": expected.imag, "abs": abs(expected), "arg": cmath.phase(expected)}
    assert not is_real(parse(text, "key", complex_variables=["z"]))
    for name, part in parts.items():
        expr = parse(f"{name}({text})", "key", complex_variables=["z"])
        assert is_real(expr)
        assert evaluator(expr)({"z": np.array([Z])}) == pytest.approx(part, rel=1e-13)


def test_constants_keep_every_bit():
    assert [number(text, "key") for text in ("3/10", "0.1 + 0.2", "2*pi/3", 1e-300)] == [
        0.3,
        0.1 + 0.2,
        2 * math.pi / 3,
        1e-300,
    ]


def test_whole_exponents_give_polynomials():
    expr = parse("n^2.0 + n^(6/2) + n^p", "key", ["n"], resolve_parameters({"p": 4.0}))
    assert sympy.degree(expr, symbol("n")) == 4


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("sech(x)^2", 900.0, 0),
        ("1/(1 + exp(20.5*(x - 40.1)))", 41.0, 1 / (1 + math.exp(18.45))),
        ("3*exp(-x + 900.5)^1.1", 900.0, 3 * math.exp(0.55)),
    ],
)
def test_tails_do_not_overflow(text, x, expected):
    assert value(text, x=x) == pytest.approx(expected, rel=1e-11, abs=0)


def test_slope_of_sech_is_finite_far_out():
    slope = evaluator(parse("sech(x)", "key", "x").diff(symbol("x")))
    assert slope({"x": np.array([-2000.0, 0.0, 2000.0])}).tolist() == [0, 0, 0]


@pytest.mark.parametrize("inner", ["x", "sqrt(x)", "log(3*x)"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_can_be_differentiated_twice(name, inner):
    rest = {1: "", 2: ", 0.25", 3: " > 0, x^3, 0", None: ", 0.25, y"}[FUNCTIONS[name][1]]
    expr = parse(f"x*{name}({'1 + ' * (name == 'acosh')}{inner}{rest})", "key", "xy")
    for _ in range(2):
        function, expr = evaluator(expr), expr.diff(symbol("x"))
        difference = (function({"x": X + 1e-6, "y": Y}) - function({"x": X - 1e-6, "y": Y})) / 2e-6
        assert evaluator(expr)({"x": X, "y": Y}) == pytest.approx(difference, rel=1e-6, abs=1e-8)


@pytest.mark.filterwarnings("error")
def test_values_broadcast_and_leave_their_domain_silently():
    x, y = np.array([[-1.0], [0.0], [4.0]]), np.array([[1.0, 2.0]])
    np.testing.assert_array_equal(value("y/sqrt(x)", x=x, y=y), [[np.nan] * 2, [np.inf] * 2, [0.5, 1]])
    assert np.isnan(value("x^0.3", x=-1.0))
    assert value("1/x", x=0.0) == np.inf


def test_noise_is_unit_normal_and_depends_on_seed_and_point_alone():
    def noise(seed, index):
        return evaluator(parse(f"noise({seed})", "key", noise=True))({INDEX: index})

    index = np.arange(100_000, dtype=np.uint64)
    first, second = noise(1, index), noise(2, index)
    assert stats.kstest(first, "norm").pvalue > 0.01
    assert np.abs(np.corrcoef([first[1:], first[:-1], second[1:], second[:-1]]) - np.eye(4)).max() < 0.015
    np.testing.assert_array_equal(noise(1, index[700:900].reshape(10, 20)).ravel(), first[700:900])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("2x", "write 2*x"),
        ("2π", "write 2*pi"),
        ("1d-3", "write 1e-3"),
        ("x*2.5D0 + 1", "write 2.5e0"),
        ("x^2 + abs(psi)^2", 'interaction = "g/2*n^2"'),
        ("x^2 + 3*n", 'interaction = "g/2*n^2"'),
        ("hbar*x", "1.054571817e-34"),
        ("vortex(0, 0, 1, 1)", "needs the coordinates x and y"),
        ("mod(x, 0)", "not finite"),
        ("(x)(x)", "operator is missing"),
        ("x(x + 1)", "write x*(...)"),
        ("0,5*x", "decimals with a point"),
        ("exp(-0,5*x)", "decimals with a point"),
        ("omga*x", "did you mean 'omega'"),
        ("I*x", "did you mean 'i'"),
        ("y", "'y' is not a variable here; it may use x"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("exp(ix)", "write i*x"),
        ("exp(j*x)", "imaginary unit is i"),
        ("r^2", "sqrt(x^2 + y^2)"),
        ("ｘ", "other characters than 'x'"),
        ("|x|", "write abs(...)"),
        ("1 if x > 0 else 0", "write where("),
        ("5 um", "no unit"),
        ("1 024", "no unit or space"),
        ("np.random.randn(64)", "noise(seed)"),
        ("exp()", "takes 1 argument, not 0"),
        ("sin x", "write sin(...)"),
        ("atan2(x)", "takes 2 arguments, not 1"),
        ("max(x)", "takes 2 or more"),
        ("(x", "add a ')'"),
        ("x)", "remove a ')'"),
        ("x +", "missing at the end"),
        (" ", "empty"),
        ("Exp[x]", "round brackets"),
        ("where(x, 1, 2)", "condition is needed"),
        ("where(i*x > 0, 1, 2)", "needs real values"),
        ("max(i*x, 1)", "needs real values"),
        ("noise(1)", "initial data only"),
        ("x/0", "not finite"),
        ("log(0) + x", "not finite"),
        ("1e999", "not finite"),
        ("1e200*x*1e200", "not finite"),
        (math.nan, "not finite"),
        (True, "give a number"),
        ([1], "give a number"),
    ],
)
def test_refusal_names_key_and_cause(source, cause):
    with pytest.raises(InputError, match=r"^some\.key: ") as refusal:
        parse(source, "some.key", "x", resolve_parameters({"omega": 2}))
    assert cause in str(refusal.value)


@pytest.mark.timeout(30)
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("9^9^9^9", "not finite"),
        ("9" * 5000, "not finite"),
        (10**5000, "not finite"),
        ("(9*x)^999999", "limit of 1000"),
        ("((x^999)^999)^999", "limit of 1000"),
        ("((((9*x)^999/x^998)^999/x^998)^999/x^998)^999", "not finite"),
        ("exp(999999*999999*log(9*x))", "not finite"),
        ("exp(999999*(999999*(log(9*x) + x)))", "not finite"),
        ("x+" * 5000 + "x", "limit is 10000"),
        ("(" * 4000 + "x" + ")" * 4000, "more than 40 deep"),
        ("-" * 4000 + "x", "more than 40 deep"),
        ("x^" * 4000 + "x", "more than 40 deep"),
        ("sech(" * 35 + "x + i" + ")" * 35, "too intricate"),
        ("abs(" + "*".join(f"(x + {k}*i)" for k in range(60)) + ")", "too intricate"),
    ],
    ids=lambda item: item[:20] if isinstance(item, str) else "integer",
)
def test_limits(source, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        parse(source, "key", "x")
    assert len(str(refusal.value)) < 300


@pytest.mark.filterwarnings("error")
def test_the_limit_on_work_holds_wherever_the_count_runs_out(monkeypatch):
    """Some of these counts end while Python closes a generator, where it would drop the error."""
    x = symbol("x")
    for calls in range(60):
        monkeypatch.setattr(limits, "MAX_CALLS", calls)
        with pytest.raises(limits.Refusal), limits.bounded_work():
            for _ in range(100):
                any(True for _ in range(2))
                x.has(x)


def test_limits_leave_room_for_a_speckle_potential():
    centres = np.random.default_rng(8).uniform(0, 3, (100, 2)).round(3)
    text = " + ".join(f"0.7*exp(-((x - {a})^2 + (y + {b})^2)/0.3)" for a, b in centres)
    assert value(text) == pytest.approx(0.7 * np.exp(-((centres - [X, -Y]) ** 2).sum(axis=1) / 0.3).sum())


def test_limits_leave_room_for_a_vortex_lattice():
    cores = np.random.default_rng(8).uniform(0, 9, (60, 2)).round(3)
    text = "*".join(f"tanh(hypot(x - {a}, y - {b}))*exp(i*atan2(y - {b}, x - {a}))" for a, b in cores)
    z = Z - cores @ [1, 1j]
    assert value(text) == pytest.approx(np.prod(np.tanh(abs(z)) * z / abs(z)))


@pytest.mark.parametrize(
    "template",
    ["__import__('pathlib').Path({!r}).touch()", "open({!r}, 'w')", "(lambda: open({!r}, 'w'))()", 'exp("open({!r})")'],
)
def test_text_is_never_run(template, tmp_path):
    with pytest.raises(InputError):
        parse(template.format(str(tmp_path / "made")), "key")
    assert not list(tmp_path.iterdir())


def test_parameters_take_ordinary_names_in_any_order():
    names = ["beta", "gamma", "lambda", "E", "N", "S", "I", "e", "in", "ω", "sign"]
    table = {name: f"{following} + 1" for name, following in zip(names, [*names[1:], "0"], strict=True)}
    assert number("beta*sign(lambda)", "key", resolve_parameters(table)) == len(names)


def test_a_parameter_keeps_a_name_that_the_language_also_has():
    parameters = resolve_parameters({"vortex": 2, "k": 3, "kx": 5, "hbar": 7, "erfcx": 11})
    expr = parse("vortex*k*kx*hbar*erfcx*ky", "key", ["k", "kx", "ky", "hbar"], parameters)
    assert expr == 2310 * symbol("ky")


def test_a_long_chain_of_parameters_neither_recurses_nor_grows():
    table = {f"p{k}": f"(p{k + 1} + p{k + 1})/2" for k in range(999)} | {"p999": 0.7}
    assert float(resolve_parameters(table)["p0"]) == 0.7


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"a": "b", "b": "c + 1", "c": "2*a"}, "circle, a -> b -> c -> a"),
        ({"a": "a + 1"}, "circle, a -> a"),
        ({"x": 1}, "parameters.x: 'x' already stands for a coordinate"),
        ({"n": 1}, "parameters.n: 'n' already stands for the density"),
        ({"a": "2*x"}, "parameters.a: .*'x' is not a variable here"),
        ({"a b": 1}, "is not a name"),
        ({f"p{k}": f"p{k + 1}^2" for k in range(60)} | {"p60": 9}, "not finite"),
        ({f"p{k}": 1 for k in range(1001)}, "limit is 1000"),
    ],
)
def test_bad_parameters(table, cause):
    with pytest.raises(InputError, match=cause):
        resolve_parameters(table, ["n"])


@pytest.mark.parametrize("name", ["", "1a", "a,b", "a/b", "a\n", "x²", "pi", "and", "energy", 3, "a" * 65])
def test_bad_names(name):
    with pytest.raises(InputError, match=r"^key: "):
        check_name(name, "key", ["energy"])


def test_a_complex_number_is_not_a_real_setting():
    with pytest.raises(InputError, match="complex; give a real number"):
        number("sqrt(-2)", "key")


def _branch(children):
    def binary(operator, operation):
        return st.builds(lambda a, b: (f"({a[0]} {operator} {b[0]})", operation(a[1], b[1])), children, children)

    def unary(template, function):
        return children.map(lambda a: (template.format(a[0]), function(a[1])))

    return st.one_of(
        binary("+", lambda a, b: a + b),
        binary("-", lambda a, b: a - b),
        binary("*", lambda a, b: a * b),
        unary("-{}", lambda a: -a),
        unary("sin({})", math.sin),
        unary("abs({})", abs),
        unary("sqrt(1 + ({})^2)", lambda a: math.hypot(1, a)),
        unary("exp(-cos({}))", lambda a: math.exp(-math.cos(a))),
        unary("(1/(2 + tanh({})))", lambda a: 1 / (2 + math.tanh(a))),
    )


@settings(max_examples=150)
@given(
    st.recursive(
        st.sampled_from([("x", X), ("y", Y)]) | st.floats(0, 3).map(lambda v: (repr(v), v)), _branch, max_leaves=8
    )
)
def test_random_formulas_agree_with_python(formula):
    text, expected = formula
    assert value(text) == pytest.approx(expected, rel=1e-10, abs=1e-10)


@pytest.mark.filterwarnings("error")
def test_fuzzed_text_is_evaluated_or_refused():
    chance = random.Random(8)
    leaves = ["x", "x", "x", "y", "0", "1", "2", "0.5", "i", "pi", "999", "1e300", "1e-300"]
    names = [*FUNCTIONS, *ALIASES]

    def formula(depth):
        if depth == 0:
            return chance.choice(leaves)
        if chance.random() < 0.5:
            return f"({formula(depth - 1)}{chance.choice('+-*/^<')}{formula(depth - 1)})"
        name = chance.choice(names)
        return f"{name}({','.join(formula(depth - 1) for _ in range(FUNCTIONS[ALIASES.get(name, name)][1] or 3))})"

    accepted = 0
    for _ in range(1500):
        text = formula(chance.randint(1, 4))
        if chance.random() < 0.3:
            place = chance.randrange(len(text))
            text = text[:place] + chance.choice("(),.^*e_ ²−π٣\0\ud800'") + text[place + chance.randint(0, 2) :]
        try:
            expr = parse(text, "key", "xy")
        except InputError:
            continue
        result = evaluator(expr)({"x": np.array([-2, 0, X]), "y": Y})
        assert not (is_real(expr) and np.iscomplexobj(result)), text
        accepted += 1
    assert 500 < accepted < 1300
