"""The plain reports that `check`, `info` and `doctor` print."""

from __future__ import annotations

from collections.abc import Mapping


def show(lines: Mapping[str, str]) -> None:
    """Print labels in one column, and their texts, which may take several lines, in another."""
    width = max(map(len, lines)) + 2
    for label, text in lines.items():
        print(label.ljust(width) + text.replace("\n", "\n" + " " * width))


def size(count: float) -> str:
    """A number of bytes, to three digits."""
    units = ["B", "kB", "MB", "GB", "TB", "PB"]
    while count >= 999.5 and len(units) > 1:
        count /= 1000
        del units[0]
    return f"{count:.3g} {units[0]}"
