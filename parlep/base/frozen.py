"""Objects that cannot be changed once they are built, so that what is run is what is recorded."""

from typing import Any, NoReturn, TypeVar

import numpy as np

from parlep.errors import InputError

K = TypeVar("K")
V = TypeVar("V")


class FrozenError(InputError, AttributeError):
    """An attempt to change something that is fixed."""


class FrozenDict(dict[K, V]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise FrozenError(
            f"{dict(self)!r:.60} belongs to an object that is fixed once it is built; build another with the new "
            'value, as in equation.replace(parameters={"g": 50})'
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Frozen:
    """A subclass sets its attributes and then calls `_freeze`, which makes its tables and arrays read-only too."""

    _is_frozen = False

    def _freeze(self) -> None:
        vars(self).update({name: frozen(value) for name, value in vars(self).items()}, _is_frozen=True)

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_frozen and not name.startswith("_"):
            kind = type(self).__name__
            raise FrozenError(f"{name}: this {kind} is fixed once it is built; build another with the new value")
        super().__setattr__(name, value)


def frozen(value: Any) -> Any:
    """A copy of nested tables that refuses changes, with lists as tuples and arrays as read-only views."""
    if isinstance(value, dict):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    if type(value) in (list, tuple):
        return tuple(map(frozen, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value


def thawed(value: Any) -> Any:
    """A copy of nested tables, frozen or not, as plain dictionaries and lists."""
    if isinstance(value, dict):
        return {key: thawed(item) for key, item in value.items()}
    return list(map(thawed, value)) if type(value) in (list, tuple) else value
