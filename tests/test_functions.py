"""Every function of the formula language against mpmath, on the grid and in a kernel, out to the ends of the range."""

from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy
from kernel_values import kernel_values

from parlep.errors import InputError
from parlep.expressions import evaluator, number, parse, symbol
from parlep.expressions.algebra import derivative
from parlep.expressions.functions import FUNCTIONS

EPS, SMALLEST, LARGEST = np.finfo(float).eps, np.finfo(float).tiny, np.finfo(float).max
X, Y = symbol("x"), symbol("y")

TRUTH = {
    **{name: getattr(mp, name, None) for name in FUNCTIONS},
    **{"abs": abs, "real": mp.re, "imag": mp.im, "pow": mp.power, "min": min, "max": max},
    "log2": lambda x: mp.log(x, 2),
    "heaviside": lambda x: (1 + mp.sign(x)) / 2,
    "mod": lambda a, b: a % b,
    "where": lambda a, b: a if a > b else b / 2,
    # mpmath's erfc gives up on huge arguments, where the first term of the asymptotic series is exact to 1e-40.
    "erfc": lambda x: mp.erfc(min(max(x, -40), 40)),
    "erfcx": lambda x: 1 / (x * mp.sqrt(mp.pi)) if x > 1e20 else mp.exp(x * x) * mp.erfc(max(x, -40)),
}


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


def arguments():
    """Both signs of: all magnitudes, the ranges where erfc and exp end, and the neighbourhoods of 1 and π/2."""
    rng = np.random.default_rng(11)
    near = 10.0 ** -rng.uniform(1, 15, 8)
    sizes = [10.0 ** rng.uniform(-300, 300, 30), 10.0 ** rng.uniform(-18, 18, 30), 1 - near, 1 + near, np.pi / 2 + near]
    sizes += [rng.uniform(0, 2, 30), rng.uniform(2, 27, 40), rng.uniform(27, 709, 20), [0.5, 1, 8, 709.5, 800]]
    x = np.concatenate([*sizes, -np.concatenate(sizes), [0]])
    return x, rng.permutation(x)


def worst_error(computed, truth, *points):
    """In units of round-off. A result that underflows is measured against the smallest normal number."""
    errors = []
    for value, *point in zip(computed, *points, strict=True):
        try:
            exact = mp.mpmathify(truth(*map(mp.mpf, point)))
        except ZeroDivisionError:
            continue
        if not exact.imag and abs(exact) <= LARGEST:
            error = abs(value - exact) / max(abs(exact), SMALLEST) / EPS if np.isfinite(value) else np.inf
            errors.append(float(error))
    assert len(errors) > len(computed) / 5
    return max(errors)


def formula_and_truth(name):
    if name == "where":
        return "where(x > y, x, y/2)", TRUTH[name]
    if FUNCTIONS[name][1] == 1:
        return f"{name}(x)", lambda x, y: TRUTH[name](x)
    return f"{name}(x, y)", TRUTH[name]


CASES = {name: formula_and_truth(name) for name in FUNCTIONS} | {
    "10^x": ("10^x", lambda x, y: 10**x),
    "0.5^x": ("0.5^x", lambda x, y: 2**-x),
    "x^-2.5": ("x^-2.5", lambda x, y: x**-2.5),
    "complex abs": ("abs(x + i*y)", mp.hypot),
}


@pytest.mark.parametrize("name", CASES)
def test_a_function_is_right_to_four_units_of_round_off(name):
    (text, truth), (x, y) = CASES[name], arguments()
    values = np.broadcast_to(evaluator(parse(text, "key", "xy"))({"x": x, "y": y}), x.shape)
    assert worst_error(values, truth, x, y) < 4


def test_every_function_is_as_right_in_a_kernel():
    x, y = arguments()
    rows = kernel_values([parse(text, "key", "xy") for text, _ in CASES.values()], {X: x, Y: y})
    errors = {name: worst_error(row, CASES[name][1], x, y) for name, row in zip(CASES, rows, strict=True)}
    assert {name: error for name, error in errors.items() if error >= 4} == {}


