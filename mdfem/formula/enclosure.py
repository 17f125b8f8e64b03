"""Bounds on a formula over simplices, by interval arithmetic (Moore's natural extension).

A value is a number, an affine function or an interval. An affine function is held by its values
at the corners, of shape (corners, simplices), so its bounds are exact. Any other value is a pair
(low, high). The bounds may be too wide, and tighten as the simplices shrink. They are not rounded
outwards, so they hold up to rounding.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from mdfem.formula.parser import Operation, is_affine


def bounds(value: Any) -> tuple[Any, Any]:
    """The least and the greatest that a value may be on each simplex."""
    if isinstance(value, tuple):
        return value
    return (value.min(axis=0), value.max(axis=0)) if np.ndim(value) else (value, value)


def enclose(operation: Operation, *values: Any) -> Any:
    """The result of one operation of a formula on such values."""
    function, name = operation.function, operation.name
    varying = [isinstance(value, tuple) or np.ndim(value) > 0 for value in values]
    if is_affine(function, varying) and not any(isinstance(value, tuple) for value in values):
        return function(*values)
    low, high = bounds(values[0])
    if name == "comparison":
        assert isinstance(function, partial)
        steps = (enclose(Operation(operator.sub, 2), *pair) for pair in pairwise(values))
        holds = [
            _extremes(partial(_holds, relation), step, at=(0.0,))
            for relation, step in zip(function.args[0], steps, strict=True)
        ]
        return tuple(reduce(np.minimum, ends) for ends in zip(*holds, strict=True))
    if name == "where":
        first, second = map(bounds, values[1:])
        always, never = (low > 0) | (high < 0), (low == 0) & (high == 0)
        return tuple(
            np.where(always, a, np.where(never, b, outer(a, b)))
            for outer, a, b in zip((np.minimum, np.maximum), first, second, strict=True)
        )
    if name in ("min", "max", "minimum", "maximum") or function is operator.add:
        return tuple(function(*ends) for ends in zip(*map(bounds, values), strict=True))
    if function is operator.pow and not varying[1] and values[1] == 2:  # As in every distance.
        return np.square(np.clip(0, low, high)), np.maximum(low * low, high * high)
    if name in ("sin", "cos"):
        turns = [(np.ceil(low / np.pi * 2) + k) * np.pi / 2 for k in range(4)]
        return _extremes(function, values[0], at=tuple(turns))
    if function in (operator.mod, np.mod):
        least, most = _extremes(operator.floordiv, *values, at=(0.0, -0.0))
        divisor = bounds(values[1])
        whole = np.minimum(divisor[0], 0), np.maximum(divisor[1], 0)
        return _unless(least != most, whole, _extremes(function, *values))
    # All others are monotone between these points, where they turn, jump or cease to be defined.
    breaks = (0.0, -0.0, 1.0, -1.0)[: 4 if len(values) == 1 else 2]
    found = _extremes(function, *values, at=() if function in _MONOTONE else breaks)
    if name == "tan":
        broken = np.floor(low / np.pi + 0.5) != np.floor(high / np.pi + 0.5)
    elif function in (operator.pow, np.pow):
        broken = (low < 0) & np.less(*bounds(values[1]))
    else:
        return found
    return _unless(broken, (-np.inf, np.inf), found)


_MONOTONE = (operator.sub, operator.mul, operator.neg, np.exp, np.tanh)


def _extremes(function: Callable[..., Any], *values: Any, at: tuple[Any, ...] = ()) -> Any:
    """The least and greatest value at the arguments' bounds, and at the points `at` between."""
    candidates = []
    for low, high in map(bounds, values):
        inner = (np.where((low < point) & (point <= high), point, low) for point in at)
        candidates.append([low] if low is high else [low, high, *inner])
    found = [function(*arguments) for arguments in product(*candidates)]
    low, high = reduce(np.fmin, found), reduce(np.fmax, found)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # Nothing is known where all are NaN.


def _holds(relation: Callable[..., Any], difference: Any) -> Any:
    return 1.0 * relation(difference, 0)


def _unless(broken: Any, wide: tuple[Any, Any], tight: tuple[Any, Any]) -> tuple[Any, Any]:
    return np.where(broken, wide[0], tight[0]), np.where(broken, wide[1], tight[1])
