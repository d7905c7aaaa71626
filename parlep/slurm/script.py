"""The batch script that `parlep submit` writes. Whatever a user typed stays text in it."""

from __future__ import annotations

import math
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from parlep.errors import InputError

SCRIPT_NAME = "job.sbatch"
_CASE_NAME = "job.toml"
# Slurm may send its warning up to a minute early, so a short job gets less notice.
_WARNING_SECONDS, _WARNING_SHARE = 300, 1 / 12


@dataclass(frozen=True)
class Request:
    """What a job asks of Slurm. `options` are the user's own for sbatch, and win over the rest."""

    tasks: int
    seconds: float
    nodes: int | None = None
    threads: int = 1
    options: Sequence[str] = ()

    def directives(self, name: str) -> list[str]:
        minutes = math.ceil(self.seconds / 60)
        ours = [
            f"--job-name={name}",
            *([f"--nodes={self.nodes}"] if self.nodes else []),
            f"--ntasks={self.tasks}",
            f"--cpus-per-task={self.threads}",
            f"--time={minutes // 60:02d}:{minutes % 60:02d}:00",
            f"--signal=B:USR1@{min(_WARNING_SECONDS, round(60 * minutes * _WARNING_SHARE))}",
            "--requeue",
            "--output=parlep-%j.log",
            "--open-mode=append",
        ]
        lines = [*([word] for word in ours), *([self.options] if self.options else [])]
        return ["#SBATCH " + " ".join(map(_for_sbatch, words)) for words in lines]


def batch_script(case_text: str, folder: Path, request: Request, batch_options: Sequence[str]) -> str:
    """A script that carries its case, so that no later edit of the case file reaches a waiting job."""
    for key, word in [("-o", str(folder)), *(("SBATCH_OPTIONS", option) for option in request.options)]:
        if re.search(r"[\x00-\x1f\x7f]", word):
            raise InputError(f"{key}: {word!r:.200} holds a control character, which no batch script can; remove it")
    # The ranks start in the script's working folder, where a parlep.py of the user's must not be taken for parlep.
    command = shlex.join([sys.executable, "-P", "-m", "parlep", "batch", *batch_options])
    lines = [
        "#!/bin/bash",
        *request.directives(folder.name),
        "",
        "trap '' USR1 # an early warning must not end the job",
        "set -e",
        f"folder={shlex.quote(str(folder))}",
        'mkdir -p "$folder"',
        # No line of TOML is a bare word, and the quotes keep the shell from expanding anything.
        f"cat >\"$folder/{_CASE_NAME}\" <<'CASE'",
        case_text.rstrip("\n"),
        "CASE",
        f'exec {command} "$folder/{_CASE_NAME}" -o "$folder"',
    ]
    return "\n".join(lines) + "\n"


def _for_sbatch(word: str) -> str:
    """sbatch reads its lines itself: it knows quotes and backslashes, and expands nothing."""
    if re.fullmatch(r"[\w%+,./:=@-]+", word):
        return word
    return '"' + re.sub(r'(["\\#])', r"\\\1", word) + '"'
