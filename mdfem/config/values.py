"""Config values as people type them. Each reader takes a key and a value, and returns its type."""

import json
import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from decimal import Decimal
from typing import Any

import yaml

from mdfem.errors import InputError
from mdfem.support.text import plain
from mdfem.tracking.address import redact

MISSING = "???"
"""The default of a key that its option cannot do without."""
NULLS = ("", "null", "none", "~")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)(e[-+]?\d{1,9})?|[-+]?(inf|infinity|nan)", re.A)


def shown(key: str, value: Any) -> str:
    """key=value for a message."""
    typed = "null" if value is None else redact(str(value))
    return f"{key[:80]}={typed if len(typed) <= 80 else typed[:77] + '...'}"


def name(key: str, value: Any) -> str:
    """A path or a name, in which every character counts."""
    if not isinstance(value, str | int | float) or re.search(r"[\0-\x1f]", str(value)):
        raise InputError(f"{shown(key, repr(value))}: give one line of text.")
    return str(value)


def formula(key: str, value: Any) -> str:
    """Text for the formula parser, which says what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{shown(key, value)}: give one formula, such as 1 + x^2.")
    return " ".join(plain(str(value)).split())


def law(key: str, value: Any) -> str:
    """Text for the reader of laws, which says what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{shown(key, value)}: give one law, such as uniform(2, 6), or a number.")
    return formula(key, value)


def bound(key: str, value: Any) -> float:
    """A number that may be infinite."""
    return float(_numeral(key, value))


def number(key: str, value: Any) -> float:
    if not math.isfinite(found := bound(key, value)):
        raise InputError(f"{shown(key, value)}: give a finite number.")
    return found


def count(key: str, value: Any) -> int:
    """A whole number, also when it is written as 1e3."""
    numeral = _numeral(key, value)
    if re.fullmatch(r"[1-9]\d{0,2}\.000", numeral):
        raise InputError(
            f"{shown(key, value)}: the point may separate thousands or decimals. "
            f"Write {numeral.replace('.', '')} or {numeral[:-4]}."
        )
    exact = Decimal(numeral)
    if not (exact.is_finite() and exact.adjusted() < 40 and exact == exact.to_integral_value()):
        raise InputError(f"{shown(key, value)}: give a whole number, such as 8 or 1e6.")
    return int(exact)


def flag(key: str, value: Any) -> bool:
    if (found := _FLAGS.get(str(value).strip().lower())) is None:
        raise InputError(f"{shown(key, value)}: give true or false.")
    return found


def numbers(key: str, value: Any) -> list[float]:
    return [number(key, entry) for entry in _entries(key, value)]


def by_axis(key: str, value: Any) -> float | list[float]:
    """One number for all axes, or a list with one for each."""
    listed = isinstance(value, list) or plain(str(value)).strip().startswith("[")
    return numbers(key, value) if listed else number(key, value)


def names(key: str, value: Any) -> list[str]:
    return [name(key, entry) for entry in _entries(key, value)]


def data(key: str, value: Any) -> Any:
    """What JSON can hold, from itself or from text such as [{level: 0}, {level:1}]."""
    if not isinstance(value, str):
        return value
    with suppress(ValueError, RecursionError):
        return json.loads(value)
    # YAML wants a space after the colon of {level:1}, and Hydra does not. Quoted text is skipped.
    text = re.sub(
        rf"{_QUOTED}|([{{,]\s*(?:[-\w.]+|{_QUOTED})):(?! |//)",
        lambda found: f"{found[1]}: " if found[1] else found[0],
        value,
    )
    with suppress(yaml.YAMLError, RecursionError):
        if not any(
            isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None)
            for event in yaml.parse(text)
        ):
            return _plain_data(key, yaml.compose(text, yaml.BaseLoader))
    raise InputError(
        f"{shown(key, value)}: give JSON or YAML data with no tag or alias, such as [{{level: 0}}]."
    )


def formulas(key: str, value: Any) -> list[str]:
    return [formula(key, entry) for entry in _entries(key, value)]


