"""Equations with coupling, kinetic symbols, damping and loss, each beside its force written out by hand in NumPy.

The reference is SciPy's DOP853 on that force. It shares no code with parlep.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import parlep

END = 0.4
SHAPE, HALF = (12, 10), np.pi
X, Y = np.meshgrid(*(np.linspace(-HALF, HALF, n, endpoint=False) for n in SHAPE), indexing="ij")
KX, KY = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in SHAPE), indexing="ij")
K2, CELL = KX**2 + KY**2, (2 * HALF) ** 2 / X.size
START = np.array(
    [
        0.8 + 0.3 * np.cos(X) + 0.2j * np.sin(Y),
        0.5 * np.exp(1j * X) + 0.2 * np.cos(Y + 1),
        0.4 - 0.3j * np.cos(X - Y),
    ]
)
SPIN_1 = "(n_u + n_v + n_w)^2/2 + 0.4*((n_u - n_w)^2 + 2*abs(conj(u)*v + conj(v)*w)^2) + 0.2*(n_u + n_w)"


def times(symbol, psi):
    return np.fft.ifft2(symbol * np.fft.fft2(psi))


def free(psi):
    return times(K2 / 2, psi)


def cubic(psi):
    return (abs(psi) ** 2).sum(axis=0) * psi


def angular(psi):
    return X * times(KY, psi) - Y * times(KX, psi)


def raman(t, psi):
    coupling = (1 + np.sin(3 * t)) * np.exp(2j * X) / 2
    return cubic(psi) + np.array([coupling * psi[1], coupling.conj() * psi[0]])


def spin_1(psi):
    spin = np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]], [[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]]) / np.sqrt(2)
    turned = np.einsum("afg,g...->af...", np.array([*spin, np.diag([1, 0, -1])]), psi)
    exchange = np.einsum("a...,af...->f...", np.einsum("f...,af...->a...", psi.conj(), turned).real, turned)
    return cubic(psi) + 0.8 * exchange + 0.2 * np.array([1, 0, 1])[:, None, None] * psi


def rashba(psi):
    u, v = psi
    return np.array([times(K2 / 2 + 0.3, u) + times(KX - 1j * KY, v), times(KX + 1j * KY, u) + times(K2 / 3, v)])


def mean_field(psi):
    return 2 * times(np.exp(-K2 / 4), (abs(psi) ** 2).sum(axis=0)).real * psi


@dataclass(frozen=True)
class Problem:
    fields: str
    settings: dict
    gradient: Any  # δE/δψ* at (t, ψ)
    charges: list
    damping: Any = 0.0
    mu: Any = 0.0
    loss: Any = lambda t, n: 0.0

    def equation(self):
        return parlep.NLS(fields=list(self.fields), **self.settings)

    def simulation(self, method=None, comm=None, **pace):
        grid = parlep.Grid(x=(-HALF, HALF, SHAPE[0]), y=(-HALF, HALF, SHAPE[1]), comm=comm)
        return parlep.Simulation(grid, self.equation(), method, initial=dict(zip(self.fields, START)), **pace)  # noqa: B905


RASHBA = [["k^2/2 + 0.3", "kx - i*ky"], ["kx + i*ky", "k^2/3"]]
RAMAN = "(n_u + n_v)^2/2 + (1 + sin(3*t))/2*(conj(u)*v*exp(2*i*x) + conj(v)*u*exp(-2*i*x))"
PROBLEMS = {
    "raman": Problem("uv", {"interaction": RAMAN}, lambda t, psi: free(psi) + raman(t, psi), [[1, 1]]),
    "spin-1": Problem("uvw", {"interaction": SPIN_1}, lambda t, psi: free(psi) + spin_1(psi), [[1, 1, 1], [1, 0, -1]]),
    "third harmonic": Problem(
        "uv",
        {"interaction": "imag(conj(v)*u^3)"},
        lambda t, psi: free(psi) + np.array([1.5j * psi[1] * psi[0].conj() ** 2, -0.5j * psi[0] ** 3]),
        [[1, 3]],
    ),
    "pump": Problem(
        "u",
        {"interaction": "abs(u)^4/2 + cos(x)*real(u*exp(i*t))"},
        lambda t, psi: free(psi) + cubic(psi) + np.cos(X) * np.exp(-1j * t) / 2,
        [],
    ),
    "symbols": Problem(
        "uv",
        {"kinetic": {"u": "k^1.5", "v": "k^4/200 - kx^3/40"}, "interaction": "(n_u + n_v)^2/2"},
        lambda t, psi: times(np.array([K2**0.75, K2**2 / 200 - KX**3 / 40]), psi) + cubic(psi),
        [[1, 0], [0, 1]],
    ),
    "rashba": Problem(
        "uv",
        {"kinetic": RASHBA, "interaction": "(n_u + n_v)^2/2", "potential": {"u": "2 + cos(x)"}},
        lambda t, psi: rashba(psi) + cubic(psi) + np.array([2 + np.cos(X), 0 * X]) * psi,
        [[1, 1]],
    ),
    "rotation": Problem(
        "u",
        {"rotation": "0.5*sin(4*t)", "interaction": "n^2/2"},
        lambda t, psi: free(psi) + cubic(psi) - 0.5 * np.sin(4 * t) * angular(psi),
        [[1]],
    ),
    "loss": Problem(
        "uv",
        {"interaction": "(n_u + n_v)^2/2", "loss": {"u": "n_u^2 + (1 + cos(x))*t", "v": "n_u - 1"}},
        lambda t, psi: free(psi) + cubic(psi),
        [[1, 0], [0, 1]],
        loss=lambda t, n: np.array([n[0] ** 2 + (1 + np.cos(X)) * t, n[0] - 1]),
    ),
    "damping": Problem(
        "u",
        {"interaction": "n^2/2", "damping": "0.2*(1 + cos(y))", "chemical_potential": 1.5},
        lambda t, psi: free(psi) + cubic(psi),
        [[1]],
        damping=0.2 * (1 + np.cos(Y)),
        mu=1.5,
    ),
    "all together": Problem(
        "uv",
        {
            "hbar": 1.3,
            "kinetic": RASHBA,
            "interaction": RAMAN,
            "rotation": "0.3*cos(2*t)",
            "long_range": [{"kernel": "exp(-k^2/4)", "strength": 2, "periodic": True}],
            "damping": {"u": "0.1 + 0.1*sin(x)", "v": 0.05},
            "chemical_potential": {"u": 2, "v": 1},
            "loss": "0.3*n_v*(1 + t)",
        },
        lambda t, psi: rashba(psi) + raman(t, psi) - 0.3 * np.cos(2 * t) * angular(psi) + mean_field(psi),
        [[1, 1]],
        damping=np.array([0.1 + 0.1 * np.sin(X), 0.05 + 0 * X]),
        mu=np.array([2, 1])[:, None, None],
        loss=lambda t, n: 0.3 * n[1] * (1 + t),
    ),
}


@cache
def reference(name):
    """The fields at the end."""
    problem = PROBLEMS[name]
    start, hbar = START[: len(problem.fields)], problem.settings.get("hbar", 1)

    def rate(t, flat):
        psi = flat.reshape(start.shape)
        turning = (1 - 1j * problem.damping) * (problem.gradient(t, psi) - problem.mu * psi) / (1j * hbar)
        return (turning - problem.loss(t, abs(psi) ** 2) / 2 * psi).ravel()

    solution = solve_ivp(rate, (0, END), start.ravel(), "DOP853", rtol=3e-14, atol=1e-15)
    return solution.y[:, -1].reshape(start.shape)


def error(name, sim):
    """Relative, in the 2-norm, on every rank."""
    mine = np.array([sim.state[field] for field in PROBLEMS[name].fields])
    expected = reference(name)
    difference = mine - expected[(slice(None), *sim.grid.local_slice)]
    return float(np.sqrt(sim.grid.team.sum(np.vdot(difference, difference).real)) / np.linalg.norm(expected))


def drifts(name, first, last):
    """Of the energy less the work, and the largest of a conserved charge with what was lost, between two rows."""
    problem = PROBLEMS[name]
    ends = [f"_{field}" if len(problem.fields) > 1 else "" for field in problem.fields]
    change = [last[f"charge{end}"] + last.get(f"charge_lost{end}", 0) - first[f"charge{end}"] for end in ends]
    charge = max((abs(np.dot(row, change)) for row in problem.charges), default=0)
    energy = last["energy"] - last.get("work", 0) - first["energy"]
    return abs(energy / first["energy"]), charge / sum(first[f"charge{end}"] for end in ends)
