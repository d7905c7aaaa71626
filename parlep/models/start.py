"""The state that a simulation or a search for a ground state starts from."""

import math
from typing import Any

import numpy as np

from parlep.base import checks
from parlep.equations.base import Equation
from parlep.errors import InputError
from parlep.expressions import number, parse
from parlep.models.base import Model
from parlep.space.fill import by_field, fill, is_data
from parlep.space.sources import regridded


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
    if normalize is not None:
        _normalize(state, model, equation, normalize)
    with np.errstate(all="ignore"):
        energy = model.measure(state, time).energy
    if not math.isfinite(energy):
        raise InputError("initial: its energy is not finite; look for huge values, or a nonlinearity singular at them")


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
