"""The bundled cases: one TOML file each, whose first line is a comment that sums it up."""

from importlib.resources import files

from parlep.base.checks import suggestion
from parlep.errors import InputError


def _texts() -> dict[str, str]:
    cases = sorted((entry for entry in files(__name__).iterdir() if entry.name.endswith(".toml")), key=str)
    return {entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8") for entry in cases}


def names() -> dict[str, str]:
    """Each bundled case's name and one-line summary."""
    return {name: case.partition("\n")[0].lstrip("# ") for name, case in _texts().items()}


def text(name: str) -> str:
    """The case file of that name, in any letter case."""
    texts = _texts()
    if name.lower() not in texts:
        raise InputError(f"there is no bundled case {name!r:.60}; {suggestion(name, texts)}")
    return texts[name.lower()]
