"""Every key of an equation is recorded, repeated, resumed and copied with its meaning."""

import copy

import numpy as np
import pytest

import parlep
from parlep.case import load
from parlep.terms.registry import TERMS

# Two settings of each key, and what else it needs.
SETTINGS = {
    "hbar": (2, 3, {}),
    "dispersion": (0.3, 0.4, {}),
    "drift": ([0.1, 0.2], [0.1, 0.3], {}),
    "rotation": ("0.3*sin(t)", "0.3*sin(2*t)", {}),
    "potential": ("x*t", "y*t", {}),
    "interaction": ("real(conj(u)*v)", "imag(conj(u)*v)", {"fields": ["u", "v"]}),
    "kinetic": ([["k^2/2", "kx"], ["kx", "k^2/2"]], [["k^2/2", "ky"], ["ky", "k^2/2"]], {"fields": ["u", "v"]}),
    "damping": (0.1, 0.2, {}),
    "chemical_potential": (1, 2, {"damping": 0.1}),
    "loss": ("n/2", "n/3", {}),
    "long_range": ([{"kernel": "exp(-k^2)"}], [{"kernel": "exp(-k^2)", "strength": 2}], {}),
}


def simulation(key, which=0):
    *values, others = SETTINGS[key]
    grid, equation = parlep.Grid(x=(-6, 6, 16), y=(-6, 6, 16)), parlep.NLS(**{key: values[which]}, **others)
    return parlep.Simulation(grid, equation, step=0.02, initial="exp(-((x - 0.5)^2 + y^2)/3)")


def test_no_key_is_left_out():
    assert {key for term in TERMS for key in term.keys} <= SETTINGS.keys()


@pytest.mark.parametrize("key", SETTINGS)
def test_a_run_is_repeated_resumed_and_copied_bit_for_bit(tmp_path, key):
    unbroken, resumed = simulation(key), simulation(key)
    unbroken.run(0.04, tmp_path)
    twin, repeated = copy.deepcopy(unbroken), load(tmp_path / "case.toml").simulation()
    with pytest.raises(parlep.InputError, match=rf"equation\.{key}.*must keep its physics"):
        simulation(key, 1).run(0.08, tmp_path, resume=True)
    assert resumed.run(0.08, tmp_path, resume=True)["first_step"] == 2
    for sim in unbroken, twin, repeated:
        sim.run(0.08)
    for sim in resumed, twin, repeated:
        assert np.array_equal(sim.gather(), unbroken.gather())
        assert sim.diagnostics() == unbroken.diagnostics()


def test_a_parameter_called_k_hides_the_wavenumber():
    def energy(kinetic, **parameters):
        equation = parlep.NLS(kinetic=kinetic, parameters=parameters)
        return parlep.Simulation(
            parlep.Grid(x=(0, "2*pi", 8)), equation, step=0.1, initial="exp(2*i*x)", normalize=1
        ).energy()

    assert energy("k*kx^2") == pytest.approx(2 * 2**2)
    assert energy("k*kx^2", k=3) == pytest.approx(3 * 2**2)
