"""Formulas where users put them: in drives, nonlinear terms and initial data."""

import numpy as np
import pytest

from parlep.errors import InputError
from parlep.expressions import evaluator, parse, resolve_parameters

SQUARE = {"x": (-8, 8, 32), "y": (-8, 8, 32)}


def vortex(x, y, x0, y0, charge, core):
    """The definition, by way of the complex coordinate."""
    z = (x - x0) + 1j * (y - y0)
    return ((z if charge > 0 else z.conj()) / np.sqrt(abs(z) ** 2 + core**2)) ** abs(charge)


@pytest.mark.parametrize("charge", [1, -1, 3, -2, 0])
def test_a_vortex_has_its_winding_and_its_core(charge):
    x, y = np.meshgrid(np.arange(-4, 4, 0.5), np.arange(-4, 4, 0.5))  # the centre is one of the points
    expr = parse("vortex*vortex(1, -0.5, q, 0.3)", "key", "xy", resolve_parameters({"q": charge, "vortex": 2}))
    np.testing.assert_allclose(evaluator(expr)({"x": x, "y": y}), 2 * vortex(x, y, 1, -0.5, charge, 0.3), rtol=1e-14)


def test_a_vortex_may_have_no_core_and_may_bend():
    values = {"x": np.array([0.5, 0.5, 1.5]), "y": np.array([0.0, 2.0, 0.0]), "z": 0.25}
    np.testing.assert_allclose(evaluator(parse("vortex(2*z, 0, 1, 0)", "key", "xyz"))(values), [0, 1j, 1], atol=1e-15)


def test_a_hundred_vortices_fit_in_a_formula():
    centres, x, y = np.random.default_rng(3).uniform(-9, 9, (100, 2)).round(3), np.array([0.3]), np.array([-1.1])
    text = "*".join(f"vortex({a}, {b}, {(-1) ** k}, 0.2)" for k, (a, b) in enumerate(centres))
    expected = np.prod([vortex(x, y, a, b, (-1) ** k, 0.2) for k, (a, b) in enumerate(centres)])
    assert evaluator(parse(text, "key", "xy"))({"x": x, "y": y}) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("vortex(0, 0, 0.5, 1)", "whole number"),
        ("vortex(0, 0, x, 1)", "whole number"),
        ("vortex(0, 0, 1, -1)", "cannot be -1"),
        ("vortex(i, 0, 1, 1)", "needs real values"),
        ("vortex(0, 0, 1, 1/0)", "not finite"),
        ("vortex(0, 0, 1)", "write vortex(x0, y0, charge, core)"),
        ("vortex", "write vortex(x0, y0, charge, core)"),
    ],
)
def test_a_bad_vortex_is_refused(text, cause):
    with pytest.raises(InputError, match=r"^key: ") as refusal:
        parse(text, "key", "xy")
    assert cause in str(refusal.value)
