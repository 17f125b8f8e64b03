"""A compiled sine that uses SIMD registers. NumPy's is several times slower for doubles."""

import math

import numpy as np

from mdfem.support.compiled import compiled
from mdfem.types import Floats

_TAYLOR = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(21, 0, -2))
"""The Taylor coefficients of sin(πr), highest power first. For |r| ≤ ½ the rest is below 2e-18."""


def sine(frequency: float, t: Floats, phase: float = 0.0) -> Floats:
    """sin(π·(frequency·t + phase))."""
    out = np.array(t, dtype=float, order="C")
    _sine(float(frequency), phase, out.reshape(-1))
    return out


@compiled(nogil=True, fastmath={"contract"})
def _sine(frequency: float, phase: float, values: Floats) -> None:
    for i in range(len(values)):
        x = frequency * values[i] + phase
        half_turns = np.rint(x)
        r, total = x - half_turns, 0.0
        for coefficient in _TAYLOR:
            total = total * (r * r) + coefficient
        odd = abs(half_turns - 2 * np.rint(half_turns / 2))
        values[i] = (1 - 2 * odd) * min(max(r * total, -1.0), 1.0) + 0 * r
