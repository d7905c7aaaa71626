"""Unlike problems whose answers are known without parlep's steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.fft import fftn, ifftn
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
    method: Any = None  # with its order left open

    def simulation(self, method: Any = None, **options: Any) -> parlep.Simulation:
        grid = parlep.Grid(**self.axes)
        return parlep.Simulation(grid, self.equation(), method or self.method, initial=self.initial, **options)

    @cached_property
    def _fields_at_end(self) -> Any:
        return self.answer(*np.meshgrid(*parlep.Grid(**self.axes).points.values(), indexing="ij", sparse=True))

    def error(self, sim: parlep.Simulation) -> float:
        """In the relative 2-norm."""
        fields = np.array(list(sim.state.values()))
        answer = np.reshape(self._fields_at_end, fields.shape)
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
    return 2 * np.linalg.solve(matrix, np.ones((len(x), 2, 1))).sum(axis=(1, 2))


def _circling(x: np.ndarray, t: float = 400.0) -> np.ndarray:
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


def by_ode(axes: dict[str, Any], terms: dict[str, Any], initial: Any, end: float, multipliers: Any) -> Problem:
    """The answer is that of SciPy's ODE solver, on the same grid's equations i ψ_t = -Δψ/2 + W ψ.

    `initial` takes the coordinates and gives a list of fields. `multipliers` takes t, their densities and the
    coordinates, and gives W for each.
    """

    def answer(*points: np.ndarray) -> np.ndarray:
        start, over = np.array(np.broadcast_arrays(*initial(*points)), complex), range(-len(axes), 0)
        k = np.ix_(*(2 * np.pi * np.fft.fftfreq(n, (high - low) / n) for low, high, n in axes.values()))
        symbol = sum(each**2 for each in k) / 2

        def slopes(t: float, flat: np.ndarray) -> np.ndarray:
            psi = flat.reshape(start.shape)
            kinetic = ifftn(symbol * fftn(psi, axes=over), axes=over)
            return -1j * (kinetic + np.array(multipliers(t, abs(psi) ** 2, *points)) * psi).ravel()

        return solve_ivp(slopes, (0, end), start.ravel(), "DOP853", [end], rtol=3e-14, atol=1e-15).y[:, -1]

    names = terms.get("fields", ["psi"])
    starts = {name: lambda *points, f=f: initial(*points)[f] for f, name in enumerate(names)}
    return Problem(axes, lambda: parlep.NLS(**terms), starts, end, answer)


def _bound_pair(x: np.ndarray, t: float = 3.0) -> np.ndarray:
    """Satsuma and Yajima's solution from 2 sech(x), whose peak doubles twice in this time."""
    above = 4 * (np.cosh(3 * x) + 3 * np.exp(4j * t) * np.cosh(x)) * np.exp(0.5j * t)
    return above / (np.cosh(4 * x) + 4 * np.cosh(2 * x) + 3 * math.cos(4 * t))


def _attractive() -> Any:
    return parlep.NLS(interaction="-n^2/2")


# The constants of the estimate and of the step control were chosen on these, and on the two benchmark problems.
TUNED = {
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
    "long soliton": Problem({"x": (-32, 32, 512)}, _attractive, lambda x: _circling(x, 0.0), 400.0, _circling),
    "superfluid": by_ode(
        {"x": (-16, 16, 64), "y": (-16, 16, 64)},
        {"interaction": "n^2/2"},
        lambda x, y: [_stirred(x, y)],
        4.0,
        lambda t, n, x, y: n,
    ),
    "sine-Gordon": Problem(
        {"x": (-40, 40, 1024)}, _sine_gordon, {"u": 0, "v": "sqrt(12)*sech(sqrt(0.75)*x)"}, 20.0, _breather
    ),
}

# These had no part in that.
HELD_OUT = {
    "bound solitons": Problem({"x": (-32, 32, 1280)}, _attractive, "2*sech(x)", 3.0, _bound_pair),
    "dark soliton": by_ode(
        {"x": (-12, 12, 256)},
        {"potential": "x^2/2", "interaction": "10*n^2"},
        lambda x: [np.tanh(3 * (x - 1)) * np.exp(-(x**4) / 200 - x**2 / 20)],
        6.0,
        lambda t, n, x: x**2 / 2 + 20 * n,
    ),
    "mixture": by_ode(
        {"x": (-16, 16, 192)},
        {"fields": ["u", "v"], "potential": "x^2/8", "interaction": "n_u^2 + 1.5*n_u*n_v + n_v^2/2"},
        lambda x: [np.exp(-((x - 3) ** 2) / 4), 0.5 * np.exp(-((x + 3) ** 2) / 2 + 1j * x)],
        8.0,
        lambda t, n, x: x**2 / 8 + np.array([2 * n[0] + 1.5 * n[1], 1.5 * n[0] + n[1]]),
    ),
    "barrier": by_ode(
        {"x": (-40, 40, 512)},
        {"potential": "8*exp(-4*x^2)"},
        lambda x: [np.exp(-((x + 12) ** 2) / 8 + 4j * x)],
        6.0,
        lambda t, n, x: 8 * np.exp(-4 * x**2),
    ),
    "stirrer": by_ode(
        {"x": (-8, 8, 64), "y": (-8, 8, 64)},
        {"potential": "2*exp(-(x - 3*sin(t))^2 - y^2)", "interaction": "n^2/2"},
        lambda x, y: [1 + 0 * (x + y)],
        3.0,
        lambda t, n, x, y: 2 * np.exp(-((x - 3 * math.sin(t)) ** 2) - y**2) + n,
    ),
    "3D droplet": by_ode(
        dict.fromkeys("xyz", (-8, 8, 24)),
        {"interaction": "-3/2*n^2 + n^2.5"},
        lambda x, y, z: [np.exp(-(x**2 + 1.3 * y**2 + 0.8 * z**2) / 8)],
        3.0,
        lambda t, n, x, y, z: -3 * n + 2.5 * n**1.5,
    ),
    "soliton by crk": Problem(
        {"x": (-32, 32, 512)},
        _attractive,
        lambda x: _circling(x, 0.0),
        20.0,
        lambda x: _circling(x, 20.0),
        parlep.CRK(),
    ),
}
PROBLEMS = TUNED | HELD_OUT
