"""Two small operations that all estimators use."""

import math

import numpy as np

from mdfem.types import Floats, Mask


def quotient(top: Floats | Mask, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """top/bottom, or `otherwise` where the bottom is not positive or is about to underflow."""
    with np.errstate(all="ignore"):
        return np.where(bottom > 1e-200, np.divide(top, bottom), otherwise)


def power_of_two(limit: float) -> int:
    """The largest power of two that is at most `limit`, and at least 1."""
    return 2 ** int(math.log2(max(limit, 1)))
