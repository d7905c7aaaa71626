"""Unlike problems whose answers are known without parlep's steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import parlep


@dataclass(frozen=True)
class Problem:
    """`answer` takes the coordinates, and gives all fields at the end."""

    axes: dict[str, tuple[float, float, int]]
    equation: Callable[[], Any]
    initial: Any
    end: float
    answer: Callable[..., Any]

    def simulation(self, method: Any = None, **options: Any) -> parlep.Simulation:
        return parlep.Simulation(parlep.Grid(**self.axes), self.equation(), method, initial=self.initial, **options)

    def error(self, sim: parlep.Simulation) -> float:
        """In the relative 2-norm."""
        fields = np.array(list(sim.state.values()))
        answer = np.reshape(self.answer(*sim.grid.coordinates.values()), fields.shape)
        return float(np.linalg.norm(fields - answer) / np.linalg.norm(answer))


def gaussian(
    potential: str,
    coefficients: Callable[[float], tuple[float, float]],
    times: list[float],
    *,
    width: float = 1.0,
    centre: float = 0.0,
    offset: float = 0.0,
    x: tuple[float, float, int] = (-20, 20, 256),
) -> Problem:
    """In the potential k x²/2 - F x + offset, ψ = exp(a x² + b x + c) stays a Gaussian; an ODE solver follows a, b, c.

    `coefficients` gives k and F at a time, and is smooth between the `times`, which run from 0 to the end.
    """

    def answer(points: np.ndarray) -> np.ndarray:
        y = np.array([-0.5, centre, -(centre**2) / 2], complex) / width**2
        for start, end in pairwise(times):

            def slopes(t: float, y: np.ndarray, start: float = start, end: float = end) -> list[complex]:
                k, force = coefficients(min(max(t, start + 1e-14), end - 1e-14))
                a, b, _ = y
                return [1j * (2 * a * a - k / 2), 1j * (2 * a * b + force), 1j * (a + b * b / 2)]

            y = solve_ivp(slopes, (start, end), y, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]
        return np.exp(np.polyval(y, points) - 1j * offset * times[-1])

    initial = f"exp(-((x - {centre})/{width})^2/2)"
    return Problem({"x": x}, lambda: parlep.NLS(potential=potential), initial, times[-1], answer)


def _rotated(x: np.ndarray, y: np.ndarray, t: float = 3.0, rotation: float = 0.7) -> np.ndarray:
    """A displaced ground state swings in a round trap. Rotation only turns the picture."""
    along = x * math.cos(rotation * t) - y * math.sin(rotation * t)
    centre, speed = math.cos(t), -math.sin(t)
    square = x * x + y * y - 2 * centre * along + centre**2
    return np.exp(-square / 2 + 1j * (speed * (along - centre / 2) - t))


def _two_solitons(x: np.ndarray, t: float) -> np.ndarray:
    """Zakharov and Shabat's formula, for heights 1 and 1.2 and speeds ±1, which meet near t = 5."""
    poles, starts = np.array([1.0 + 1j, 1.2 - 1j]) / 2, np.array([-5.0, 5.0])
    gamma = np.exp(2 * poles * (x[:, None] - starts) + 2j * poles**2 * t)
    matrix = (1 / gamma[:, :, None] + gamma.conj()[:, None, :]) / (poles[:, None] + poles.conj())
    return np.linalg.solve(matrix, np.ones((len(x), 2, 1))).sum(axis=(1, 2))


def _circling(x: np.ndarray, t: float = 1000.0) -> np.ndarray:
    """A soliton of speed π/4 on a ring of length 64."""
    speed = math.pi / 4
    return np.exp(1j * (speed * x + (1 - speed**2) * t / 2)) / np.cosh((x - speed * t + 32) % 64 - 32)


