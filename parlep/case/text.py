"""From a file's bytes to a plain table. What cannot be read is refused by line."""

from __future__ import annotations

import datetime
import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from parlep.case.mending import check_limits, mend
from parlep.errors import InputError
from parlep.expressions.advice import DECIMAL_COMMA

MAX_BYTES = 200_000

Table = dict[str, Any]

_UNDECODED = re.compile("[\ud800-\udfff]")
_REMEDIES = (
    (r"^Cannot (overwrite|declare)|^Duplicate", "it is given twice; keep one"),
    (_UNDECODED.pattern, "it is not UTF-8; save the file as UTF-8"),
    (r"^Illegal character '.n'|^Unterminated|^Expected \"'\"", 'close the quote on its line; """ opens a longer text'),
    (r"\n[-+*/]\s", 'put a formula of several lines between """ and """'),
    (r"=[^\"']*\(.*,", "put a formula in quotes"),
    (r"\d,\d", DECIMAL_COMMA),
    (r"\n.*\\", "put text that holds backslashes in 'single quotes'"),
    (r"\n\s*(;|//|%|!)", "start a comment with #"),
    (r"\{[^}]*$", "close the {, and put commas between its items"),
    ("", 'write [section] or key = value, with text in "quotes" and commas between the items in { } and [ ]'),
)


def decode(data: bytes) -> str:
    """UTF-8, 16 or 32, marked or not. Bytes of any other code page stay undecoded, which only a comment tolerates."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"it starts as {encoding.upper()} text but is damaged; save it again as UTF-8") from None


def read_table(text: str) -> Table:
    table = _parsed(text)
    check_limits(values=sum(1 for _ in entries(table)))
    return table


def entries(holder: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """For every value at any depth: its dotted key, the table or list that holds it, and its place there."""
    for place in range(len(holder)) if isinstance(holder, list) else holder:
        yield f"{prefix}{place}", holder, place
        if isinstance(holder[place], dict | list):
            yield from entries(holder[place], f"{prefix}{place}.")


def _parsed(text: str) -> Table:
    if len(text) > MAX_BYTES:
        raise InputError(f"it is past the limit of {MAX_BYTES} bytes for a case; keep arrays in .npy or HDF5 files")
    text = re.sub("\r+\n|\r+", lambda ends: "\n" * (1 if ends[0][-1] == "\n" else len(ends[0])), text)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is not text; give a TOML case file, such as `parlep examples trap` prints")
    try:
        return dict(_plain(tomllib.loads(mend(text)), ()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("it holds a number of thousands of digits; write large numbers as 1e30") from None


def read_value(text: str, key: str) -> Any:
    """The right-hand side of an override: a TOML value, or else the text itself."""
    text = text.strip()
    try:
        if not text.startswith(tuple("[{\"'“")) and not re.fullmatch(r"[\w.+-]+", text):
            return _plain(text, (key,))
        (value,) = read_table(f"{key.rpartition('.')[2]!r} = {text}").values()
    except ValueError as error:
        raise InputError(f"{key}: cannot read the override {text!r:.70}: {str(error).rpartition('): ')[2]}") from None
    return value


def _plain(value: Any, path: tuple[str, ...]) -> Any:
    """A copy made of tables, lists, text, truth values and numbers of ordinary size."""
    key = ".".join(path).encode(errors="replace").decode()[:100]
    check_limits(depth=len(path))
    if isinstance(value, dict):
        return {_plain(name, path): _plain(item, (*path, name)) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, (*path, str(place))) for place, item in enumerate(value)]
    if isinstance(value, datetime.time):  # 12:00:00, a wall time
        return str(value)
    if isinstance(value, datetime.date):
        raise InputError(f"{key}: TOML reads {value} as a date; put it in quotes")
    if isinstance(value, int) and abs(value) > 1e308:
        raise InputError(f"{key}: the number is past the limit of 1e308; use a smaller one")
    if isinstance(value, str) and _UNDECODED.search(value):
        raise InputError(f"{key or 'a section'}: it holds a character that is not UTF-8; save the file as UTF-8")
    return value


def _explain(complaint: str, text: str) -> str:
    """tomllib's complaint, with the key, the line as typed and a remedy."""
    lines = text.split("\n")
    cause, _, place = complaint.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]) if found else mend(text).rstrip().count("\n") + 1, len(lines))
    line = lines[number - 1].strip()[:200]
    headers = (re.match(r"\s*+\[\s*+([\w.]{1,40})", earlier) for earlier in reversed(lines[:number]))
    names = next(filter(None, headers), None), re.match(r"([\w.]{1,40})\s*=", line)
    key = ".".join(name[1] for name in names if name)
    remedy = next(remedy for sign, remedy in _REMEDIES if re.search(sign, f"{cause:.80}\n{line}"))
    return f"{key}{key and ': '}cannot read line {number}, {line!r:.80} ({cause[:1].lower()}{cause[1:80]}): {remedy}"
