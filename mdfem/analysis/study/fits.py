"""Exponents of power laws, with intervals that allow for staircases."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from mdfem.types import Floats

FEWEST_POINTS = 3
SHORTEST_SPAN = 4.0
"""The least ratio of the largest to the smallest tolerance that is worth a fit."""


@dataclass(frozen=True)
class Fit:
    """The exponent a in work ≈ C·tolerance^(−a), or a message that says why there is none."""

    points: int
    exponent: float = math.nan
    low: float = math.nan
    high: float = math.nan
    message: str = ""

    def __str__(self) -> str:
        if self.message:
            return self.message
        return f"{self.exponent:z.3f} [{self.low:z.3f}, {self.high:z.3f}]".replace("inf", "∞")


def fit_exponent(
    tolerance: ArrayLike, work: ArrayLike, *, stair: float = 2.0, measured: bool = False
) -> Fit:
    """The least-squares slope of log work against log 1/tolerance.

    Pairs that are missing or not positive are dropped, and equal pairs count once. `stair` is the
    factor by which the work is known to jump, whether or not these tolerances show it.

    Say `measured` if the tolerances are observed errors. Their noise flattens the slope, while it
    steepens that of the opposite regression, so the interval is then stretched to hold both.
    """
    x, y = _logarithms(tolerance, work)
    count = len(np.unique(x))
    if count < FEWEST_POINTS:
        return Fit(count, message=f"too few points ({count} of {FEWEST_POINTS})")
    if np.ptp(x) < math.log(SHORTEST_SPAN) - 1e-9:
        return Fit(count, message=f"too short a range (under a factor of {SHORTEST_SPAN:g})")
    slope, margin = _line(x, y, stair)
    low, high = slope - margin, slope + margin
    if measured and slope > 0 and np.ptp(y) > 0:
        inverse, margin = _line(y, x, stair)
        low = min(low, 1 / (inverse + margin))
        high = max(high, 1 / (inverse - margin)) if inverse > margin else math.inf
    return Fit(count, slope, low, high)


def local_slopes(tolerance: ArrayLike, work: ArrayLike, reach: int = 1) -> tuple[Floats, Floats]:
    """Slopes between each point and the one `reach` places on, at their geometric middles."""
    x, y = _logarithms(tolerance, work)
    run, rise = x[reach:] - x[:-reach], y[reach:] - y[:-reach]
    apart = run > 0
    return np.exp(run / 2 - x[reach:])[apart], rise[apart] / run[apart]


def _logarithms(tolerance: ArrayLike, work: ArrayLike) -> tuple[Floats, Floats]:
    """The distinct usable pairs (log 1/tolerance, log work), in increasing order."""
    pairs = np.column_stack([np.asarray(tolerance, float), np.asarray(work, float)])
    usable = (np.isfinite(pairs) & (pairs > 0)).all(axis=1)
    x, y = np.unique((np.log(pairs[usable]) * [-1, 1]).round(12), axis=0).T
    return x, y


def _line(x: Floats, y: Floats, stair: float) -> tuple[float, float]:
    """The least-squares slope, and the half-width of its 95% interval.

    Student's interval takes the residuals as independent. Those of a staircase are not: sampled
    in step with its stairs it looks straight at the wrong slope, and sampled densely it repeats
    itself. So the half-width is never less than the tilt that most of one stair gives the line.
    """
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    residuals = y - slope * x
    freedom = len(x) - 2
    standard_error = math.sqrt(residuals @ residuals / freedom / (x @ x))
    student = stdtrit(freedom, 0.975) * standard_error
    height = max(math.log(stair), np.ptp(residuals))
    return float(slope), float(max(student, 0.75 * height / np.ptp(x)))
