"""Where the benchmark keeps what is slow to make: references, step counts and the rivals' programs."""

import hashlib
import os
from pathlib import Path

ROOT = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "parlep"


def cached_path(name: str, *sources: str) -> Path:
    """A path for `name` that changes whenever one of `sources`, the texts that it is made from, does."""
    folder = ROOT / "benchmark" / hashlib.sha256("\0".join(sources).encode()).hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name
