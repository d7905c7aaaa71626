"""What parlep reads from the formulas of coupling, kinetic symbols, damping and loss, and what it refuses."""

import numpy as np
import pytest

import parlep
from parlep.case import load
from parlep.cli import main
from parlep.expressions import evaluator, parse
from parlep.integrators.memory import memory_needs

UV = ["u", "v"]
LINE = parlep.Grid(x=(-4, 4, 16))
CASE = '[grid]\nx = [-4, 4, 16]\n[equation]\nfields = ["u", "v"]\n{}\n[initial]\nu = 1\nv = 0\n[time]\nend = 1\n'
SPIN_X, SPIN_Y = (f"sqrt(2)*{part}(conj(u)*v + conj(v)*w)" for part in ("real", "imag"))


@pytest.mark.parametrize(
    ("interaction", "charges"),
    [
        ("abs(u)^4 + conj(v)*v*n_w + abs(conj(u)*v)", np.eye(3)),
        ("real(u)^2 + imag(u)^2", np.eye(3)),
        ("where(t > 5, x, 0)*imag(conj(u)*w)", [[1, 0, 1], [0, 1, 0]]),
        ("abs(u + exp(i*x)*v + w/3)^2", [[1, 1, 1]]),
        ("conj(u)*v*exp(i*(2.5*x - t)) + u*conj(v)*exp(i*(t - 2.5*x))", [[1, 1, 0], [0, 0, 1]]),
        (f"0.37*(({SPIN_X})^2 + ({SPIN_Y})^2)", [[1, 1, 1], [1, 0, -1]]),
        (f"({SPIN_X})^2 + 1.000001*({SPIN_Y})^2", [[1, 1, 1]]),
        ("1e-50*real(conj(v)^2*u*w) + 1e10*abs(u)^2", [[1, 1, 1], [1, 0, -1]]),
        ("real(conj(w)*u*v)", [[1, 0, 1], [0, 1, 1]]),
        ("where(n_u > 1, cos(real(conj(v)*u^2)), 0)", [[0, 0, 1], [1, 2, 0]]),
        ("real(u^2 + v*conj(w))", [[0, 1, 1]]),
    ],
)
def test_the_conserved_charges_are_those_whose_phases_leave_the_formula_alone(interaction, charges):
    equation = parlep.NLS(fields=["u", "v", "w"], interaction=interaction)
    assert equation.conserved_charges.tolist() == np.array(charges).tolist()
    psi = np.random.default_rng(0).normal(size=(3, 50, 2)) @ [1, 1j]
    values = {"x": 0.7, "t": 6.0} | dict(zip(equation.densities.values(), abs(psi) ** 2, strict=True))
    typed = evaluator(parse(interaction, "", list(values), complex_variables="uvw"))
    rewritten = evaluator(equation.interaction)(values | {p.symbol.name: p.value(psi) for p in equation.products})
    for turn in (np.zeros(3), *equation.conserved_charges):
        turned = dict(zip("uvw", psi * np.exp(0.9j * turn)[:, None], strict=True))
        assert typed(values | turned) == pytest.approx(rewritten, rel=1e-11)


