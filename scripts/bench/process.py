"""Runs the contestants' programs."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

# Libraries must not take cores that the run was not given.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_MAX_THREADS"), "1")


class BenchmarkError(Exception):
    """A part cannot go on; the others still can."""


class CommandError(BenchmarkError):
    def __init__(self, finished: subprocess.CompletedProcess[str]) -> None:
        self.status = finished.returncode
        output = (finished.stdout[-1000:] + finished.stderr[-2000:]).strip()
        super().__init__(f"`{shlex.join(finished.args)}` ended with status {self.status}:\n{output}")


def say(message: str) -> None:
    print(f"benchmark: {message}", file=sys.stderr, flush=True)


def environment(added: Mapping[str, str] | None) -> dict[str, str]:
    return {**os.environ, **_ONE_THREAD, **(added or {})}


def capture(command: Sequence[object], cwd: Path | None = None, env: Mapping[str, str] | None = None) -> str:
    """Runs `command`, with `env` added to the environment, and returns its standard output."""
    words = [str(word) for word in command]
    try:
        finished = subprocess.run(
            words, cwd=cwd, env=environment(env), stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
    except FileNotFoundError:
        raise BenchmarkError(f"{words[0]} is missing; scripts/benchmark installs what each part needs") from None
    if finished.returncode:
        raise CommandError(finished)
    return finished.stdout
