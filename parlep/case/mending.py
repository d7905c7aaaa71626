"""From what people type to strict TOML. Only what has one clear meaning is changed, and lines keep their numbers."""

from __future__ import annotations

import json
import re
import tomllib

from parlep.errors import InputError
from parlep.expressions.tokens import PASTED

MAX_DEPTH = 8
MAX_VALUES = 3000

_SPACES = "\u00a0\u2002\u2003\u2009\u202f\u3000"
_PLAIN = str.maketrans(PASTED | dict.fromkeys(_SPACES, " "))
# An open string runs to the end of its line or file, so that no piece of text is scanned twice.
_PIECE = re.compile(
    r"(?P<comment>(?:\#|```).*)"
    r'''|(?P<string>"""(?s:\\.|.)*?(?:"{3,5}|\Z)|\'\'\'(?s:.)*?(?:'{3,5}|\Z)|"(?:\\.|[^"\n])*+"?|'[^'\n]*+'?)'''
    r"""|[“”„‘’](?P<curly>[^“”„‘’"\n]*+)[“”‘’"]"""
    r"|(?P<word>\w++)|[ \t]++|(?s:.)"
)
# A value without quotes fills its line; within brackets it ends at a comma.
_BARE_ALONE = re.compile(r"""[^\s\#\[\]{}"'“”„‘’][^\n\#\[\]{}"'“”„‘’]*+""")
_BARE_WITHIN = re.compile(r"""[^\s\#\[\]{}"'“”„‘’,=][^\n\#\[\]{}"'“”„‘’,=]*+""")
_KEY = r"""(?:[\w-]++|"(?:\\.|[^"\n])*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MAX_DEPTH}}}", re.MULTILINE)


def mend(text: str) -> str:
    """Straighten what was pasted, quote what TOML wants quoted, and put each { table } on one line, with no last comma.

    Refuses what is plainly past the limits before tomllib, which takes quadratic time on a long dotted key, sees it.
    """
    pieces, brackets = [""], ""
    at, line_ends, values, value_due = 0, 0, 0, False
    while at < len(text):
        bare = (_BARE_WITHIN if brackets else _BARE_ALONE).match(text, at) if value_due else None
        match = bare or _PIECE.match(text, at)
        assert match
        at, piece = match.end(), _value(match[0]) if bare else _straight(match)
        if not piece.strip(" \t"):
            if pieces[-1] != ",":  # so that a last comma is the last piece
                pieces.append(" ")
            continue
        if piece == "\n":
            value_due, line_ends = value_due and bool(brackets), line_ends + 1
            if "{" not in brackets:
                pieces.append("\n" * line_ends)
                line_ends = 0
            continue
        if value_due and piece in ("[", "{"):
            brackets += piece
        elif brackets[-1:] + piece in ("[]", "{}"):
            brackets = brackets[:-1]
            if piece == "}" and pieces[-1] == ",":
                pieces.pop()
        values += piece not in ("]", "}") if value_due else piece == "["
        check_limits(len(brackets), values)
        value_due = piece == "=" or (piece in ("[", ",") and brackets.endswith("["))
        pieces.append(piece)
    mended = "".join(pieces)
    check_limits(MAX_DEPTH + 1 if _DEEP_KEY.search(mended) else 0, values)
    return mended


def check_limits(depth: int = 0, values: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"its tables or lists nest past the limit of {MAX_DEPTH}; no key needs more than four levels")
    if values > MAX_VALUES:
        raise InputError(f"it is past the limit of {MAX_VALUES} values for a case; keep arrays in .npy or HDF5 files")


def _straight(match: re.Match[str]) -> str:
    if match["comment"]:
        return ""
    if match["string"]:
        return match[0]
    if match["curly"] is not None:
        return _quoted(match["curly"])
    if match["word"]:
        return match[0] if match[0].isascii() else _quoted(match[0])
    return match[0].translate(_PLAIN)


def _value(bare: str) -> str:
    """`2*pi`, `.5` and `gauss` become text; what TOML can read stays."""
    plain = bare.translate(_PLAIN).strip()
    try:
        tomllib.loads(f"value = {plain}")
    except ValueError:
        return plain and _quoted(bare.strip())
    return plain


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