def test_fields_that_only_spell_a_density_give_the_plain_equation():
    assert parlep.NLS(interaction="abs(psi)^4/2").meaning() == parlep.NLS(interaction="n^2/2").meaning()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('interaction = "conj(u)*v"', "equation.interaction: is complex"),
        ('interaction = "i*n_u"', "equation.interaction: is complex"),
        ('interaction = "conj(u)*v*exp(i*x) + conj(v)*u*exp(i*x)"', "equation.interaction: is complex"),
        ('interaction = "(real(u + x*v) + imag(y*u + v) + 1)^60"', "equation.interaction: .*too many terms"),
        ('potential = "-i*x^2"', "equation.potential: is complex.*equation.loss"),
        ('kinetic = "k^2 - i*k"', "equation.kinetic: .* not Hermitian"),
        ('kinetic = [["k^2", "i*kx"], ["i*kx", "k^2"]]', "equation.kinetic: is not Hermitian"),
        ('kinetic = [["k^2", "1"], ["0", "k^2"]]', "equation.kinetic: is not Hermitian"),
        ('kinetic = [["k^2", "k > 6"], ["0", "k^2"]]', "equation.kinetic: is not Hermitian"),
        ('kinetic = ["k^2", "k^2"]', "equation.kinetic: a matrix needs 2 rows of 2"),
        ('kinetic = "1/k"', "equation.kinetic: is not finite at kx = 0"),
        ('kinetic = "kx^1.5"', "equation.kinetic: is not finite at kx = -"),
        ('kinetic = "ky^2"', "equation.kinetic: uses ky"),
        ('kinetic = "x*k^2"', "equation.kinetic: .*'x' is not a variable"),
        ('kinetic = "k^2"\ndispersion = 1', "equation.kinetic: takes the place of equation.dispersion"),
        ("damping = -0.1", "equation.damping: is negative"),
        ('damping = { v = "x/10" }', "equation.damping.v: is negative"),
        ('damping = "t"', "equation.damping: .*'t' is not a variable"),
        ('loss = "i"', "equation.loss: is complex"),
        ('loss = "y"', "equation.loss: uses y"),
        ('rotation = "t"', "equation.rotation: needs the axes x and y"),
        ("loss = 1\n[output]\nlocal_energy = true", "output.local_energy: .*equation.loss has no local law"),
        ('kinetic = "k"\n[output]\nlocal_energy = true', "output.local_energy: .*equation.kinetic has no local law"),
        ('loss = 1\n[observables]\ncharge_lost_u = "x"', "observables.charge_lost_u"),
    ],
)
def test_a_case_is_refused_by_name_before_any_array_is_made(settings, message, tmp_path):
    (tmp_path / "bad.toml").write_text(CASE.format(settings))
    with pytest.raises(parlep.InputError, match=message):
        load(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("grid", "settings", "message"),
    [
        (parlep.Cells(x=(0, 1, 4)), {"loss": 1}, "equation.loss: needs a grid of points"),
        (parlep.Cells(x=(0, 1, 4)), {"kinetic": "k^2"}, "equation.kinetic: needs a grid of points"),
        (parlep.Grid(x=(0, 1, 8), boundary={"x": "neumann"}), {"kinetic": [[0, "kx"], ["kx", 0]]}, "walls of x"),
        (parlep.Grid(x=(0, 256, 256)), {"damping": "where(x == 3, -1, 1)"}, "equation.damping: is negative"),
        (parlep.Grid(x=(0, 2 * np.pi, 64)), {"kinetic": "1/(kx - 2)"}, "equation.kinetic: is not finite at kx = 2"),
    ],
)
def test_what_does_not_fit_a_grid_is_refused(grid, settings, message):
    with pytest.raises(parlep.InputError, match=message):
        parlep.Simulation(grid, parlep.NLS(fields=UV, **settings), initial=1, step=0.1)


def test_a_parameter_keeps_the_name_of_a_wavenumber_with_a_warning():
    equation = parlep.NLS(kinetic="k*kx^2", parameters={"k": 3})
    assert "(3*kx^2) psi" in equation.describe() and "k is the parameter" in equation.warnings[0]


def test_a_field_named_e_hides_eulers_number_only_beside_another_field():
    assert parlep.NLS(fields=["g", "e"], interaction="real(conj(g)*e)").conserved_charges.tolist() == [[1, 1]]
    assert "Euler" in parlep.NLS(fields=["g", "e"], interaction="abs(e)^4").warnings[0]


def test_a_matrix_of_numpys_numbers_is_recorded(tmp_path):
    equation = parlep.NLS(fields=UV, kinetic=np.array([[1, -2j], [2j, 0]]))
    parlep.Simulation(LINE, equation, initial=1, step=0.1).run(0.1, output=tmp_path / "run")
    assert load(tmp_path / "run" / "case.toml").equation().meaning() == equation.meaning()


def test_check_prints_each_term_and_the_conserved_charges(tmp_path, capsys):
    terms = 'kinetic = [["k^2", "kx"], ["kx", "k^2"]]\ninteraction = "4*imag(conj(u)*v)"\n'
    (tmp_path / "all.toml").write_text(
        CASE.format(terms + 'damping = 0.1\nchemical_potential = 3\nloss = { v = "n_u" }')
    )
    assert main(["check", str(tmp_path / "all.toml")]) == 0
    printed = capsys.readouterr().out
    assert "i v_t = (1 - i (0.1)) [(kx) u + (k^2) v + (2*i) u - (3) v] - i (n_u/2) v" in printed
    assert "conserved charges: ∫(n_u + n_v)" in printed


@pytest.mark.parametrize(
    "settings",
    [
        {"kinetic": [["k^2", "kx"], ["kx", "k^2"]]},
        {"interaction": "real(conj(u)*v*exp(i*(x - t)))"},
        {"loss": "x*t*n_u + x^2", "damping": "x^2"},
    ],
)
def test_the_memory_that_is_counted_covers_the_tables_of_a_term(settings):
    def counted_and_held(**terms):
        sim = parlep.Simulation(LINE, parlep.NLS(fields=UV, **terms), parlep.DensityCRK(6), initial=1, step=0.1)
        model, stages = sim.evolution.model, sim.evolution.integrator.stages
        stages.survey(0.0)
        tables = [model.coefficients.fixed, stages.driven, model.modes.table]
        tables += [model.modes.bands.vectors] if model.modes.bands else []
        counted = min(memory_needs(LINE, sim.equation, sim.method, sim.solver, 1).values())
        return np.array([counted, sum(table.nbytes for table in tables)])

    counted, held = counted_and_held(**settings) - counted_and_held()
    assert 0 < held <= counted <= 2 * held
