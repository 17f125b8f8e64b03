"""Brings the text of a formula into Python's spelling, with the names from a mesh taken out."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdfem.support.text import plain

MAX_LENGTH = 20_000
"""Characters in a formula."""
MAX_DEPTH = 50
"""Brackets open at once."""
# Replacing ^ before parsing gives it the precedence of a power, not that of Python's xor.
_SPELLINGS = str.maketrans(
    {"^": "**", "π": "pi", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/"} | dict.fromkeys("×·⋅", "*")
)
_LOOKUP = re.compile(
    r"""\b(region|data)\s*\(\s*(?:["“„]([^"“”]*)["”“]\s*|['‘]([^'’]*)['’]\s*|([^()"'\s][^()"']*))\)""",
    re.IGNORECASE | re.ASCII,
)
_LOGIC = "write 'and' as a product of comparisons and 'or' as their max, or use where(test, a, b)"


class Lookup(NamedTuple):
    """region(name) or data(name), whose values come from a mesh, or the value of a field."""

    kind: str
    name: str


class Refusal(Exception):
    """What is wrong with a formula, and the remedy."""


def take_names(text: str, names: Sequence[str]) -> tuple[str, tuple[Lookup, ...]]:
    """Put numbers in place of the names of regions and arrays, which are never parsed."""
    if len(text) > MAX_LENGTH:
        raise Refusal(f"it has {len(text):,} characters. Use at most {MAX_LENGTH:,}")
    numbers: dict[Lookup, int] = {}

    def number(found: re.Match[str]) -> str:
        lookup = Lookup(found[1].lower(), found[2] or found[3] or (found[4] or "").strip())
        if "x" not in names:
            raise Refusal(f"{lookup.kind}(...) depends on the position. Use {', '.join(names)}")
        return f"{lookup.kind}({numbers.setdefault(lookup, len(numbers))})"

    numbered, count = _LOOKUP.subn(number, text)
    if len(re.findall(r"\b(region|data)\b", _respell(numbered, names))) != count:
        raise Refusal('region or data takes one name. Write region(clay) or data("Soil type")')
    return numbered, tuple(numbers)


def tidy(text: str, names: Sequence[str]) -> str:
    """The text in Python's spelling, once its characters are known to be harmless."""
    text = _respell(text, names)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1].strip()
    if not text:
        raise Refusal("it is empty. Give a formula, such as 1")
    if re.search(r"[&|]|\b(and|or|not|if)\b", text):
        raise Refusal(_LOGIC)
    if stray := re.search(r"[^A-Za-z0-9_ .,+\-*/%()<>=!]", text):
        raise Refusal(f"{stray[0]!r} is not allowed. Use + - * / ^ % //, comparisons and ( )")
    depth = np.cumsum([(character == "(") - (character == ")") for character in text])
    if depth.min() < 0 or depth[-1]:
        raise Refusal("the brackets do not match. Close each ( with a )")
    if depth.max() > MAX_DEPTH:
        raise Refusal(f"brackets are nested {depth.max()} deep. Use at most {MAX_DEPTH}")
    return text


def _respell(text: str, names: Sequence[str]) -> str:
    """Undo the habits of typesetting and of other languages. In users' own names, case counts."""
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^(\g<0>)", text)
    text = " ".join(plain(unicodedata.normalize("NFKC", text)).translate(_SPELLINGS).split())
    own = set(names).difference("xyzjs")
    # A capital E is left to be refused: it is more likely a modulus than Euler's number.
    text = re.sub(
        r"\b(?!E\b)[A-Za-z]\w*",
        lambda w: w[0] if w[0] in names or w[0].lower() in own else w[0].lower(),
        text,
    )
    return re.sub(r"\b(np|numpy|math)\.(?=[a-z])", "", text)
