"""Checks of single input values, with messages that name the key, the value and the remedy."""

import math
import re
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from mdfem.errors import InputError


def check_number(
    key: str, value: object, above: float = -math.inf, below: float = math.inf
) -> None:
    """Require a finite number strictly between `above` and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [
            f" {word} {limit:g}"
            for word, limit in (("above", above), ("below", below))
            if math.isfinite(limit)
        ]
        raise InputError(f"{key}={value}: give a finite number{' and'.join(limits)}.")


def check_count(key: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Require a whole number from `least` to `most`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (whole and least <= int(value) <= most):  # type: ignore[call-overload]
        span = f"from {least} to {most}" if math.isfinite(most) else f"of at least {least}"
        raise InputError(f"{key}={value}: give a whole number {span}.")


def check_choice(key: str, value: object, choices: Collection[str]) -> None:
    """Require one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key}={value}: choose one of {', '.join(choices)}.")


def check_numbers(key: str, given: Any, *limits: float) -> tuple[float, ...]:
    """Require none, one or a list of numbers. The `limits` are those of `check_number`."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    numbers = tuple(given) if several else () if given is None else (given,)
    for number in numbers:
        check_number(key, number, *limits)
    return tuple(map(float, numbers))


def check_names(key: str, names: object) -> tuple[str, ...]:
    """Require distinct names that can stand in a config key and in an MLflow metric."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"{key}={names!r}: give a list of names.")
    listed = tuple(names)
    for name in listed:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w\- ]{0,99}", name)):
            raise InputError(f"{key}: {name!r} is no name. Use letters, digits, _, - and spaces.")
        if listed.count(name) > 1:
            raise InputError(f"{key}: {name!r} stands twice. Give each name once.")
    return listed
