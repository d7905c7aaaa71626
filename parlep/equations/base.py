"""An equation as the user stated it: checked, frozen, and without a grid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import sympy

from parlep.base.frozen import Frozen
from parlep.errors import InputError
from parlep.expressions import check_name

MOST_FIELDS = 16
_STORED_NAMES: tuple[str, ...] = ("energy_density", "local_energy_residual", "restart", "inputs", "case")
_STORED_NAMES += ("step", "time", "energy", "charge")  # beside the fields in what `open_run` gives
_STORED_NAMES += ("normalize", "normalize_total", "file", "dataset")  # keys that stand beside the fields in a case


class Equation(Frozen, ABC):
    fields: tuple[str, ...]
    parameters: Mapping[str, sympy.Expr]
    dtype: np.dtype
    densities: Mapping[str, str] = {}  # the name of each complex field's density
    warnings: Sequence[str] = ()  # about what is allowed, but is probably a slip
    _arguments: Mapping[str, Any]  # as they were given

    @abstractmethod
    def check_axes(self, axes: Sequence[str]) -> None:
        """Refuse axes that this equation does not fit."""

    @abstractmethod
    def describe(self) -> str:
        """The equation as understood, for people."""

    @abstractmethod
    def table(self) -> dict[str, Any]:
        """The `[equation]` table of a case."""

    @abstractmethod
    def meaning(self) -> dict[str, Any]:
        """By key, what the equation says, apart from how it is spelled. What is at its default may be left out."""

    def check_local_law(self) -> None:
        """Refuse to give a local law of energy if there is none."""

    def replace(self, **changes: Any) -> Self:
        """This equation with some arguments changed. New `parameters` are merged with the old."""
        parameters = {**(self._arguments["parameters"] or {}), **changes.pop("parameters", {})}
        return type(self)(**{**self._arguments, **changes, "parameters": parameters})

    def __repr__(self) -> str:
        given = (f"{key}={value!r:.200}" for key, value in self._arguments.items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"


def field_names(fields: Any) -> tuple[str, ...]:
    if not isinstance(fields, list | tuple) or not 1 <= len(fields) <= MOST_FIELDS:
        raise InputError(f'equation.fields: must list 1 to {MOST_FIELDS} names, as in ["u", "v"], not {fields!r:.60}')
    return tuple(check_name(name, "equation.fields", (*fields[:i], *_STORED_NAMES)) for i, name in enumerate(fields))
