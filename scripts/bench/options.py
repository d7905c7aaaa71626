"""What the command line tells the parts."""

from dataclasses import dataclass
from pathlib import Path

from .costmodel import Network


@dataclass(frozen=True)
class Options:
    output: Path
    repeats: int
    network: Network
    measurements: Path | None
    release: Path | None = None
