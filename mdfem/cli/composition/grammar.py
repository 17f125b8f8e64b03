"""Keys and values as Hydra's override grammar wants them."""

import math
import re
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import unquote

from hydra.core.override_parser.types import Override, Quote, QuotedString, RangeSweep

from mdfem.config.schema import GROUPS, name_places, parts
from mdfem.errors import InputError

MAX_JOBS = 100_000
"""Hydra lists and composes all the jobs of a sweep before it starts the first."""


class Verbatim(NamedTuple):
    """Hydra's own syntax: an interpolation, or a sweep function that Hydra is left to expand."""

    text: str


def override(key: str, entries: list[Any]) -> str:
    """The word that gives a key one value, or sweeps it over several."""
    return f"{_encoded(key)}={','.join(_render(key, entry) for entry in entries)}"


def count_values(sweep: Override) -> int:
    """The number of values in a discrete sweep, counted only to just beyond the limit."""
    value = sweep.value()
    if isinstance(value, RangeSweep) and not value.step:
        raise InputError(
            f"{str(sweep.input_line).partition('=')[2]}: a step cannot be 0. Check the sweep."
        )
    # A shuffled range would be listed whole.
    entries = value.range() if isinstance(value, RangeSweep) else sweep.sweep_iterator()
    return sum(1 for _ in islice(entries, MAX_JOBS + 1))


def check_jobs(counts: Mapping[str, int]) -> None:
    """Refuse a sweep over all combinations of so many values of each key, if they are too many."""
    if math.prod(counts.values()) > MAX_JOBS:
        factors = " × ".join(
            f"{key} ({'too many' if count > MAX_JOBS else f'{count:,}'} values)"
            for key, count in counts.items()
            if count > 1
        )
        raise InputError(
            f"A sweep may have at most {MAX_JOBS:,} jobs, and that over {factors} has more. "
            "Sweep fewer values, or split it into several sweeps."
        )


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def references(settings: object) -> set[str]:
    """The keys that stand as ${key} anywhere in some settings."""
    return set(re.findall(r"\$\{([\w.]+)\}", str(settings)))


def bracketed(formula: str) -> str:
    """Each ${key} in brackets, so that 2*${source} doubles the whole of 1 + x."""
    if re.fullmatch(r"\$\{[^{}]*\}", formula):
        return formula
    return re.sub(r"""(?<![("'])\$\{[^{}]*\}|\$\{[^{}]*\}(?![)"'])""", r"(\g<0>)", formula)


def decoded(key: str) -> str:
    """The key of an override, with the user's name in it as it was typed."""
    return unquote(key.replace("$", "%"))


def _encoded(key: str) -> str:
    """With $HH for each byte of a user's name that the grammar would refuse."""
    path = parts(key)
    for place in name_places(path):
        if not re.fullmatch(r"[1-9][0-9]*", path[place]):
            path[place] = re.sub(
                r"^[-0-9]|[^-0-9A-Za-z_]",
                lambda found: "".join(f"${byte:02X}" for byte in found[0].encode(errors="replace")),
                path[place],
            )
    return ".".join(path)


def _render(key: str, value: Any) -> str:
    if isinstance(value, Verbatim):
        return value.text
    if isinstance(value, list):
        return f"[{','.join(_render(key, entry) for entry in value)}]"
    if isinstance(value, str):
        return value if key in GROUPS else quoted(value)
    return "null" if value is None else repr(value).lower()
