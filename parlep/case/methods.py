"""The method that a case's `[time]` table names."""

from __future__ import annotations

from parlep.base.checks import choice
from parlep.case.text import Table
from parlep.errors import InputError
from parlep.integrators.method import CRK, DensityCRK, Gauss, Method, Split

METHODS = ("crk", "density", "gauss", "split")


def method_of(time: Table, default: str) -> Method:
    """From a table whose numbers have been evaluated. Only "crk" takes nodes, so they make it the default."""
    settings = {key: time[key] for key in ("order", "quadrature", "nodes") if key in time}
    name = choice(time.get("method", "crk" if "nodes" in settings else default), "time.method", METHODS)
    if name == "crk":
        return CRK(**settings)
    if "nodes" in settings:
        raise InputError(f'time.nodes: the method "{name}" has its own; remove the key or set method = "crk"')
    if name == "density":
        return DensityCRK(**settings)
    quadrature = settings.pop("quadrature", "exact")
    method = Gauss(**settings) if name == "gauss" else Split(**settings)
    if name == "gauss" and quadrature not in ("exact", method.stages):
        raise InputError(
            f'time.quadrature: the method "gauss" of order {method.order} always takes {method.stages} points, '
            f'not {quadrature:g}; remove the key or set method = "crk"'
        )
    if name == "split" and quadrature != "exact":
        raise InputError('time.quadrature: the method "split" has none; remove the key or set method = "crk"')
    return method
