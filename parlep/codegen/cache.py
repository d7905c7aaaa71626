"""Machine code on disk. It only saves time: what cannot be read or written is compiled again."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from parlep.base.world import is_first_on_host

_DIGEST_BYTES = 32


def folder() -> Path:
    """In PARLEP_CACHE_DIR, or else in the user's cache."""
    return Path(os.environ.get("PARLEP_CACHE_DIR") or user_cache_path("parlep")) / "kernels"


def read(name: str) -> bytes | None:
    """An entry, or None if it is missing or damaged."""
    try:
        data = (folder() / f"{name}.o").read_bytes()
    except OSError:
        return None
    digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def write(name: str, code: bytes) -> None:
    """Only each host's first rank writes, so that thousands do not crowd one folder. The entry appears whole."""
    if not is_first_on_host():
        return
    draft = folder() / f"{name}.{os.urandom(8).hex()}.draft"
    with suppress(OSError):
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder() / f"{name}.o")
        finally:
            draft.unlink(missing_ok=True)
