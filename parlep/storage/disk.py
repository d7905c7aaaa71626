"""Plain file operations that survive a kill or a full disk."""

from __future__ import annotations

import ctypes
import errno
import io
import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parlep.errors import OutputError
from parlep.formats.failures import cause

PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the failures of the system and of HDF5 into an `OutputError` that names the file."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise OutputError(f"cannot write {path}: {cause(error)}") from None


class DeferringFile(io.FileIO):
    """A file that keeps a failure to write until it is closed. HDF5 crashes if it meets one while it flushes."""

    _failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = rest = memoryview(data).cast("B")
        with self._deferring():
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        with self._deferring():
            super().truncate(size)
        return self.tell() if size is None else size

    def close(self) -> None:
        super().close()
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)


def partial(path: Path) -> Path:
    """The name that a file has until it is whole."""
    return path.with_name(path.name + PARTIAL)


def sync(path: Path) -> None:
    """Wait until what this node wrote to a file or folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def reserve(path: Path) -> bool:
    """Claim the disk's room for all of a file, or raise OSError. False where the file system cannot do that.

    `os.posix_fallocate` will not serve: on such a file system it writes to every block instead.
    """
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
    if fallocate is None:
        return False
    with path.open("r+b") as file:
        if fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(path.stat().st_size)) == 0:
            return True
    number = ctypes.get_errno()
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(number, os.strerror(number))
    return False


def publish(path: Path) -> None:
    """Give a whole, synced file its final name."""
    partial(path).replace(path)
    with suppress(OSError):  # some file systems cannot sync a folder
        sync(path.parent)


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step. Room that its partial file already takes up is used, so a full disk may do."""
    with writing(path):
        partial(path).touch()
        with partial(path).open("r+b") as file:
            file.write(text.encode())
            file.truncate()
        sync(partial(path))
        publish(path)


def last_line(path: Path, wanted: Callable[[bytes], bool]) -> tuple[bytes, int]:
    """The last whole line that is wanted, and the offset of its end, which is 0 if there is none."""
    if not path.exists() or not path.stat().st_size:
        return b"", 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        end = text.rfind(b"\n") + 1
        while end:
            start = text.rfind(b"\n", 0, end - 1) + 1
            if wanted(text[start:end]):
                return text[start:end], end
            end = start
    return b"", 0
