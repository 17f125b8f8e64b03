"""The limit h → 0 of a quantity, and its error, from its values on successive meshes.

If the steps between meshes fall by a ratio q, the error after a step d is d·(q + q² + …). That is
`geometric_tail`, and adding it to the last value is Richardson's extrapolation.
"""

from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.types import Floats

SLOWEST, FASTEST = 0.8, 1 / 32
"""The range of ratios between successive steps that is trusted to go on."""
UNMEASURED = 0.5
"""The ratio until three levels, or the integrand, show it."""


class Limit(NamedTuple):
    value: Floats
    error: Floats


def geometric_tail(ratio: Floats | float) -> Floats:
    """q + q² + …, for a ratio q that is taken to be no slower than `SLOWEST`."""
    ratio = np.minimum(ratio, SLOWEST)
    return ratio / (1 - ratio)


def fastest_ratio(integrand: Integrand) -> float:
    """The least ratio of successive steps that its rate τ makes credible."""
    return max(2.0**-integrand.tau, FASTEST)


def indicated_error(integrand: Integrand, level: int) -> tuple[Floats, Floats]:
    """By the integrand's own error indicator, the least error on a level and the ratio to expect.

    Levels that have stalled agree with each other, and only this shows that they are wrong. The
    indicator can be half of the truth, so it counts twice, and a ratio of two of them four times.
    """
    unknown = np.full(integrand.columns, UNMEASURED)
    if (error := integrand.mesh_error(level)) is None:
        return 0 * unknown, unknown
    before = integrand.mesh_error(max(level - 1, 0))
    assert before is not None
    ratio = np.divide(4 * error, before, out=unknown, where=before > 0)
    return 2 * error, ratio.clip(FASTEST, UNMEASURED)


def mesh_limit(integrand: Integrand, level: int, values: Floats, noise: Floats | float) -> Limit:
    """From values of shape (levels, outputs) on two or more levels, the last of which is `level`.

    Steps up to `noise` count as none. The limit is extrapolated only on uniform meshes whose
    ratios are steady, and is otherwise the last value.
    """
    steps, fastest = np.diff(values, axis=0), fastest_ratio(integrand)
    sizes = np.maximum(np.abs(steps) - noise, 0)
    if len(steps) == 1:
        least = fastest if integrand.uniform_levels else FASTEST
        predicted_ratio = np.maximum(indicated_error(integrand, level)[1], least)
        return Limit(values[-1], sizes[0] * geometric_tail(predicted_ratio))

    # One small step may be an accident, above all where the sign has just changed.
    ratios = np.divide(steps[1:], steps[:-1], out=np.ones_like(steps[1:]), where=steps[:-1] != 0)
    ratio = np.maximum(np.abs(ratios[-1]), np.where(ratios[-1] > 0, fastest, fastest**0.5))
    value, error = (
        values[-1],
        2 * np.maximum(sizes[-1], fastest * sizes[-2]) * geometric_tail(ratio),
    )
    if not integrand.uniform_levels or len(ratios) < 2:
        return Limit(value, error)

    # The last two ratios are steady if they are within a fifth of the one before, or of 2^−τ.
    correction = steps[-1] * geometric_tail(ratios[-1])
    for third in (*ratios[-3:-2], np.full_like(ratio, 2.0**-integrand.tau)):
        low, high = (extreme([third, *ratios[-2:]], axis=0) for extreme in (np.min, np.max))
        steady = (sizes[-1] > 0) & (high > 0) & (high <= np.minimum(1.2 * low, SLOWEST))
        spread = geometric_tail(high) / np.where(steady, geometric_tail(low), 1) - 1
        value = np.where(steady, values[-1] + correction, value)
        error = np.where(steady, np.abs(correction) * (0.1 + 2 * spread), error)
    return Limit(value, error)
