"""The plain reports that `check`, `info` and `doctor` print."""

from __future__ import annotations

from collections.abc import Mapping

from parlep.base.sizes import size as size


def show(lines: Mapping[str, str]) -> None:
    """Print labels in one column, and their texts, which may take several lines, in another."""
    width = max(map(len, lines)) + 2
    for label, text in lines.items():
        print(label.ljust(width) + text.replace("\n", "\n" + " " * width))
