"""Confidence intervals for means of samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mdfem.methods.sampling.samples import Sample
from mdfem.types import Floats

CONFIDENCE = 0.995
UNSEEN = -math.log(1 - CONFIDENCE)
"""The rule of three: an event that n points missed has a probability below UNSEEN/n."""
FEW = 4
"""A sum that so few points carry says little about the points to come."""
_FASTEST, _MEMORY = 2, 2
"""A standard error that falls faster than n^−2 over so many doublings is taken for luck."""
_SORTED, _NEIGHBOURS = 2**12, 7
"""Jumps are sought among so many points of each replication, with so many values on each side."""
_LIGHT = 0.25
"""Points with less weight were drawn far out on purpose, and the gaps among them mean nothing."""
_PILOT_DOUBLINGS = 4


@dataclass(frozen=True, eq=False)
class Mean:
    """An estimate of E[Σ_k c_k·approximation_k], with an entry for each output."""

    value: Floats
    error: Floats
    """The standard error, raised to allow for what the points may have missed."""
    doubt: Floats
    """The half-width of the interval that the values give."""
    blind: Floats
    """The rule of three for outputs that jump, which rests on the count of points alone."""

    @property
    def half_width(self) -> Floats:
        return np.maximum(self.doubt, self.blind)

    @classmethod
    def of(
        cls, sample: Sample, coefficients: Floats | Sequence[float], wary: bool = False
    ) -> "Mean":
        """If `wary`, what the points missed may be as large as the range of what they met."""
        c, sampler = np.array(coefficients, dtype=float), sample.sampler
        recent = [k for k in sample.means if k >= sample.m - _MEMORY]
        means = np.einsum("a,kacr->kcr", c, np.array([sample.means[k] for k in recent]))
        discount = 2.0 ** (_FASTEST * (np.array(recent)[:, None] - sample.m))
        scatter = (standard_error(means) * discount).max(axis=0)
        t = float(stdtrit(sampler.replications - 1, (1 + CONFIDENCE) / 2))
        blind = UNSEEN / sample.pairs * sampler.jump
        values = np.einsum("a,acsrn->csrn", c, sample.values)
        surprise = _tail(pair_means(values, sample), sample.pairs)
        if (rough := sampler.integrand.rough).any():
            weights = sample.weights[:, :_SORTED]
            central = values[..., :_SORTED][:, :, weights >= min(_LIGHT, weights.max())]
            central = central.reshape(len(values), -1)
            jump = np.ptp(central, axis=1) if wary else _jump(central)
            surprise = np.maximum(surprise, jump * rough)
        doubt = np.maximum(t * scatter, UNSEEN / sample.pairs * surprise)
        return cls(means[-1].mean(axis=-1), np.maximum(doubt, blind) / t, doubt, blind)


def pair_means(values: Floats, sample: Sample) -> Floats:
    """From values of shape (outputs, 2, replications, n) to weighted ones, (outputs, pairs)."""
    return ((values[:, 0] + values[:, 1]) * (sample.weights / 2)).reshape(len(values), -1)


def standard_error(replications: Floats) -> Floats:
    """Of the mean along the last axis."""
    scale = np.abs(replications).max(axis=-1, keepdims=True)  # Squares may leave the range.
    deviation = quotient(replications, scale).std(axis=-1, ddof=1)
    return scale[..., 0] * deviation / math.sqrt(replications.shape[-1])


def half_width(errors: Sequence[Floats], replications: int) -> Floats:
    """Student's interval for a sum of independent means, with Welch's degrees of freedom."""
    total = np.hypot.reduce(errors, axis=0)
    concentration = (quotient(np.array(errors), total) ** 4).sum(axis=0)
    freedom = (replications - 1) / np.where(total > 0, concentration, 1)
    return total * stdtrit(freedom, (1 + CONFIDENCE) / 2)


def settle(
    pilot: Sample, tolerance: Floats, assess: Callable[[], tuple[Floats, Floats, Floats]]
) -> Floats:
    """The error that a pilot measures, once more points would not bring it within the tolerance.

    `assess` gives the error that the pilot shows, the doubt about it, and its blind bound. A
    better approximation would lower the doubt too, but only more points lower the blind bound.
    """
    last = min(pilot.m + _PILOT_DOUBLINGS, pilot.sampler.sets.largest_m)
    while True:
        shown, doubt, blind = assess()
        error = np.maximum(shown + doubt, blind)
        hopeful = pilot.m < last and (shown + doubt / 2 ** (last - pilot.m) <= tolerance).all()
        forced = (blind > tolerance).any() and (shown <= tolerance).all()
        if (error <= tolerance).all() or not (hopeful or forced):
            return error
        pilot.grow(pilot.m + 1)


def quotient(a: Floats, b: Floats, otherwise: float = 0.0) -> Floats:
    """a/b where b is positive."""
    out = np.full(np.broadcast_shapes(np.shape(a), np.shape(b)), otherwise)
    with np.errstate(over="ignore"):
        return np.divide(a, b, out=out, where=b > 0)


def _jump(values: Floats) -> Floats:
    """The size of a jump: a gap among the sorted values that is wider than their neighbours span.

    Replications agree by luck about a jump that lies near the edge of a stratum. About one with
    only a few points beyond it they disagree, so the ends are left out.
    """
    reach, v = _NEIGHBOURS, np.sort(values, axis=1)
    if v.shape[1] <= 2 * reach + 1:
        return np.zeros(len(v))
    gaps = np.diff(v[:, reach:-reach], axis=1)
    spans = v[:, 2 * reach + 1 :] - v[:, : -2 * reach - 1]
    return (2 * gaps - spans).max(axis=1, initial=0)


def _tail(values: Floats, count: int) -> Floats:
    """The largest deviation among `count` values, fading as more points come to carry the sum.

    All replications miss the far end of a heavy tail, and so their scatter is too small.
    """
    sizes = np.abs(values - values.mean(axis=1, keepdims=True))
    largest = sizes.max(axis=1)
    share = quotient(largest, sizes.sum(axis=1)) * values.shape[1] / count
    return largest * np.minimum(1, 2 * FEW * share) ** 2
