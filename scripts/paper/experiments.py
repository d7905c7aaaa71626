"""The paper's runs, what it says of each, and the values that each must give.

The expected values come from a separate, stand-alone implementation of the schemes, never from parlep.
"""

from collections.abc import Mapping
from dataclasses import dataclass

Range = tuple[float, float]

ROUND_OFF = (0.0, 1e-11)

SCHEMES = {
    "ET2": ("time.order=2",),
    "ST2": ("time.order=2", "time.method=gauss"),
    "ET4": ("time.order=4",),
    "ET4GL6": ("time.order=4", "time.quadrature=3"),
    "MST4": ("time.order=4", "time.method=gauss"),
    "ST4": ("time.order=4", "time.method=gauss"),
    "density2": ("time.order=2", "time.method=density"),
    "density4": ("time.order=4", "time.method=density"),
}
INITIAL_ENERGY = {
    "one-soliton": -0.566666666667,
    "two-solitons": 4.48898517214,
    "three-solitons": 1.69387640384,
    "attractive": 9.42477796077,
    "repulsive": 1.1591549431,
    "quintic": 17.2787595947,
}
# Where the paper sets a symplectic scheme's error against the energy-preserving one's, what it says of their ratio.
COMPARISONS = {"attractive": "2", "quintic": "above 1"}


def drift(value: float) -> Range:
    """Within a factor of 1.5."""
    return value / 1.5, value * 1.5


def error(value: float) -> Range:
    """Within 1%."""
    return value * 0.99, value * 1.01


@dataclass(frozen=True)
class Run:
    """A bundled case at full length. The ranges are for the largest values over the run."""

    case: str
    scheme: str
    step: float
    paper: str = ""
    energy: Range | None = None
    charge: Range | None = None
    momentum: Range | None = None
    local: Range | None = None
    error: Range | None = None
    local_charge: Range | None = None

    @property
    def name(self) -> str:
        return f"{self.case}-{self.scheme}-{self.step:g}"

    @property
    def rival(self) -> "Run":
        """The energy-preserving run of the same case and step."""
        return next(run for run in RUNS if (run.case, run.step, run.energy) == (self.case, self.step, ROUND_OFF))

    @property
    def overrides(self) -> list[str]:
        # The paper follows the local law in none of the two longest experiments, where it would cost the most.
        local = self.case not in ("one-soliton", "quintic") or self.local_charge is not None
        return [*SCHEMES[self.scheme], f"time.step={self.step}", f"output.local_energy={local}"]

    def misses(self, measured: Mapping[str, float]) -> list[str]:
        """A sentence for each measured value that is outside its range."""
        start = INITIAL_ENERGY[self.case]
        ranges = {name: getattr(self, name) for name in ("energy", "charge", "momentum", "local", "error")}
        ranges |= {"local charge": self.local_charge, "initial energy": (start - 1e-10, start + 1e-10)}
        return [
            f"{name} is {measured[name]:.12g}, outside {allowed[0]:.12g} to {allowed[1]:.12g}"
            for name, allowed in ranges.items()
            if allowed and not allowed[0] <= measured[name] <= allowed[1]
        ]


def exact_energy(case: str, scheme: str, step: float, paper: str = "", **ranges: Range) -> Run:
    return Run(case, scheme, step, paper, energy=ROUND_OFF, **ranges)


def exact_charge(case: str, scheme: str, step: float, paper: str = "", **ranges: Range) -> Run:
    return Run(case, scheme, step, paper, charge=ROUND_OFF, **ranges)


# fmt: off
RUNS = [
    exact_energy("one-soliton", "ET4", 0.4, "charge 1e-10, error < 1.5%, 19 iterations",
                 charge=drift(6.5e-10), momentum=drift(8.1e-9), error=error(1.194e-2)),
    exact_charge("one-soliton", "MST4", 0.4, "energy 1e-8, error < 1.5%, 19 iterations",
                 energy=drift(1.9e-8), momentum=ROUND_OFF, error=error(1.462e-2)),
    exact_energy("one-soliton", "ET4", 0.8, "charge 1e-4, error < 25%", charge=drift(2.9e-4), error=error(0.188)),
    exact_charge("one-soliton", "MST4", 0.8, "energy 1e-3, error < 25%", energy=drift(4.2e-3), error=error(0.231)),
    exact_energy("two-solitons", "ET4", 0.2, "energy exact", charge=drift(2.6e-5), local=ROUND_OFF),
    exact_energy("three-solitons", "ET4", 0.2, "energy exact",
                 charge=drift(2.3e-4), momentum=drift(2.2e-3), local=ROUND_OFF),
    Run("three-solitons", "ET4GL6", 0.2, "energy 1e-6",
        energy=drift(3.9e-5), charge=drift(2.3e-4), momentum=drift(2.2e-3)),
    exact_charge("three-solitons", "ST4", 0.2, "energy 1e-4", energy=drift(2.1e-3), momentum=drift(1.9e-3)),
    exact_energy("attractive", "ET2", 0.05, "charge 1e-7, local law exact",
                 charge=drift(3.7e-7), local=ROUND_OFF, error=error(4.156e-2)),
    exact_charge("attractive", "ST2", 0.05, "energy 1e-7, local 1e-6",
                 energy=drift(5.6e-7), local=(5e-6, 8e-6), error=error(6.892e-2)),
    exact_energy("attractive", "ET2", 0.08, local=ROUND_OFF),
    exact_charge("attractive", "ST2", 0.08),
    exact_energy("attractive", "ET2", 0.1, charge=drift(5.9e-6), local=ROUND_OFF, error=error(0.1655)),
    exact_charge("attractive", "ST2", 0.1),
    exact_energy("attractive", "ET2", 0.15, local=ROUND_OFF),
    exact_charge("attractive", "ST2", 0.15),
    exact_energy("repulsive", "ET2", 0.1, charge=drift(9.3e-5), local=ROUND_OFF),
    exact_energy("quintic", "ET2", 0.01, charge=drift(2.4e-7), error=error(0.328)),
    exact_charge("quintic", "ST2", 0.01, error=error(0.589)),
]
# fmt: on


def _beside_density(case: str) -> list[Run]:
    """The bundled case, whose charge drifts, and the density scheme at its order and step."""
    control = min((run for run in RUNS if run.case == case), key=lambda run: run.step)
    kept = dict.fromkeys(("energy", "charge", "local", "local_charge"), ROUND_OFF)
    # The exact solutions only turn their phase, which this scheme takes out of the step.
    smaller = control.error and (0.0, control.error[0] / 10)
    return [Run(case, control.scheme.replace("ET", "density"), control.step, error=smaller, **kept), control]


DENSITY_RUNS = [run for case in INITIAL_ENERGY for run in _beside_density(case)]
