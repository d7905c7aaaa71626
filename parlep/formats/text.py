"""Arrays as text: a matrix, or a table with a row for each point."""

from __future__ import annotations

import codecs
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from parlep.errors import InputError
from parlep.formats.stored import Contents, Dimension, Stored, axis_named, is_monotonic, require_small

_COMMENT = re.compile(r"[#%!]|//")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_UNKNOWN = "not a format that parlep reads: HDF5, NetCDF, .npy, .npz, MATLAB 5 or 7.3, or numbers as text"


def read_text(path: Path, shape: tuple[int, ...]) -> Contents:
    require_small(path.stat().st_size, "text")
    header, table = _parsed(_lines(path))
    if header and len(header) == table.shape[1] and _has_row_labels(header):
        if len(shape) == 2 and all(_is_number(label) for label in header[1:]):
            return _labelled_matrix(header, table)
        if not header[0]:
            header, table = header[1:], table[:, 1:]
    if not header and _is_matrix(table[1:], shape) and np.array_equal(table[0], np.arange(table.shape[1])):
        table = table[1:]  # the column numbers that pandas writes
    return _arranged(header if len(set(header)) == table.shape[1] else [], table, shape)


def _is_matrix(table: np.ndarray, shape: tuple[int, ...]) -> bool:
    return sorted(length for length in table.shape if length != 1) == sorted(shape)


def _lines(path: Path) -> list[str]:
    raw = path.read_bytes()
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(_UNKNOWN)
    return text.replace("\N{MINUS SIGN}", "-").splitlines()


def _cells(line: str, separator: str | None) -> list[str]:
    if separator != ",":
        line = line.replace(",", ".")  # a decimal comma
    cells = [cell.strip(" \t\"'") for cell in line.split(separator)]
    return cells[:-1] if cells and not cells[-1] else cells


def _separator(line: str) -> str | None:
    """None stands for any run of blanks."""
    for mark in ";|":
        if mark in line:
            return mark
    has_decimal_commas = re.search(r"\d,\d+(?:[eE][-+]?\d+)?[ \t]+[-+]?\d|\d[ \t]+[-+]?\d+,\d", line)
    return "," if "," in line and not has_decimal_commas else None


def _number(cell: str) -> complex:
    """Also as Fortran and MATLAB print them. An empty cell is a missing value."""
    try:
        return float(cell or "nan")
    except ValueError:
        return complex(re.sub(r"(?:im|i)(?=\)?$)", "j", _FORTRAN_EXPONENT.sub("e", cell).replace(" ", "")))


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return bool(re.search(r"\d|nan|inf", cell.lower()))  # Python takes a lone "j" for a number


def _parsed(lines: list[str]) -> tuple[list[str], np.ndarray]:
    """The cells of the last line before the numbers, and the numbers."""
    bare = [_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    filled = [index for index, line in enumerate(bare) if line.strip(' \t,;|"\x1a')]
    separator = _separator(bare[filled[-1]]) if filled else None
    first = next((index for index in filled if _is_number(_cells(bare[index], separator)[0])), None)
    if first is None:
        raise InputError(_UNKNOWN)
    rows: list[np.ndarray] = []
    for index in filled[filled.index(first) :]:
        cells = _cells(bare[index], separator)
        if rows and len(cells) != len(rows[0]):
            raise InputError(
                f"line {index + 1} has {len(cells)} values, but line {first + 1} has {len(rows[0])}; "
                "make the rows equally long, and start any other line with #"
            )
        try:
            rows.append(np.array([_number(cell) for cell in cells]))
        except ValueError:
            wrong = next(cell for cell in cells if cell and not _is_number(cell))
            raise InputError(f"line {index + 1} has {wrong!r:.40}, which is not a number") from None
    above = next((line for line in reversed(lines[:first]) if line.strip(" \t,;|")), "").lstrip("#%!/ ")
    header = _cells(above, separator)
    if len(header) != len(rows[0]):
        header = re.findall(r"[^\s,;]+(?: ?[(\[][^)\]]*[)\]])?", above)  # its own separators, and units after names
    return header, np.array(rows)


def _has_row_labels(header: list[str]) -> bool:
    return not header[0] or (len(header) > 2 and not _is_number(header[0]) and all(map(_is_number, header[1:])))


def _labelled_matrix(header: list[str], table: np.ndarray) -> Contents:
    """A matrix under a row of labels and beside a column of them, which are coordinates unless they only count."""

    def dimension(labels: np.ndarray, name: str | None) -> Dimension:
        counts = any(np.array_equal(labels, start + np.arange(len(labels))) for start in (0, 1))
        return Dimension(len(labels), name, None if counts else labels.real)

    rows = axis_named(header[0].partition("\\")[0])
    columns = {"x": "y", "y": "x"}.get(rows or "")
    dimensions = dimension(table[:, 0], rows), dimension(np.array([_number(cell) for cell in header[1:]]), columns)
    return Contents({"": replace(Stored.of(table[:, 1:]), dimensions=dimensions)})


def _arranged(header: list[str], table: np.ndarray, shape: tuple[int, ...]) -> Contents:
    """Columns go by the header's names, or by their numbers from 1."""
    names = header or [str(number + 1) for number in range(table.shape[1])]
    columns, axes = dict(zip(names, table.T, strict=True)), "xyz"[: len(shape)]
    named = {axis: name for name in reversed(header) if (axis := axis_named(name))}
    if named.keys() >= set(axes) and len(names) > len(axes):
        if found := _scattered(columns, {axis: named[axis] for axis in axes}):
            return found
        raise InputError(f"its columns {', '.join(named.values())} do not give each point of a grid exactly once")
    if not _is_matrix(table, shape):
        # On one axis any column of distinct numbers would pass, such as a real part; coordinates are in order.
        may_be_points = len(names) > len(axes) and (len(axes) > 1 or is_monotonic(table[:, 0].real))
        if may_be_points and (found := _scattered(columns, dict(zip(axes, names, strict=False)))):
            return found
        if len(table) == math.prod(shape) and len(names) > 1:
            return Contents({name: Stored.of(column) for name, column in columns.items()})
    return Contents({"": Stored.of(table)})


def _scattered(columns: dict[str, np.ndarray], coordinates: dict[str, str]) -> Contents | None:
    """The other columns as arrays, if those of the coordinates hold each point of a grid once, in any order."""
    found = [np.unique(columns[name].real, return_inverse=True) for name in coordinates.values()]
    shape = tuple(len(points) for points, _ in found)
    if math.prod(shape) != len(found[0][1]) or 1 in shape:
        return None
    places = np.ravel_multi_index([indices for _, indices in found], shape)
    if len(np.unique(places)) != len(places):
        return None
    dimensions = tuple(Dimension(len(p), axis, p) for axis, (p, _) in zip(coordinates, found, strict=True))
    order = np.argsort(places)
    return Contents(
        {
            name: replace(Stored.of(column[order].reshape(shape)), dimensions=dimensions)
            for name, column in columns.items()
            if name not in coordinates.values()
        }
    )