def _breather(x: np.ndarray, t: float = 20.0) -> list[np.ndarray]:
    """Of the sine-Gordon equation, with frequency 1/2: u, u_t and u_x."""
    kappa = math.sqrt(0.75)
    shape = 2 * kappa / np.cosh(kappa * x)
    f = shape * math.sin(t / 2)
    return [
        4 * np.arctan(f),
        2 * shape * math.cos(t / 2) / (1 + f * f),
        -4 * kappa * np.tanh(kappa * x) * f / (1 + f * f),
    ]


def _sine_gordon() -> Any:
    M, K = [[0, -1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [-1, 0, 0]]
    return parlep.MultiSymplectic(fields=["u", "v", "w"], M=M, K=K, S="(v^2 - w^2)/2 + 1 - cos(u)")


def _stirred(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    a = math.pi / 16
    phase = 1.5 * np.sin(2 * a * x) * np.cos(a * y) + np.sin(a * (x - 3 * y))
    return (1 + 0.2 * np.cos(a * (x + 2 * y))) * np.exp(1j * phase)


def _stirred_later(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The same grid's equations, by SciPy's ODE solver."""
    k = 2 * np.pi * np.fft.fftfreq(len(x), 32 / len(x))
    symbol = (k[:, None] ** 2 + k**2) / 2

    def slopes(_: float, flat: np.ndarray) -> np.ndarray:
        psi = flat.reshape(symbol.shape)
        return -1j * (np.fft.ifft2(symbol * np.fft.fft2(psi)) + abs(psi) ** 2 * psi).ravel()

    return solve_ivp(slopes, (0, 4), _stirred(x, y).ravel(), "DOP853", [4], rtol=3e-14, atol=1e-14).y[:, -1]


def _attractive() -> Any:
    return parlep.NLS(interaction="-n^2/2")


PROBLEMS = {
    "deep trap": gaussian(
        "50*x^2 - 500", lambda t: (100, 0), [0, 2], width=0.1**0.5, centre=0.6, offset=-500, x=(-4, 4, 96)
    ),
    "rotation": Problem(
        {"x": (-9, 9, 54), "y": (-9, 9, 54)},
        lambda: parlep.NLS(potential="(x^2 + y^2)/2", rotation=0.7),
        "exp(-((x - 1)^2 + y^2)/2)",
        3.0,
        _rotated,
    ),
    "quench": gaussian("where(t < 1, 1, 4)*x^2/2", lambda t: (1 if t < 1 else 4, 0), [0, 1, 5], x=(-10, 10, 128)),
    "short pulse": gaussian(
        "where(1.003 < t < 1.004, 250*x^2, 0)", lambda t: (500 * (1.003 < t < 1.004), 0), [0, 1.003, 1.004, 3]
    ),
    "smooth kick": gaussian(
        "x^2/2 - 300*x*exp(-((t - 1.37)/0.002)^2)",
        lambda t: (1, 300 * math.exp(-(((t - 1.37) / 0.002) ** 2))),
        [0, 1.35, 1.37, 1.39, 4],
        x=(-10, 10, 96),
    ),
    "shaken trap": gaussian(
        "x^2/2 - 8*x*sin(25*t)", lambda t: (1, 8 * math.sin(25 * t)), [0, 4], centre=1.0, x=(-10, 10, 96)
    ),
    "soliton collision": Problem(
        {"x": (-40, 40, 1024)}, _attractive, lambda x: _two_solitons(x, 0.0), 10.0, lambda x: _two_solitons(x, 10.0)
    ),
    "long soliton": Problem({"x": (-32, 32, 512)}, _attractive, lambda x: _circling(x, 0.0), 1000.0, _circling),
    "superfluid": Problem(
        {"x": (-16, 16, 64), "y": (-16, 16, 64)}, lambda: parlep.NLS(interaction="n^2/2"), _stirred, 4.0, _stirred_later
    ),
    "sine-Gordon": Problem(
        {"x": (-40, 40, 1024)}, _sine_gordon, {"u": 0, "v": "sqrt(12)*sech(sqrt(0.75)*x)"}, 20.0, _breather
    ),
}
