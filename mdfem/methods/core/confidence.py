"""The one confidence level, with Student's interval and the rule of three at that level."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from mdfem.methods.core.arithmetic import quotient
from mdfem.types import Floats

CONFIDENCE = 0.995
UNSEEN = -math.log(1 - CONFIDENCE)
"""An event that n independent points all missed has a probability below UNSEEN/n, about 5.3/n.

This is the "rule of three", which has the factor 3 at a confidence of 95%. It is used for
scrambled Sobol' points too, without a proof. They spread more evenly than independent ones.
"""


def student_factor(freedom: Floats | int) -> Floats:
    """The half-width of Student's interval with these degrees of freedom, in standard errors."""
    return stdtrit(freedom, (1 + CONFIDENCE) / 2)


def standard_error(replications: Floats) -> Floats:
    """The standard error of the mean along the last axis."""
    scale = np.abs(replications).max(axis=-1, keepdims=True)  # Squares could overflow.
    deviation = quotient(replications, scale).std(axis=-1, ddof=1)
    return scale[..., 0] * deviation / math.sqrt(replications.shape[-1])


def half_width_of_sum(errors: Sequence[Floats], replications: int) -> Floats:
    """Student's interval for a sum of independent means, given their standard errors.

    The degrees of freedom are those of Welch and Satterthwaite, (R − 1)·(Σe²)²/Σe⁴.
    """
    total = np.hypot.reduce(errors, axis=0)
    concentration = (quotient(np.array(errors), total) ** 4).sum(axis=0)
    return total * student_factor((replications - 1) / np.where(total > 0, concentration, 1))
