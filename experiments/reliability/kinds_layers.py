"""Layers with independent lognormal conductivities, whose means come down to one integral."""

from itertools import pairwise, product

import numpy as np

from experiments.reliability.case import Case, Dice, Known
from mdfem import FormulaField, Problem
from mdfem.types import Floats

_STEP = 0.1


def over_resistance(lengths: Floats, deviations: Floats, powers: Floats) -> float:
    """E[Π b_i^power_i / Σ length_i·b_i], for b_i = exp(deviation_i·y_i).

    As 1/R is the integral of exp(−tR), the layers separate. Both integrals are by the trapezoidal
    rule, which converges exponentially.
    """
    t, y = np.exp(np.arange(-70, 45, _STEP))[:, None], np.arange(-12, 14, _STEP / 2)
    density = np.exp(-(y**2) / 2)
    total = _STEP * t[:, 0]
    for length, deviation, power in zip(lengths, deviations, powers, strict=True):
        b = np.exp(deviation * y)
        total = total * (np.exp(-t * length * b) @ (b**power * density)) / density.sum()
    return float(total.sum())


def stack(dice: Dice, most: int, strongest: float) -> tuple[Floats, Floats, FormulaField]:
    """The ends of some layers across x, the deviation of log a in each, and the field."""
    count = dice.whole(2, most)
    inner = dice.random.choice(np.arange(1, 40), count - 1, replace=False) / 40
    ends = np.array([0, *sorted(dice.pick(inner, np.arange(1, count) / count).round(4)), 1])
    top = dice.real(0.5, strongest)
    deviations = dice.pick(np.ones(count), dice.random.uniform(0.4, 1, count).round(2)) * top
    modes = [
        f"{deviation}*({low} <= x < {high + (high == 1)})"
        for deviation, (low, high) in zip(deviations, pairwise(ends), strict=True)
    ]
    return ends, deviations, FormulaField(modes=modes, law="lognormal")


def layers(name: str, dice: Dice) -> Case:
    """The rod, where ∫u = ∫x²b − (∫xb)²/∫b for b = 1/a."""
    ends, deviations, field = stack(dice, dice.pick(2, 2, 3, 5), 2.5)
    zeroth, first, second = (np.diff(ends**k) / k for k in (1, 2, 3))
    unit = np.eye(len(deviations))
    mean = second @ np.exp(deviations**2 / 2) - sum(
        first[i] * first[k] * over_resistance(zeroth, deviations, unit[i] + unit[k])
        for i, k in product(range(len(unit)), repeat=2)
    )
    least = 1e-6 if len(unit) == 2 else 1e-4 if len(unit) == 3 else 2e-3
    return Case(name, Problem(field=field), known=Known(mean, mean * dice.scale(least, 3e-2)))


KINDS = {"layers": (100, layers)}
