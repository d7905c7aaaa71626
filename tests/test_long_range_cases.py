"""Long-range terms in case files: what is understood, and what is refused."""

import tracemalloc

import pytest

import parlep
from parlep.case import loads
from parlep.models.pick import extra_bytes

CASE = """
[parameters]
l = 0.5
[grid]
x = [-8, 8, 32]
y = [-8, 8, 32]
[[equation.long_range]]
kernel = "dipolar"
Thickness = "l"
strength = 2
[initial]
psi = "exp(-x^2 - y^2)"
[time]
step = 0.01
end = 0.1
method = "split"
"""
KEY = "equation.long_range"


def case(*overrides, text=CASE):
    return loads(text, [each if each[0].isalpha() else KEY + each for each in overrides])


def test_the_term_is_printed():
    described = case('.1={kernel = "exp(-k^2)", density = "2*n", periodic = true}').equation().describe()
    assert "+ (2 K[dipolar along (0, 0, 1), of thickness 0.5, isolated] ∗ n) psi" in described
    assert "+ (2 K[exp(-k^2) in k, periodic] ∗ (2*n)) psi" in described


def test_a_resumed_run_knows_a_change_from_another_spelling():
    plain_table = case(text=CASE.replace("[[equation.long_range]]", "[equation.long_range]"))
    for same in plain_table, case(".axis=[0, 0, 7]", ".density=n", ".0.strength=4*l", ".periodic=false"):
        assert case().physics_changes(same) == []
    for change in ".strength=3", ".axis=[0, 1, 1]", ".periodic=true", "parameters.l=1", ".1.kernel=coulomb", "=[]":
        assert KEY in case().physics_changes(case(change))


def test_a_run_from_python_records_its_tables():
    equation = parlep.NLS(long_range=[{"kernel": "dipolar", "thickness": 0.5, "strength": 2, "density": None}])
    sim = parlep.Simulation(case().grid(), equation, parlep.Split(), step=0.01, initial="exp(-x^2 - y^2)")
    assert case().physics_changes(type(case())(dict(sim.case), "script")) == []


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["=3"], f"{KEY}: must be a table"),
        (["={strength = 1}"], f"{KEY}.kernel: is missing"),
        ([".kernel=dipole"], "did you mean 'dipolar'"),
        ([".strenght=1"], "did you mean 'strength'"),
        ([".5.strength=1"], "count from 0"),
        ([".1.kernel=coulomb", ".strength=1"], "count from 0"),
        ([".strength=t"], f"{KEY}.strength"),
        ([".kernel=coulomb"], f'{KEY}.thickness: only the kernel "dipolar"'),
        (['={kernel = "dipolar"}'], f"{KEY}.thickness: is missing"),
        ([".thickness=0"], f"{KEY}.thickness: must be a positive"),
        (["grid.z=[0, 1, 8]"], f"{KEY}.thickness: is for a grid of two axes"),
        ([".axis=[0, 0, 0]"], f"{KEY}.axis: must be three numbers"),
        ([".axis=z"], f"{KEY}.axis: must be three numbers"),
        (['.periodic="yes"'], f"{KEY}.periodic: must be true or false"),
        *(([f".density={rho}"], f"{KEY}.density: must be a sum") for rho in ("n^2", "n + 1", "x*n", "0", "min(n, 1)")),
        (['={kernel = "1/k^2"}'], f"{KEY}.kernel: is not finite at k = 0"),
        (['={kernel = "sqrt(1 - k)"}'], f"{KEY}.kernel: is not finite at some"),
        (['={kernel = "exp(k^4)", periodic = true}'], f"{KEY}.kernel: is not finite at some"),
        (['={kernel = "i*kx"}'], f"{KEY}.kernel: is complex"),
        (['={kernel = "kx"}'], f"{KEY}.kernel: is odd"),
        (['={kernel = "kz^2"}'], f"{KEY}.kernel: uses kz"),
        (["grid.y.boundary=dirichlet"], f"{KEY}: needs periodic axes"),
        (["output.local_energy=true"], f"{KEY} has no local law"),
    ],
    ids=str,
)
def test_what_is_wrong_is_refused_by_name(overrides, words):
    with pytest.raises(parlep.InputError) as refusal:
        case(*overrides).simulation()
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("grid", "kernel", "words"),
    [(parlep.Cells((0, 1, 8)), "coulomb", "this one has cells"), (parlep.Grid((0, 1, 8)), "dipolar", "three axes")],
)
def test_a_grid_that_does_not_fit_is_refused(grid, kernel, words):
    with pytest.raises(parlep.InputError, match=f"{KEY}.*{words}"):
        parlep.Simulation(grid, parlep.NLS(long_range={"kernel": kernel}), step=0.1, initial="1")


@pytest.mark.parametrize("periodic", [True, False])
def test_its_memory_is_counted(periodic):
    grid, held, counted = parlep.Grid(*[(-8, 8, 64)] * 3), [], []
    for tables in (), {"kernel": "coulomb", "periodic": periodic}:
        equation = parlep.NLS(long_range=tables)
        for is_measured in False, True:  # the first time imports and compiles
            if is_measured:
                tracemalloc.start()
            sim = parlep.Simulation(grid, equation, parlep.CRK(4), step=1e-6, initial="exp(-x^2 - y^2 - z^2)")
            sim.advance()
        held.append(tracemalloc.get_traced_memory()[0] / 64**3)
        tracemalloc.stop()
        counted.append(extra_bytes(equation, grid, 2))
    assert 0.7 < (held[1] - held[0]) / (counted[1] - counted[0]) <= 1
