"""Lists a release's public names and arguments: `python tests/data/names.py > FOLDER/names.json`, in that release.

Public are the names in each package's `__all__`, the homes of those in `parlep` itself, three functions
that scripts call, and the classes' members that docs/python.md names.
"""

import inspect
import json
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import parlep

FUNCTIONS = ["parlep.cli:main", "parlep.examples:names", "parlep.examples:text"]


def arguments(value):
    """Such as "grid method= * step=", where = stands for any default. Empty for what is no function or class."""
    function = value.__init__ if inspect.isclass(value) else value
    found = []
    for each in inspect.signature(function).parameters.values() if inspect.isfunction(function) else ():
        if each.kind is each.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found.append(each.name + ("" if each.default is each.empty else "="))
    return " ".join(found)


def public_names():
    packages = ["parlep", *(each.name for each in pkgutil.walk_packages(parlep.__path__, "parlep.") if each.ispkg)]
    names = [f"{package}:{name}" for package in packages for name in getattr(import_module(package), "__all__", ())]
    names += [f"parlep.{home}:{name}" for name, home in parlep._HOMES.items()]
    docs = (Path(parlep.__file__).parents[1] / "docs/python.md").read_text()
    for name in [f"parlep:{name}" for name in parlep.__all__] + ["parlep.case:Case"]:
        members = dir(value) if inspect.isclass(value := pkgutil.resolve_name(name)) else ()
        names += [f"{name}.{each}" for each in members if re.search(rf"[`.]{each}\b", docs) and each[0] != "_"]
    return {name: arguments(pkgutil.resolve_name(name)) for name in sorted({*names, *FUNCTIONS})}


if __name__ == "__main__":
    print(json.dumps(public_names(), indent=0))
