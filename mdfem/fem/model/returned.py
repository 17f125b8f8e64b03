"""Reads what a model returns: a number, or a dict of numbers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mdfem.errors import InputError
from mdfem.support.checks import check_names
from mdfem.types import Floats


def names_of(returned: object) -> tuple[str, ...]:
    """The keys of a dict, and none for a number."""
    if not isinstance(returned, Mapping):
        return ()
    if not returned:
        raise InputError("The model returned an empty dict. Give it an entry for each output.")
    return check_names("The model's outputs", returned)


def values_of(returned: Any, names: tuple[str, ...], count: int | None) -> Floats:
    """The outputs, of shape (points, outputs), or a TypeError that says what was returned instead.

    `count` is the number of points of a vectorized call, and otherwise None.
    """
    keys = tuple(returned) if isinstance(returned, Mapping) else ()
    if keys != names and set(keys) != set(names):
        found, due = (f"the outputs {[*own]}" if own else "no dict" for own in (keys, names))
        raise TypeError(f"{found}, and at first {due}. Always return the same outputs")
    values = np.empty((count or 1, len(names) or 1))
    for column, value in enumerate([returned[name] for name in names] or [returned]):
        if not isinstance(value, float | Real):
            value = _array(value, count, f" as {names[column]}" if names else "")
        values[:, column] = value
    return values


def _array(value: Any, count: int | None, place: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:  # A list of unlike things.
        array = np.array(None)
    fits = array.size == 1 if count is None else array.shape in ((), (count,))
    if not (fits and array.dtype.kind in "biuf"):
        shown = f"{array.dtype} of shape {array.shape}" if array.ndim else f"{value!r:.60}"
        due = "one real number" if count is None else f"a real array of shape ({count},)"
        raise TypeError(f"{shown}{place}. Return {due} for each output, and several in a dict")
    return array.ravel()
