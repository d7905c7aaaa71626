"""parlep through its Python interface, in a process that serves many runs."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..process import BenchmarkError, environment
from .outcome import StepTooLargeError
from .parlep_cli import Settings, Summary

_SOLVE_FAILED = 3


class Session:
    def __init__(self, process: subprocess.Popen[str], folder: Path) -> None:
        self._process, self._folder = process, folder

    def ask(self, *request: object) -> Any:
        print(json.dumps(request, default=str), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise BenchmarkError(f"parlep ended during {request}:\n{(self._folder / 'log').read_text()[-2000:]}")
        answer = json.loads(line)
        if "error" in answer:
            raise (StepTooLargeError if answer["status"] == _SOLVE_FAILED else BenchmarkError)(answer["error"])
        return answer["result"]

    def evolve(self, case: Path | str, settings: Settings, most_steps: int | None = None) -> tuple[np.ndarray, Summary]:
        """A case's first field at the end, or after so many steps, and the summary."""
        summary = self.ask("evolve", case, _overrides(settings), self._folder / "field.npy", most_steps)
        return np.load(self._folder / "field.npy"), summary

    def advance(self, case: Path | str, settings: Settings, steps: int) -> Summary:
        """The steps, sweeps and seconds of so many more steps, in a run that is under way."""
        return self.ask("advance", case, _overrides(settings), steps)


def _overrides(settings: Settings) -> list[str]:
    return [f"{key}={value}" for key, value in settings.items()]


@contextmanager
def session(env: Mapping[str, str] | None = None) -> Iterator[Session]:
    """`env` is added to the environment, where PYTHONPATH may name another version."""
    command = [sys.executable, Path(__file__).with_name("parlep_program.py")]
    with tempfile.TemporaryDirectory() as name, (Path(name) / "log").open("w") as log:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
        with subprocess.Popen(command, env=environment(env), text=True, **pipes) as process:
            try:
                yield Session(process, Path(name))
            finally:
                process.kill()
