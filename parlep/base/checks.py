"""Checks of single settings, shared by the Python API and the case reader. Each names its key when it refuses."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

from parlep.errors import InputError

_SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600, "d": 86400}
_SECONDS |= {"day": 86400}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    by_lower = {name.lower(): name for name in known}
    word = word.lower()[:100]
    near = get_close_matches(word, by_lower, n=1) or [
        name for name in by_lower if min(len(name), len(word)) > 2 and (name.startswith(word) or word.startswith(name))
    ]
    return f"did you mean '{by_lower[near[0]]}'?" if near else "use one of: " + ", ".join(by_lower.values())


def choice(value: Any, key: str, allowed: Iterable[str]) -> str:
    """One of the allowed words, in any letter case, and with or without its hyphens."""
    words = {_letters(word): word for word in allowed}
    if _letters(value) not in words:
        raise InputError(f"{key}: {value!r:.60} is not a choice; {suggestion(str(value), words.values())}")
    return words[_letters(value)]


def _letters(word: Any) -> str:
    return re.sub(r"[\s_−–‐‑-]", "", str(word).lower())


def count(value: Any, key: str, least: int, most: int) -> int:
    """A whole number within limits; 256.0 counts as one."""
    if not (_is_finite(value) and value == int(value) and least <= value <= most):
        raise InputError(f"{key}: must be a whole number from {least} to {most}, not {value!r:.60}")
    return int(value)


def positive(value: Any, key: str) -> float:
    if not (_is_finite(value) and value > 0):
        raise InputError(f"{key}: must be a positive number, not {value!r:.60}")
    return float(value)


def duration(value: Any, key: str) -> float:
    """Seconds in ``90s``, ``30min``, ``2h`` or one of Slurm's forms, where a bare number counts minutes."""
    text = str(value).strip().lower()[:100]
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", text):
        unit = match[2] or "min"
        seconds = float(match[1]) * _SECONDS.get(unit, _SECONDS.get(unit[:-1], 0) if re.search("..s$", unit) else 0)
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        seconds = 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))
    if seconds <= 0:
        raise InputError(f"{key}: {value!r:.60} is not a length of time; write 90s, 30min, 2h, 12:00:00 or 1-00:00:00")
    return float(seconds)


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and abs(value) < math.inf
