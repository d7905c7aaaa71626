"""Closed forms for spinors, damping and absorbers, each measured from a whole run."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import parlep

RING = {"x": (0, 2 * np.pi, 8)}  # its first mode has ε = 1/2
EPSILON = 0.5


def frequencies(sim, signal, interval):
    """The two complex ω in signal(t) = Σ a exp(-iωt), by Prony's method, in the order of their real parts."""
    samples = [signal()]
    for count in range(1, 6):
        sim.run(count * interval)
        samples.append(signal())
    p, q = np.linalg.lstsq(np.column_stack([samples[1:-1], samples[:-2]]), samples[2:], rcond=None)[0]
    return sorted(1j * np.log(np.roots([1, -p, -q])) / interval, key=np.real)


def ripple(psi):
    modes = np.fft.fft(psi)
    return modes[1] / modes[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_two_branches_of_a_rabi_coupled_mixture(sign):
    """Linearising about total density 1 gives ω² = ε(ε + g + g₁₂) and (ε + Ω)(ε + Ω + g - g₁₂)."""
    g, g12, omega = 1.0, 0.6, 0.7
    interaction = f"{g}/2*(n_u^2 + n_v^2) + {g12}*n_u*n_v - {omega}*real(conj(u)*v)"
    initial = {"u": "sqrt(0.5) + 1e-5*cos(x)", "v": f"sqrt(0.5) + {sign}*1e-5*cos(x)"}
    equation = parlep.NLS(fields=["u", "v"], interaction=interaction)
    sim = parlep.Simulation(parlep.Grid(**RING), equation, parlep.DensityCRK(6), initial=initial, step=0.025)
    in_phase, opposed = EPSILON * (EPSILON + g + g12), (EPSILON + omega) * (EPSILON + omega + g - g12)
    expected = np.sqrt(in_phase if sign == 1 else opposed)
    assert frequencies(sim, lambda: ripple(sim.gather("u")), 1.0) == pytest.approx([-expected, expected], abs=1e-8)


def test_damped_sound():
    """Linearising about n = μ/g = 1 gives ω = -iγ(ε + gn) ± √(ε(ε + 2gn) - γ²g²n²)."""
    gamma, g = 0.2, 1.5
    equation = parlep.NLS(interaction=f"{g}/2*n^2", damping=gamma, chemical_potential=g)
    sim = parlep.Simulation(parlep.Grid(**RING), equation, parlep.DensityCRK(6), initial="1 + 1e-5*cos(x)", step=0.025)
    real = np.sqrt(EPSILON * (EPSILON + 2 * g) - (gamma * g) ** 2)
    expected = np.array([-real, real]) - 1j * gamma * (EPSILON + g)
    assert frequencies(sim, lambda: ripple(sim.gather("psi")), 0.5) == pytest.approx(expected, abs=1e-8)


def test_spin_mixing_of_a_uniform_spin_1():
    """With ρ = n₀/n, the energy is cρ(1 - ρ)(1 + cos θ) + q(1 - ρ), and ρ' = 2cρ(1 - ρ) sin θ."""
    c, q = 0.5, 0.2

    def slowness(angle):
        """ρ'² = 4 (E - q(1 - ρ)) (2cρ(1 - ρ) - E + q(1 - ρ)), whose second factor has the roots 0.3 and 0.5."""
        rho = 0.4 + 0.1 * np.sin(angle)
        return 1 / np.sqrt(8 * c * (c / 2 + q / 2 - q * (1 - rho)))

    period = quad(slowness, 0, 2 * np.pi, epsabs=1e-13)[0]
    assert period == pytest.approx(6.5599994635, abs=1e-10)
    interaction = f"{c}/2*((n_p - n_m)^2 + 2*abs(conj(p)*o + conj(o)*m)^2) + {q}*(n_p + n_m)"
    equation, initial = parlep.NLS(fields=["p", "o", "m"], interaction=interaction), {"p": 0.5, "o": 0.5**0.5, "m": 0.5}
    sim = parlep.Simulation(parlep.Grid(x=(0, 1, 4)), equation, parlep.DensityCRK(6), initial=initial, accuracy=1e-11)
    for time, share in ((period / 2, 0.3), (period, 0.5)):
        sim.run(time)
        p, o, m = (sim.gather(name)[0] for name in "pom")
        assert abs(o) ** 2 == pytest.approx(share, abs=1e-10)
        assert np.angle(p * m / o**2) == pytest.approx(0, abs=1e-10)  # it passes zero at a rate of about 0.4


@pytest.mark.parametrize(
    "terms",
    [
        {"kinetic": [["k^2/2 - k0*kx", "Omega/2"], ["Omega/2", "k^2/2 + k0*kx"]]},
        {"drift": {"u": "-k0", "v": "k0"}, "interaction": "Omega*real(conj(u)*v)"},
    ],
    ids=["matrix", "interaction"],
)
def test_the_least_energy_with_raman_coupling(terms):
    """The lower band, k²/2 - √(k₀²k² + Ω²/4), is least at k² = k₀² - Ω²/4k₀², which is 1 here."""
    k0, omega = 1.25, 1.875
    equation = parlep.NLS(fields=["u", "v"], parameters={"k0": k0, "Omega": omega}, **terms)
    initial = {"u": "1 + exp(i*x)", "v": "cos(2*x)"}
    found = parlep.ground_state(parlep.Grid(x=(0, 2 * np.pi, 16)), equation, initial=initial, normalize_total=1)
    assert found.energy == pytest.approx(-(k0**2) / 2 - omega**2 / (8 * k0**2), abs=1e-12)


def test_an_absorber_passes_and_reflects_what_its_stationary_wave_does():
    k, far = 1.5, 18.0

    def wave(x, y):
        return [y[1], -(k**2 + 4j / np.cosh(x) ** 2) * y[0]]

    value, slope = solve_ivp(wave, (far, -far), [1 + 0j, 1j * k], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    incoming, outgoing = (abs(value + sign * slope / (1j * k)) ** 2 / 4 for sign in (1, -1))
    expected = [1 / incoming, outgoing / incoming]
    assert expected == pytest.approx([0.0094764147, 0.0042054963], abs=1e-10)

    grid, mode = parlep.Grid(x=(-50 * np.pi, 50 * np.pi, 1024)), 75
    packet = f"exp(-(x + 50)^2/100 + {k}*i*x)"
    sim = parlep.Simulation(grid, parlep.NLS(loss="4*sech(x)^2"), parlep.DensityCRK(6), initial=packet, step=0.05)
    before = abs(np.fft.fft(sim.gather("psi"))[mode]) ** 2
    summary = sim.run(90, schedule=parlep.Output(diagnostics=10))
    assert abs(np.fft.fft(sim.gather("psi"))[[mode, -mode]]) ** 2 / before == pytest.approx(expected, abs=1e-9)
    assert max(summary["energy_drift"], summary["charge_drift"]) < 1e-12
