"""The limit h → 0 of a quantity, and its error, from values on successive meshes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.types import Floats

SLOWEST = 0.8
FASTEST = 1 / 32
"""The range of ratios between successive differences that is trusted to go on."""
_STEADY = 1.2
"""Ratios within this factor of each other show that the asymptotic range has been reached."""
_UNMEASURED = 0.5
"""The ratio until three levels, or the integrand, show it."""
_MARGIN = 2.0
"""That on an integrand's own estimate of its mesh error, which can be half of the truth."""


class Limit(NamedTuple):
    value: float
    error: float


def mesh_limit(
    values: Sequence[float],
    tau: float,
    noise: float = 0.0,
    extrapolate: bool = True,
    foreseen: float = _UNMEASURED,
) -> Limit:
    """Extrapolate two or more values, on meshes that halve h, by the rate that they show.

    `tau` is the best rate to expect. Differences up to `noise` count as none. Two values show no
    rate, so their difference is taken to shrink by the ratio `foreseen`. Unless told to
    `extrapolate`, it returns the last value.
    """
    steps = [fine - coarse for coarse, fine in pairwise(values)]
    sizes = [max(abs(step) - noise, 0.0) for step in steps]
    expected = 2.0**-tau
    least = max(expected, FASTEST)
    if len(steps) == 1:
        return Limit(
            values[-1], sizes[0] * _series(max(foreseen, least if extrapolate else FASTEST))
        )

    ratios = [new / old if old else 1.0 for old, new in pairwise(steps)]
    ratio, witnesses = ratios[-1], ratios[-2:]
    if extrapolate and len(ratios) > 1 and sizes[-1]:
        for third in (expected, *ratios[-3:-2]):
            low, high = min(third, *witnesses), max(third, *witnesses)
            if 0 < high <= min(_STEADY * low, SLOWEST):
                correction = steps[-1] * _series(ratio)
                return Limit(values[-1] + correction, abs(correction) * _doubt(low, high))

    # One small difference may be an accident, above all where the sign has just changed.
    size = max(sizes[-1], least * sizes[-2])
    ratio = max(abs(ratio), least if ratio > 0 else least**0.5)
    return Limit(values[-1], 2 * size * _series(ratio))


def own_estimate(integrand: Integrand, level: int) -> tuple[Floats, Floats]:
    """By the integrand's own account, the least error on a level and the ratio by which it fell.

    Levels that have stalled agree with each other, and only this shows that they are wrong.
    """
    unknown = np.full(integrand.columns, _UNMEASURED)
    if (error := integrand.mesh_error(level)) is None:
        return 0 * unknown, unknown
    before = integrand.mesh_error(max(level - 1, 0))
    assert before is not None
    ratio = np.divide(_MARGIN**2 * error, before, out=unknown.copy(), where=before > 0)
    return _MARGIN * error, ratio.clip(FASTEST, _UNMEASURED)


def _series(ratio: float) -> float:
    """q + q² + …."""
    ratio = min(ratio, SLOWEST)
    return ratio / (1 - ratio)


def _doubt(low: float, high: float) -> float:
    """The relative error of a correction whose ratio has been seen between `low` and `high`."""
    return 0.1 + 2 * (_series(high) / _series(low) - 1)
