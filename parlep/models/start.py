"""The state that a simulation or a search for a ground state starts from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.expressions import number, parse
from parlep.models.base import Model
from parlep.space.fill import by_field, fill, is_data
from parlep.space.sources import regridded


@dataclass(frozen=True)
class Total:
    """In the place of `normalize`: the charge of all fields together, a number or a formula of the parameters."""

    charge: Any

    def value(self, equation: Equation) -> float:
        key = "initial.normalize_total"
        if not equation.densities:
            raise InputError(f"{key}: a general system has no charge to scale to; remove the key")
        return checks.positive(number(self.charge, key, equation.parameters), key)


def scaling(normalize: Any, normalize_total: Any) -> Any:
    """The `normalize` of `set_initial`, from the two keys."""
    if normalize is not None and normalize_total is not None:
        raise InputError("initial.normalize_total: normalize sets the charges already; keep one of the two")
    return normalize if normalize_total is None else Total(normalize_total)


def scaling_table(normalize: Any) -> dict[str, Any]:
    """The reverse of `scaling`, as keys of `[initial]`."""
    if isinstance(normalize, Total):
        return {"normalize_total": normalize.charge}
    return {} if normalize is None else {"normalize": normalize}


def set_initial(
    state: np.ndarray, model: Model, equation: Equation, initial: Any, normalize: Any, time: float = 0.0
) -> None:
    """Fill the state, let the model complete it, and scale the fields to the charges asked for. Collective."""
    grid, given = model.grid, by_field(initial, equation.fields, "initial")
    origin = getattr(initial, "grid", grid)
    for name, source in given.items():
        key = f"initial.{name}"
        if origin is not grid:
            source = regridded(source, origin, grid, key)
        data = source if is_data(source) else parse(source, key, (*grid.axes, "t"), equation.parameters, noise=True)
        fill(state[equation.fields.index(name)], grid, data, name, key, time, parameters=equation.parameters)
    model.complete(state, list(given))
    if isinstance(normalize, Total):
        _normalize_total(state, model, normalize.value(equation))
    elif normalize is not None:
        _normalize(state, model, equation, normalize)
    with np.errstate(all="ignore"):
        energy = model.measure(state, time).energy
    if not math.isfinite(energy):
        raise InputError("initial: its energy is not finite; look for huge values, or a nonlinearity singular at them")


def _normalize_total(state: np.ndarray, model: Model, wanted: float) -> None:
    with np.errstate(all="ignore"):
        total = sum(model.measure(state, 0.0).charges.values())
    if not 0 < total < math.inf:
        raise InputError(f"initial.normalize_total: the fields have charge {total:g}, which cannot be scaled")
    state *= math.sqrt(wanted / total)


def _normalize(state: np.ndarray, model: Model, equation: Equation, normalize: Any) -> None:
    if not equation.densities:
        raise InputError("initial.normalize: only the Schrödinger family has a charge to scale to; remove the key")
    with np.errstate(all="ignore"):
        charges = model.measure(state, 0.0).charges
    for name, source in by_field(normalize, equation.fields, "initial.normalize").items():
        wanted = checks.positive(number(source, "initial.normalize", equation.parameters), "initial.normalize")
        if not 0 < charges[name] < math.inf:
            raise InputError(f"initial.normalize: {name} has charge {charges[name]:g}, which cannot be scaled")
        state[equation.fields.index(name)] *= math.sqrt(wanted / charges[name])
