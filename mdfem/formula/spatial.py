"""Functions of position, from a formula, a number or a callable."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from mdfem.checks import check_number
from mdfem.errors import InputError
from mdfem.formula.parser import Formula
from mdfem.types import Floats

COORDINATES = ("x", "y", "z")

SpatialLike = str | float | Callable[..., Any]
"""A formula in x, y and z, a constant, or a callable that takes points of shape (d, n)."""


class Spatial:
    """Maps points of shape (d, n) to finite values of shape (n,), or raises an InputError.

    With `indexed`, it is a family of functions: a formula may use j, and a callable takes (j, x).
    """

    def __init__(self, value: SpatialLike, key: str, dim: int, indexed: bool = False) -> None:
        self._indexed = indexed
        self._function: Callable[..., Any]
        if callable(value):
            self._function = value
            self._label = f"{key}={getattr(value, '__name__', type(value).__name__)}"
            return
        if isinstance(value, Real):
            check_number(key, value)
        elif not isinstance(value, str):
            raise InputError(f"{key}={value}: give a formula, a number or a callable.")
        self._function = Formula(value, key, ("j",) * indexed + COORDINATES[:dim])
        self._label = self._function.label

    def __call__(self, x: Floats, j: int = 0) -> Floats:
        if isinstance(self._function, Formula):
            raw = self._function(j=j, **dict(zip(COORDINATES, x, strict=False)))
        else:
            raw = self._call_user(x, j)
        values = np.full(x.shape[1], raw, dtype=float)
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))[0]
            place = [f"{name}={at:.6g}" for name, at in zip(COORDINATES, x[:, bad], strict=False)]
            raise InputError(
                f"{self._label}: it is {values[bad]} at "
                f"{', '.join([f'j={j}'] * self._indexed + place)}. "
                "Make it finite throughout the domain."
            )
        return values

    def _call_user(self, x: Floats, j: int) -> Floats:
        remedy = "It must take points of shape (d, n) and return n real numbers."
        try:
            raw = np.asarray(self._function(*[j] * self._indexed, x.copy()))
        except Exception as error:
            raise InputError(f"{self._label}: it raised {error!r}. {remedy}") from error
        if raw.dtype.kind not in "biuf" or raw.shape not in ((), x.shape[1:], (1, x.shape[1])):
            raise InputError(
                f"{self._label}: for points of shape {x.shape} it returned "
                f"{raw.dtype} of shape {raw.shape}. {remedy}"
            )
        return raw


def spatial(value: SpatialLike, key: str, dim: int) -> Spatial:
    """A checked function (d, n) -> (n,). `key` names it in messages."""
    return Spatial(value, key, dim)