READERS: dict[str, Callable[[str, Any], Any]] = {
    read.__name__: read
    for read in (name, names, formula, formulas, bound, number, numbers, by_axis, count, flag, data)
} | {"law": law, "path": name, "address": name}
"""By type. A record keeps a copy of a `path`, and cannot make a rerun contact an `address`."""


def choose(key: str, value: Any, choices: Collection[str]) -> str:
    """One of `choices`, whatever its letter case, hyphens or spaces."""
    if value in list(choices):
        return value
    for choice in choices:
        if _folded(choice) == _folded(str(value)):
            return choice
    raise InputError(f"{shown(key, value)}: choose one of {', '.join(choices)}.")


def split(text: str) -> list[str]:
    """Cut at the commas that stand outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(rf"{_QUOTED}|\\,|.", text, re.DOTALL):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += "," if token == "\\," else token
    return [part.strip() for part in parts]


def unquote(text: str) -> str:
    """Without the quotes around it, if it has any."""
    text = text.strip()
    if found := re.fullmatch(r"""(['"])((?:\\.|(?!\1).)*)\1|[“‘„](.*)[”’“]""", text, re.DOTALL):
        return found[2].replace(f"\\{found[1]}", found[1]) if found[1] else found[3]
    return text


def _plain_data(key: str, node: Any) -> Any:
    if isinstance(node, yaml.MappingNode):
        found = {name(key, word.value): _plain_data(key, child) for word, child in node.value}
        if len(found) < len(node.value):
            raise InputError(f"{key}: a name stands twice among {list(found)!r:.80}. Keep one.")
        return found
    if isinstance(node, yaml.SequenceNode):
        return [_plain_data(key, child) for child in node.value]
    return node and (node.value if node.style else _scalar(key, node.value))


def _scalar(key: str, text: str) -> Any:
    """A word without quotes: null, a truth value or a number if YAML or Hydra reads it as one.

    `inf` and `nan` stay text, as in YAML, since JSON has no such numbers.
    """
    word = text.lower()
    if word in ("", "~", "null"):
        return None
    if word.isalpha() and text not in ("NaN", "Infinity"):
        return _FLAGS.get(word, text)
    if re.match(r"[-+]?\.?\d", word):
        word = word.replace("_", "")
    if re.fullmatch(r"[-+]?0\d+", word):
        raise InputError(
            f"{key}: {text[:40]} may be octal, decimal or text. Leave out the leading zero, or "
            "put quotes around it."
        )
    if text.isascii() and word not in ("+inf", "-inf", "+nan", "-nan"):
        with suppress(ValueError):
            return int(word, 0)
        with suppress(ValueError):
            return float(re.sub(r"\.(inf|nan)$", r"\1", word))
    return text


def _entries(key: str, value: Any) -> list[Any]:
    """A list, from a list, from text in square brackets, or from a single value."""
    if isinstance(value, list):
        return value
    text = plain(str(value)).strip()
    if len(split(text)) > 1:
        raise InputError(
            f"{shown(key, value)}: put a list in square brackets, and write decimals with a point."
        )
    if not (text.startswith("[") and text.endswith("]")):
        return [text]
    return [unquote(part) for part in split(text[1:-1]) if part]


def _numeral(key: str, value: Any) -> str:
    text = re.sub(r"^([-+]?)\.(inf|nan)$", r"\1\2", plain(str(value)).strip().lower())
    if _NUMBER.fullmatch(text) and len(text) < 400:
        return text
    if re.fullmatch(r"[-+]?\d*,\d+(e[-+]?\d+)?", text):
        raise InputError(
            f"{shown(key, value)}: this looks like a decimal comma. Write "
            f"{text.replace(',', '.')}, with no separator for thousands; or add -m to sweep."
        )
    several = len(split(text)) > 1
    remedy = "add -m to sweep over several values" if several else "give a number, such as 1e-3"
    raise InputError(f"{shown(key, value)}: {remedy}.")


def _folded(text: str) -> str:
    return re.sub(r"[-_\s]", "", plain(text).lower())
