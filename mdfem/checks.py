"""Checks of single input values, with messages that name the key, the value and the remedy."""

import math
from collections.abc import Collection
from numbers import Integral, Real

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
