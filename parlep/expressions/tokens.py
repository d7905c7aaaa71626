"""Text to numbers, names and operators, with the spellings that arrive by pasting made plain."""

from __future__ import annotations

import re
from typing import NamedTuple

from parlep.expressions.limits import MAX_LENGTH, Refusal

PASTED = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("×·⋅∗", "*"),
    **dict.fromkeys("\u200b\ufeff", " "),
    **{"÷": "/", "⁄": "/", "≤": "<=", "≥": ">=", "≠": "!="},
}
_PLAIN = str.maketrans(PASTED)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SYNONYMS = {"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "π": "pi"}
_SYNONYMS |= {".*": "*", "./": "/", ".^": "^"}
KEYWORDS = ("and", "or", "not")

NAME = r"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹][^\W⁰¹²³⁴⁵⁶⁷⁸⁹]*"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?(?:[ijJ](?!\w))?)"
    rf"|(?:(?:np|numpy|math|cmath|sp|sympy|scipy)\.(?:special\.|random\.)?)?(?P<name>{NAME})"
    r"|(?P<operator>\*\*|\.[*/^]|&&|\|\||[<>=!]=|[-+*/^(),<>&|~])"
    r"|(?P<stray>\S)"
)
_DECIMAL_COMMA = re.compile(r"(?<=\d),\d")
_INSTEAD = {
    **dict.fromkeys("[]{}", "group with round brackets"),
    "=": "give one right-hand side alone, and compare with ==",
    "%": "write mod(a, b), or start a comment with #",
    "?": "write where(condition, a, b)",
    ";": "remove it, and give each key its own line",
    ":": "give the formula alone, as in x^2/2",
    "√": "write sqrt(...)",
    "\\": "write plain text such as exp(-x^2), not LaTeX",
}


class Token(NamedTuple):
    kind: str  # "number", "name", "operator" or "end"
    text: str
    between_digits: bool = False  # as a decimal comma would be


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise Refusal(f"it has {len(text)} characters and the limit is {MAX_LENGTH}; supply the values in a file")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: f"^{raised[0].translate(_RAISED)} ", text.translate(_PLAIN))
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = _SYNONYMS.get(match[kind], match[kind])
        if kind == "stray":
            remedy = _INSTEAD.get(word, "use numbers, names, functions, round brackets and + - * / ^")
            raise Refusal(f"{word!r} has no meaning here; {remedy}")
        between_digits = word == "," and bool(_DECIMAL_COMMA.match(text, match.start()))
        tokens.append(Token("operator" if word in KEYWORDS else kind, word, between_digits))
    return [*tokens, Token("end", "")]
