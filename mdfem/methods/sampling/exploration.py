"""A first look at F at random points, for outputs that jump or that act only rarely.

Values that are all equal, or a sum that one value carries, prove nothing about a rare event.
"""

from dataclasses import dataclass

import numpy as np

from mdfem.methods.sampling.approximations import Approximation
from mdfem.methods.sampling.intervals import FEW, UNSEEN, Mean, quotient
from mdfem.methods.sampling.samples import PILOT_PAIRS, Sample, Sampler
from mdfem.types import Floats

_LEAST_SECONDS, _MOST_SECONDS, _MOST_PAIRS = 0.05, 1.0, 2**11
"""An output that stays constant is tried for the first of these model times at any tolerance.
It is taken to be constant once both the second and this many pairs are spent."""


@dataclass(frozen=True, eq=False)
class Exploration:
    mean: Mean
    """Of ΔF."""
    size: Floats
    """The mean of |ΔF|."""
    constant: dict[int, str]
    """What was assumed of each output that never changed."""


def explore(
    sampler: Sampler, resolved: Approximation, every: Approximation, anchor: Floats
) -> Exploration:
    """Look with the `resolved` variables, or with `every` one if an output hardly moves.

    It tells the sampler how many points it takes to see what F does, and which outputs jump.
    """
    exact, constant = np.zeros(len(anchor)), {}
    sample = sampler.draw([resolved], PILOT_PAIRS, exact)
    if (rough := sampler.integrand.rough).any():
        if len(every) > len(resolved) and (_carriers(sample) < FEW)[rough].any():
            sample = sampler.draw([every], PILOT_PAIRS, exact)
        constant = _pursue(sample, anchor)
    sizes = np.abs(_changes(sample)) * _weights(sample)
    return Exploration(Mean.of(sample, [1]), sizes.mean(axis=1), constant)


def _pursue(sample: Sample, anchor: Floats) -> dict[int, str]:
    """Sample until several points carry each output, or the rule of three meets its tolerance.

    An output that has hardly moved is taken to jump by at most 1 or its own size, if that is more.
    """
    sampler = sample.sampler
    rare = rough = sampler.integrand.rough
    while True:
        values, mean = _changes(sample), sample.means[sample.m][0].mean(axis=-1)
        carriers = _carriers(sample)
        if (rare & (carriers >= FEW)).any():
            rare, sampler.least_pairs = rare & (carriers < FEW), sample.pairs
        largest = np.abs(values * _weights(sample)).max(axis=1)
        jump, flat = np.maximum(1, np.abs(anchor) + largest), rough & (carriers == 0)
        bounded = UNSEEN * jump <= sample.pairs * sampler.monitor.tolerance.at(anchor + mean)
        tried = ~flat | (sample.seconds > _LEAST_SECONDS)
        spent = sample.seconds > _MOST_SECONDS and sample.pairs >= _MOST_PAIRS
        full = sample.m == sampler.sets.largest_m or sample.weights.size < sample.pairs
        if (~rare | (bounded & tried)).all() or spent or full:
            break
        sample.grow(sample.m + 1)
    steps = np.array([np.ptp(own) * _is_discrete(own) for own in values])
    sampler.jump = np.where(rare, jump * (bounded | ~flat), steps * rough)
    return {
        column: f"had one value at all of {2 * sample.pairs} random points, which may miss an "
        f"event of probability {UNSEEN / sample.pairs:.1g}. It is assumed "
        + (f"to jump by at most {jump[column]:.3g}." if bounded[column] else "to be constant.")
        for column in np.flatnonzero(flat).tolist()
    }


def _changes(sample: Sample) -> Floats:
    """Of shape (outputs, points)."""
    return sample.values[0].reshape(sample.values.shape[1], -1)


def _weights(sample: Sample) -> Floats:
    return np.tile(sample.weights.ravel(), 2)


def _carriers(sample: Sample) -> Floats:
    """Roughly how many points carry the deviations from the median: an indicator's hits."""
    values = _changes(sample)
    sizes = np.abs(values - np.median(values, axis=1, keepdims=True)) * _weights(sample)
    return quotient(sizes.sum(axis=1), sizes.max(axis=1))


def _is_discrete(values: Floats) -> bool:
    """Whether values recur, apart from the usual one and more than a symmetry y → −y explains."""
    unusual = values[values != np.median(values)]
    return 3 * len(np.unique(unusual)) <= len(unusual)
