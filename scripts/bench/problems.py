"""The benchmark problems, i ψ_t = -½ Δψ + (V + g |ψ|²) ψ on a periodic square, written apart from parlep's cases."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

Formula = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Problem:
    """An initial value problem on [-half_width, half_width)², whose solution repeats `tiles` times along each axis."""

    name: str
    half_width: float
    points: int
    g: float
    end: float
    initial_formula: Formula
    potential_formula: Formula | None = None
    tiles: int = 1
    reference_steps: int = 400
    reference_error: float = 2e-12  # by which a run with half of those may differ

    @property
    def case(self) -> Path:
        """The same for parlep, with no method or step."""
        return Path(__file__).parent / "cases" / f"{self.name}.toml"

    @property
    def spacing(self) -> float:
        return 2 * self.half_width / self.points

    def wavenumbers(self) -> np.ndarray:
        """Along one axis, in FFT order, with the Nyquist mode kept."""
        return 2 * np.pi * np.fft.fftfreq(self.points, self.spacing)

    def initial(self) -> np.ndarray:
        return self._sample(self.initial_formula).astype(complex)

    def potential(self) -> np.ndarray | None:
        return self._sample(self.potential_formula) if self.potential_formula else None

    def tile(self) -> "Problem":
        """One period of the solution, centred on the origin."""
        return replace(self, half_width=self.half_width / self.tiles, points=self.points // self.tiles, tiles=1)

    def energy(self, psi: np.ndarray) -> float:
        """∫ ½ |∇ψ|² + V n + ½ g n², with the spectral gradient."""
        k2, n, potential = self.wavenumbers() ** 2, np.abs(psi) ** 2, self.potential()
        kinetic = (k2[:, None] + k2) / 2 * np.abs(np.fft.fft2(psi, norm="ortho")) ** 2
        local = n * (self.g / 2 * n + (0 if potential is None else potential))
        return float((kinetic.sum() + local.sum()) * self.spacing**2)

    def drifts(self, psi: np.ndarray) -> dict[str, float]:
        """The relative changes of energy and charge since the start."""
        start = self.initial()
        charge = (np.abs(psi) ** 2).sum() / (np.abs(start) ** 2).sum()
        return {"energy error": abs(self.energy(psi) / self.energy(start) - 1), "charge error": float(abs(charge - 1))}

    def _sample(self, formula: Formula) -> np.ndarray:
        x = -self.half_width + self.spacing * np.arange(self.points)
        return formula(*np.meshgrid(x, x, indexing="ij"))


def relative_error(psi: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(psi - reference) / np.linalg.norm(reference))


def _stirred(x: np.ndarray, y: np.ndarray, strength: float = 1.0) -> np.ndarray:
    a = np.pi / 16
    phase = 1.5 * np.sin(2 * a * x) * np.cos(a * y) + np.sin(a * (x - 3 * y))
    return (1 + 0.2 * strength * np.cos(a * (x + 2 * y))) * np.exp(1j * strength * phase)


def _vortex(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 0.18 * (x - 1 + 1j * y) * np.exp(-((x - 0.5) ** 2 + y**2) / 5)


def _oval_trap(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (x**2 + 1.2 * y**2) / 2


SUPERFLUID = Problem("superfluid", half_width=64, points=512, g=1, end=4, initial_formula=_stirred, tiles=4)
TRAP = Problem("trap", half_width=12, points=256, g=100, end=1, initial_formula=_vortex, potential_formula=_oval_trap)
PROBLEMS = (SUPERFLUID, TRAP)
GENTLE = Problem(
    "gentle",
    16,
    64,
    g=1,
    end=400,
    initial_formula=partial(_stirred, strength=0.2),
    reference_steps=24000,
    reference_error=2e-8,
)
