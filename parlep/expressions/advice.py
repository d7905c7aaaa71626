"""The cause and remedy for a word that has no place in an expression, from what its writer most likely meant."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence

from parlep.base.checks import suggestion
from parlep.expressions.functions import FUNCTIONS

DECIMAL_COMMA = "write decimals with a point, as in 0.5, and no separator between thousands"

_USUAL_VARIABLES = ("x", "y", "z", "t", "n")
_DENSITY = ("psi", "ψ", "rho", "ρ", "density")
_NO_FIELDS = (
    "this formula cannot depend on the field, so for a term g*abs(psi)^2 in the potential "
    'write interaction = "g/2*n^2", where n is abs(psi)^2'
)
_FOR_NAMES = {
    **dict.fromkeys(("j", "im"), "the imaginary unit is i"),
    **dict.fromkeys(("inf", "infinity"), "all values are finite, so use a large number"),
    "r": "write a radius out, as in sqrt(x^2 + y^2)",
}
_FOR_FUNCTIONS = {
    **dict.fromkeys(("rand", "randn", "random", "normal"), "initial data may use noise(seed)"),
    **dict.fromkeys(("diff", "grad", "gradient", "laplacian"), "expressions are pointwise and have no derivatives"),
    **dict.fromkeys(("if", "ifelse", "piecewise"), "write where(condition, a, b)"),
    "sinc": "write where(x == 0, 1, sin(x)/x)",
}


def unknown_name(name: str, variables: Sequence[str], known: Collection[str]) -> str:
    if name == "vortex":
        return "'vortex' is a function; write vortex(x0, y0, charge, core)"
    if name in FUNCTIONS:
        return f"'{name}' is a function; write {name}(...)"
    if name == "n" and _is_of_space_alone(variables):
        return f"'n' is not a variable here; {_NO_FIELDS}"
    if name in _USUAL_VARIABLES:
        usable = f"it may use {', '.join(variables)} and" if variables else "it may use only"
        return f"'{name}' is not a variable here; {usable} parameters"
    return f"the name '{name:.40}' is unknown; {_meant(name, variables, known)}"


def _is_of_space_alone(variables: Sequence[str]) -> bool:
    return "x" in variables and set(variables) <= set("xyzt")


def _meant(name: str, variables: Sequence[str], known: Collection[str]) -> str:
    densities = [each for each in variables if each == "n" or each.startswith("n_")]
    if densities and (name in _DENSITY or f"n_{name}" in densities):
        return f"write it with {' and '.join(densities)}, where a density is |field|^2"
    if _is_of_space_alone(variables) and (name.lower() in _DENSITY or name.startswith("n_")):
        return f"{_NO_FIELDS}; a constant belongs under [parameters]"
    if name in ("hbar", "ħ", "ℏ"):
        return "define it under [parameters]: 1.054571817e-34 in SI, or 1 in scaled units"
    for other in known:
        if unicodedata.normalize("NFKC", other) == unicodedata.normalize("NFKC", name):
            return f"it is spelled with other characters than '{other}'; copy that one"
    guess = _FOR_NAMES.get(name.lower()) if variables else None
    cuts = (at for at in range(1, min(len(name), 64)) if name[:at] in known and name[at:] in known)
    if (at := next(cuts, None)) and name[:at] != name[at:]:
        guess = f"for a product write {name[:at]}*{name[at:]}"
    if guess:
        return f"{guess}; or define it under [parameters]"
    return f"define it under [parameters], or {suggestion(name, list(known)[:200])}"


def unknown_function(name: str, known: Collection[str]) -> str:
    if name in known:
        return f"'{name}' is not a function; for a product write {name}*(...)"
    remedy = _FOR_FUNCTIONS.get(name.lower()) or suggestion(name, [*FUNCTIONS, "noise", "vortex"])
    return f"the function '{name:.40}' is unknown; {remedy}"


def fortran_exponent(number: str, following: str) -> str | None:
    """The remedy if the text after a number is an exponent as Fortran writes it, as in 1d-3 and 2.5D0."""
    exponent = re.match(r"[dD]([-+]?[0-9]+)(?![\w.])", following)
    if not exponent:
        return None
    return f"an exponent is written with e; for {number:.40}{exponent[0]:.40} write {number:.40}e{exponent[1]:.40}"


def missing_operator(last: str, found: str, is_factor: bool) -> str:
    """`is_factor` tells whether a product would mean anything: in `2x` it would, in `30min` or `1 024` not."""
    if found == "if":
        return "there is no 'if'; write where(condition, a, b)"
    remedy = f"for a product write {last:.40}*{found:.40}"
    if last[-1].isdigit() and not is_factor and found not in _USUAL_VARIABLES:
        remedy = f"write a number with no unit or space, as in 1024 or 1.5e-3, and a product as {last:.40}*{found:.40}"
    return f"an operator is missing between '{last:.40}' and '{found:.40}'; {remedy}"
