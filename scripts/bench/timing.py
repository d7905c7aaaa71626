"""Repeats that share the machine's noise fairly."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from .process import say

Result = TypeVar("Result")


def interleave(jobs: Mapping[str, Callable[[], Result]], repeats: int) -> dict[str, list[Result]]:
    """Runs every job once, then every job again, so that a slow spell does not fall on one alone."""
    results: dict[str, list[Result]] = {name: [] for name in jobs}
    for repeat in range(1, repeats + 1):
        for name, job in jobs.items():
            say(f"  {name} ({repeat}/{repeats})")
            results[name].append(job())
    return results


def median(runs: Iterable[Mapping[str, Any]], key: str) -> float:
    return statistics.median(run[key] for run in runs)


def wall_seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start
