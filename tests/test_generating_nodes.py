"""Methods from any generating nodes have the order of the paper's formula, and conserve energy."""

from functools import cache

import numpy as np
import pytest
from numpy.polynomial import Legendre

import parlep

ROOT_6, ROOT_5 = np.sqrt(6), np.sqrt(5)
# By name: the nodes, and the order of their quadrature.
NODES = {
    "Radau 1": ([1], 1),
    "Radau 2": ([1 / 3, 1], 3),
    "Radau 3": ([(4 - ROOT_6) / 10, (4 + ROOT_6) / 10, 1], 5),
    "Lobatto 2": ([0, 1], 2),
    "Lobatto 3": ([0, 0.5, 1], 4),
    "Lobatto 4": ([0, (5 - ROOT_5) / 10, (5 + ROOT_5) / 10, 1], 6),
    "any 2": ([0.1, 0.7], 2),
    "any 3": ([0.9, 0.05, 0.4], 3),
    "even 4": ([0, 1 / 3, 2 / 3, 1], 4),
    # The roots of a polynomial that is orthogonal to constants alone gain one order.
    "lopsided 4": (Legendre([0, 0.2, -0.3, 0.1, 1], [0, 1]).roots(), 5),
}


def run(method, steps):
    """The field at t = 1, and the change of energy."""
    grid, equation = parlep.Grid(x=(0, 4 * np.pi, 12)), parlep.NLS(potential="cos(x/2)/2", interaction="-n^2/2")
    sim = parlep.Simulation(grid, equation, method, step=1 / steps, initial="1 + 0.3*exp(i*x/2)")
    start = sim.energy()
    for _ in range(steps):
        sim.advance()
    return sim.gather("psi"), abs(sim.energy() - start)


@cache
def reference():
    return run(parlep.CRK(8), 64)[0]


@pytest.mark.parametrize("name", NODES)
def test_the_fitted_order_is_the_formulas(name):
    nodes, r = NODES[name]
    s, method, steps = len(nodes), parlep.CRK(nodes=nodes), np.array([12, 18, 27])
    order = 2 * s if r >= 2 * s - 1 else 2 * r - 2 * s + 2
    fields, changes = zip(*(run(method, int(count)) for count in steps), strict=True)
    slope = np.polyfit(np.log(1 / steps), np.log([abs(field - reference()).max() for field in fields]), 1)[0]
    assert method.order == order
    assert slope == pytest.approx(order, abs=0.2)
    assert max(changes) < 1e-13


def test_the_gauss_nodes_give_the_default_method():
    method = parlep.CRK(nodes=[0.5 - np.sqrt(3) / 6, 0.5 + np.sqrt(3) / 6])
    assert abs(run(method, 10)[0] - run(parlep.CRK(4), 10)[0]).max() < 1e-14


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"nodes": []}, "distinct numbers from 0 to 1"),
        ({"nodes": [0.3, 0.3]}, "distinct numbers from 0 to 1"),
        ({"nodes": [0.3, 1.5]}, "distinct numbers from 0 to 1"),
        ({"nodes": [0.3, np.nan]}, "distinct numbers from 0 to 1"),
        ({"nodes": [0.2, 0.5]}, "the node 0.2 has weight zero"),
        ({"nodes": [0, 0.5, 1], "order": 6}, "these nodes give order 4, not 6"),
    ],
)
def test_nodes_that_give_no_method_are_refused(arguments, cause):
    with pytest.raises(parlep.InputError, match=cause):
        parlep.CRK(**arguments)
