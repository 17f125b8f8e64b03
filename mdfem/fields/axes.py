"""Inputs that give a positive number for each axis, such as correlation lengths."""

from collections.abc import Sequence

import numpy as np

from mdfem.errors import InputError
from mdfem.support.checks import check_number
from mdfem.types import Floats


def by_axis(key: str, values: Sequence[float]) -> tuple[float, ...]:
    """Require a list of one to three positive numbers."""
    numbers = tuple(values) if np.array(values, dtype=object).ndim == 1 else ()
    if not 1 <= len(numbers) <= 3:
        raise InputError(f"{key}={values}: give a list with a positive number for each axis.")
    for axis, number in enumerate(numbers):
        check_number(f"{key}[{axis}]", number, above=0)
    return tuple(map(float, numbers))


def on_axes(key: str, values: float | Sequence[float], dim: int) -> Floats:
    """The numbers as an array of shape (dim,). A single number stands for every axis."""
    if isinstance(values, Sequence) and len(values) != dim:
        raise InputError(f"{key}={list(values)}: the domain is {dim}D. Give {dim} number(s).")
    return np.full(dim, values, dtype=float)
