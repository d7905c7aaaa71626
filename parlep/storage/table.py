"""diagnostics.csv, which one process writes."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from parlep.errors import log
from parlep.storage.disk import last_line, partial, publish, sync, writing


class Table:
    """Rows wait in memory until `flush`, so adding one is cheap and cannot fail."""

    def __init__(
        self, path: Path, columns: Iterable[str], last_step: int | None, warn: Callable[[str], None] = log.warning
    ) -> None:
        """Go on after the row of `last_step`, dropping later rows and any half line; or start anew, with None."""
        self.path = path
        self._waiting: list[str] = []
        self._columns = list(columns)
        with writing(path):
            line, end = (b"", 0) if last_step is None else last_line(path, lambda line: _step(line) <= last_step)
            if last_step is not None and _step(line) != last_step:
                warn(f"{path} lacks rows up to step {last_step}, so it will have a gap")
            if end:
                os.truncate(path, end)
                self._merge_columns()
            else:
                path.write_text(",".join(self._columns) + "\n", encoding="utf-8")

    def add(self, row: Mapping[str, float]) -> None:
        self._waiting.append(",".join([f"{row[name]:.17g}" if name in row else "" for name in self._columns]) + "\n")

    def flush(self, *, durable: bool = False) -> None:
        with writing(self.path):
            size = self.path.stat().st_size
            try:
                with self.path.open("a") as file:
                    file.write("".join(self._waiting))
            except OSError:
                with suppress(OSError):
                    os.truncate(self.path, size)
                raise
            self._waiting.clear()
            if durable:
                sync(self.path)

    def _merge_columns(self) -> None:
        """Keep the columns of the earlier rows, and give those rows an empty cell in each new column."""
        with self.path.open(encoding="utf-8-sig", errors="replace") as file:
            old = file.readline().rstrip("\n").split(",")
            new = [name for name in self._columns if name not in old]
            self._columns = old + new
            if not new:
                return
            with partial(self.path).open("w", encoding="utf-8") as wider:
                wider.write(",".join(self._columns) + "\n")
                wider.writelines(line.rstrip("\n") + "," * len(new) + "\n" for line in file)
        sync(partial(self.path))
        publish(self.path)


def read_rows(path: Path) -> Iterator[dict[str, float]]:
    """The whole rows of a table that may still be growing. An empty cell is NaN."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = csv.reader(line for line in file if line.endswith("\n"))
        columns = next(lines, [])
        for cells in lines:
            with suppress(ValueError):
                yield {name: float(cell or "nan") for name, cell in zip(columns, cells, strict=True)}


def _step(line: bytes) -> float:
    first = line.partition(b",")[0]
    return int(first) if first.isdigit() else float("inf")