def test_the_measure_of_error_notices_a_lost_tail():
    x, y = arguments()
    assert worst_error(evaluator(parse("1 - erf(x)", "key", "x"))({"x": x}), CASES["erfc"][1], x, y) > 1e15


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("erfc(6)*exp(36)", lambda: mp.erfc(6) * mp.exp(36)),
        ("erfcx(1000)", lambda: mp.erfc(1000) * mp.exp(10**6)),
        ("expm1(1e-20) + log1p(2e-20)", lambda: mp.mpf(3e-20)),
        ("hypot(3e200, 4e200)", lambda: mp.mpf(5e200)),
        ("mod(1e22, 7)", lambda: 10**22 % 7),
        ("imag(log1p(1e-20*i)) + 1e20*real(log1p(1e-20*i))", lambda: mp.mpf(1.5e-20)),
        ("heaviside(0)", lambda: 0.5),
    ],
)
def test_constants_are_as_right(text, truth):
    assert number(text, "key") == pytest.approx(float(truth()), rel=4 * EPS, abs=0)


OVERFLOWING = {
    "1/(1 + exp(-x/0.05))": lambda x: 1 / (1 + mp.exp(-20 * x)),
    "1/cosh(x/0.5)^2": lambda x: mp.sech(2 * x) ** 2,
    "sech(x)": mp.sech,
    "sinh(x)/cosh(x)": mp.tanh,
    "(exp(x) - exp(-x))/(exp(x) + exp(-x))": mp.tanh,
    "exp(x)/sqrt(1 + exp(2*x))": lambda x: mp.exp(x) / mp.sqrt(1 + mp.exp(2 * x)),
    "log(cosh(x))": lambda x: mp.log(mp.cosh(x)),
    "log(1 + exp(x))": lambda x: mp.log1p(mp.exp(x)),
    "log1p(exp(x))": lambda x: mp.log1p(mp.exp(x)),
    "cosh(x)^-0.01": lambda x: mp.cosh(x) ** -0.01,
    "exp(-x^2)*cosh(5*x)": lambda x: mp.exp(-x * x) * mp.cosh(5 * x),
    "1/(1 + 10^x)": lambda x: 1 / (1 + 10**x),
    "expm1(x)/(2 + expm1(x))": lambda x: mp.tanh(x / 2),
    "erfc(x)*exp(x)": lambda x: mp.erfc(x) * mp.exp(x),
    "atan(exp(x))": lambda x: mp.atan(mp.exp(x)),
    "atan(sinh(x))": lambda x: mp.atan(mp.sinh(x)),
    "exp(-exp(x))": lambda x: mp.exp(-mp.exp(min(x, 50))),
    "sin(1/(1 + exp(x)))": lambda x: mp.sin(1 / (1 + mp.exp(x))),
    "exp(-x^2)/(exp(-x^2) + exp(-(x - 1)^2))": lambda x: 1 / (1 + mp.exp(2 * x - 1)),
}
FAR_AND_NEAR = np.array([-1e5, -2000, -720, -400, -39, -20, -0.3, 0, 1e-9, 0.7, 20, 39, 400, 720, 2000, 1e5])


def slopes(text):
    """The formula and its first two derivatives."""
    expr = parse(text, "key", "x")
    return [expr, expr.diff(X), expr.diff(X).diff(X)]


def assert_slopes(text, rows):
    for order, row in enumerate(rows):
        exact = [float(mp.diff(OVERFLOWING[text], mp.mpf(x), order)) for x in FAR_AND_NEAR]
        np.testing.assert_allclose(row, exact, rtol=1e-12, atol=1e-12, err_msg=f"{text}, derivative {order}")


@pytest.mark.parametrize("text", OVERFLOWING)
def test_a_bounded_formula_and_its_slopes_survive_overflow(text):
    assert_slopes(text, [evaluator(expr)({"x": FAR_AND_NEAR}) for expr in slopes(text)])


def test_they_survive_it_in_a_kernel_too():
    rows = kernel_values([expr for text in OVERFLOWING for expr in slopes(text)], {X: FAR_AND_NEAR})
    for text, three in zip(OVERFLOWING, rows.reshape(len(OVERFLOWING), 3, -1), strict=True):
        assert_slopes(text, three)


def test_they_survive_it_in_single_precision():
    formulas = [slopes(text)[1] for text in ("log(1 + exp(x))", "1/cosh(x/0.5)^2", "log(cosh(x))")]
    formulas.append(parse("erfcx(abs(x))", "key", "x"))
    single = kernel_values(formulas, {X: FAR_AND_NEAR}, np.float32)
    np.testing.assert_allclose(single, [evaluator(each)({"x": FAR_AND_NEAR}) for each in formulas], atol=1e-6)


