"""From a file's bytes to a plain table. What has one clear meaning is mended; the rest is refused by line."""

from __future__ import annotations

import datetime
import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from parlep.errors import InputError
from parlep.expressions.tokens import PASTED

MAX_BYTES = 200_000
MAX_DEPTH = 8
MAX_VALUES = 3000

Table = dict[str, Any]

_SPACES = "\u00a0\u2002\u2003\u2009\u202f\u3000"
_PLAIN = str.maketrans(PASTED | dict.fromkeys(_SPACES, " "))
_UNDECODED = re.compile("[\ud800-\udfff]")
# An open string runs to the end of its line or file, so that no piece of text is scanned twice.
_PIECE = re.compile(
    r'''(?P<kept>\#.*|"""(?s:\\.|.)*?(?:"{3,5}|\Z)|\'\'\'(?s:.)*?(?:'{3,5}|\Z)|"(?:\\.|[^"\n])*+"?|'[^'\n]*+'?)'''
    r"""|[“”„‘’](?P<curly>[^“”„‘’"\n]*+)[“”‘’"]"""
    r"""|=(?P<bare>[^\n\#,=\[\]{}"'“”„‘’]*+)(?=[\n\#,}]|\Z)"""
    r"|(?P<word>\w++)|."
)
_KEY = r"""(?:[\w-]++|"(?:\\.|[^"\n])*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)
_REMEDIES = (
    (r"^Cannot (overwrite|declare)|^Duplicate", "it is given twice; keep one"),
    (_UNDECODED.pattern, "it is not UTF-8; save the file as UTF-8"),
    (r"=[^\"']*\(.*,", "put a formula in quotes"),
    (r"\d,\d", "write decimals with a point, as in 0.5, and no separator between thousands"),
    (r"\\", "put text that holds backslashes in 'single quotes'"),
    (r"\n\s*(;|//|%|!)", "start a comment with #"),
    (r"\{[^}]*$", "close the { on the same line"),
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
    if sum(1 for _ in entries(table)) > MAX_VALUES:
        raise InputError(f"it is past the limit of {MAX_VALUES} values for a case; keep arrays in .npy or HDF5 files")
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
    mended = _PIECE.sub(_mend, text)
    too_deep = InputError(f"its tables or lists nest past the limit of {MAX_DEPTH}; no key needs more than four levels")
    if _DEEP_KEY.search(mended):  # tomllib takes quadratic time and memory on a long dotted key
        raise too_deep
    try:
        return dict(_plain(tomllib.loads(mended), ()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text.split("\n"))) from None
    except RecursionError:
        raise too_deep from None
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
        raise InputError(f"{key}: cannot read the override {text!r:.70}: {str(error).rpartition(': ')[2]}") from None
    return value


def _mend(match: re.Match[str]) -> str:
    """Straighten what was pasted, and quote what TOML wants quoted: `max = 2*pi`, `step = .5`, `β = 1`."""
    if match["kept"]:
        return match[0]
    if match["curly"] is not None:
        return _quoted(match["curly"])
    if match["word"]:
        return match[0] if match[0].isascii() else _quoted(match[0])
    if match["bare"] is None:
        return match[0].translate(_PLAIN)
    bare = match["bare"].translate(_PLAIN).strip()
    try:
        tomllib.loads(f"value = {bare}")
    except ValueError:
        bare = bare and _quoted(match["bare"].strip())
    return f"= {bare} "


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _plain(value: Any, path: tuple[str, ...]) -> Any:
    """A copy made of tables, lists, text, truth values and numbers of ordinary size."""
    key = ".".join(path).encode(errors="replace").decode()[:100]
    if len(path) > MAX_DEPTH:
        raise RecursionError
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


def _explain(complaint: str, lines: list[str]) -> str:
    """tomllib's complaint, with the key, the line as typed and a remedy."""
    cause, _, place = complaint.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    while not found and len(lines) > 1 and not lines[-1].strip():
        lines.pop()
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    headers = (re.match(r"\s*+\[\s*+([\w.]{1,40})", earlier) for earlier in reversed(lines[:number]))
    names = next(filter(None, headers), None), re.match(r"([\w.]{1,40})\s*=", line)
    key = ".".join(name[1] for name in names if name)
    remedy = next(remedy for sign, remedy in _REMEDIES if re.search(sign, f"{cause:.80}\n{line}"))
    return f"{key}{key and ': '}cannot read line {number}, {line!r:.80} ({cause[:1].lower()}{cause[1:80]}): {remedy}"
