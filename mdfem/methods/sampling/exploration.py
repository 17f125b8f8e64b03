"""A first look at F at random points, which for an output that may jump is a search for events.

Values that are all equal, or a sum that one value carries, prove nothing about a rare event. The
search then goes on, and the output is assumed to jump by at most its own size. That size is taken
to be at least 1, since such an output is usually an indicator.
"""

import numpy as np

from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.edges import extreme_points, look_for_edges
from mdfem.methods.core.evidence import RareEvent
from mdfem.methods.core.monitor import ZERO
from mdfem.methods.core.run import Run
from mdfem.methods.core.samples import Sample
from mdfem.methods.sampling.sampler import PILOT_PAIRS, Sampler
from mdfem.types import Floats, Mask

_SEARCH_SHARE = 1 / 32
"""The share of the budget for the search. Each check of the variables takes six times as much."""
_FEW = 4
"""A sum that fewer points carry says little about the points to come."""
_LEAST_SECONDS, _MOST_SECONDS = 0.05, 1.0
"""An output that stays constant is tried for the first of these model times at any tolerance, and
is taken to be constant after the second."""


def explore(
    sampler: Sampler, resolved: Approximation, every: Approximation, anchor: Floats
) -> Sample:
    """A sample of ΔF with the `resolved` variables, or with `every` one if an output may jump."""
    run = sampler.run
    if run.evidence.may_jump.any():
        size = run.search_points if run.evidence.opaque.any() else 2 * PILOT_PAIRS
        if run.search(every, size, _SEARCH_SHARE).size:
            return _pursue_rare_events(run, every, anchor)
    return sampler.draw([resolved], PILOT_PAIRS, 0 * anchor)


def why_constant(run: Run) -> str | None:
    """The reason to stop, if an output that never left 0 has only a relative tolerance."""
    for column in np.flatnonzero(_constant(run) & (run.monitor.allowed == 0)).tolist():
        return f"{run.monitor.name(column)} seems to be 0, and {ZERO}"
    return None


def _pursue_rare_events(run: Run, every: Approximation, anchor: Floats) -> Sample:
    """Search until several points carry each output, or the rule of three meets its tolerance."""
    evidence, sample = run.evidence, run.search(every, 0, 0)
    while True:
        rare = evidence.may_jump & (_carriers(sample) < _FEW)
        jump = np.maximum(1, np.abs(anchor) + evidence.high - evidence.low)
        allowed = run.monitor.tolerance.at(anchor + sample.means[sample.m][0].mean(axis=-1))
        size, bounded = sample.size, UNSEEN * jump <= sample.size * allowed
        tried = ~_constant(run) | (sample.seconds > _LEAST_SECONDS)
        settled = (~rare | (bounded & tried)).all() or sample.seconds > _MOST_SECONDS
        enough = settled and size >= run.search_points
        if enough or not rare.any() or sample.weights.size < size:
            break
        if run.search(every, 2 * size, 1 / 2).size == size:
            break
    constant = _constant(run)
    unknown = evidence.opaque & ~(evidence.has_edge | constant)
    extremes = extreme_points(sample.values[0, unknown].reshape(-1, sample.weights.size))
    look_for_edges(run, sample, extremes, _SEARCH_SHARE)
    evidence.events["assumed"] = RareEvent.jump(jump * rare * (bounded | ~constant))
    for k in np.flatnonzero(constant).tolist():
        assumption = f"to jump by at most {jump[k]:.3g}" if bounded[k] else "to be constant"
        run.warnings.append(
            f"{run.monitor.name(k)} had one value at all of {size} random points, which may miss "
            f"an event of probability {UNSEEN / size:.1g}. It is assumed {assumption}."
        )
    return sample


def _constant(run: Run) -> Mask:
    """The outputs that may jump, but had one value at all points of the search."""
    if run.search_sample is None:
        return np.zeros_like(run.evidence.may_jump)
    return run.evidence.may_jump & (_carriers(run.search_sample) == 0)


def _carriers(sample: Sample) -> Floats:
    """Roughly how many points carry the deviations from the median: an indicator's hits."""
    values = sample.values[0].reshape(sample.integrand.columns, -1)
    sizes = np.abs(values - np.median(values, axis=1, keepdims=True))
    return quotient(sizes.sum(axis=1), sizes.max(axis=1))