@pytest.mark.parametrize("edge", [-1000, -300, 300, 1000])
def test_they_survive_a_substitution_that_takes_a_constant_out_of_the_exponential(edge):
    shifted = [each.xreplace({X: X - float(edge)}) for each in slopes("log(1 + exp(x))")]
    x = np.array([-2000, -39, -0.5, 0, 20, 720, 2000]) + edge
    exact = [[float(mp.diff(lambda u: mp.log1p(mp.exp(u)), u, order)) for u in x - edge] for order in range(3)]
    for rows in ([evaluator(each)({"x": x}) for each in shifted], kernel_values(shifted, {X: x})):
        np.testing.assert_allclose(rows, exact, rtol=1e-12, atol=1e-12)


def test_a_point_does_not_depend_on_its_neighbours():
    """So a value is the same on any number of ranks."""
    evaluate = evaluator(slopes("1/(1 + exp(-x/0.05))")[1])
    assert evaluate({"x": FAR_AND_NEAR}).tolist() == [evaluate({"x": x}) for x in FAR_AND_NEAR]


@pytest.mark.parametrize(
    ("text", "x"), [("sin(x)/x", 0), ("exp(x)/cosh(x/4)", 2000), ("sinh(x)/sinh(2*x)", 0), ("log(1 - exp(x))", 800)]
)
def test_what_has_no_finite_value_gets_none(text, x):
    assert not np.isfinite(evaluator(parse(text, "key", "x"))({"x": np.float64(x)}))


@pytest.mark.parametrize(
    ("text", "x", "slope"),
    [
        ("sqrt(max(1 - x^2, 0))", [-2, 0.6, 2], [0, -0.75, 0]),
        ("max(x, 0)^0.3", [-1, 1], [0, 0.3]),
        ("hypot(x, y)", [-1, 0, 1], [-1, 0, 1]),
        ("1/(1 + sqrt(x^2 + y^2))", [-1, 0, 1], [0.25, 0, -0.25]),
    ],
)
def test_slopes_beyond_an_edge_and_at_the_tip_of_a_cone_are_zero(text, x, slope):
    evaluate = evaluator(derivative(parse(text, "key", "xy"), X))
    np.testing.assert_allclose(evaluate({"x": np.array(x, float), "y": 0.0}), slope, rtol=1e-15)


@pytest.mark.parametrize("text", ["hypot(where(x > 1, x, 2*x), x^2)", "log(abs(x^0.7))", "1/max(sqrt(2/x), tanh(x^x))"])
def test_slopes_of_nested_choices_match_differences(text):
    expr, x = parse(text, "key", "x"), np.array([0.4, 1.3, 3.1])
    value, slope = evaluator(expr), derivative(expr, X)
    difference = (value({"x": x + 1e-6}) - value({"x": x - 1e-6})) / 2e-6
    for computed in (evaluator(slope)({"x": x}), kernel_values([slope], {X: x})[0]):
        np.testing.assert_allclose(computed, difference, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("text", ["floor(x)", "x*ceil(2*x)", "mod(x, 0.3)"])
def test_a_staircase_of_a_field_is_refused(text):
    with pytest.raises(InputError, match="cannot act on a field"):
        kernel_values([slopes(text)[1]], {X: FAR_AND_NEAR})


def test_complex_formulas_survive_overflow():
    x = np.array([-2000.0, -1.0, 0.0, 3.0, 2000.0])
    for text, truth in {
        "sech(x + 0.3*i)": lambda x: mp.sech(x + 0.3j),
        "exp(x + i*x)/cosh(x)": lambda x: mp.exp(x + 1j * x) / mp.cosh(x),
    }.items():
        values = evaluator(parse(text, "key", "x"))({"x": x})
        np.testing.assert_allclose(values, [complex(truth(mp.mpf(each))) for each in x], rtol=1e-14)


def test_an_even_power_of_a_modulus_is_a_polynomial():
    expr = parse("abs(u)^4 + abs(u)*abs(u)", "key", complex_variables=["u"])
    assert sympy.degree(expr, symbol("u.real")) == 4


def test_the_manual_has_every_function():
    page = (Path(__file__).parents[1] / "docs/formulas.md").read_text()
    assert [
        name for name in (*FUNCTIONS, "noise", "vortex") if f"`{name}`" not in page and f"`{name}(" not in page
    ] == []
