"""Quantiles and probabilities, from a telescoping sum of distribution functions.

    P(F > t) ≈ P(A₀ > t) + Σ_k E[g(A_k − t) − g(A_(k−1) − t)]

A₀ is the cheapest model, usually the surrogate, and takes most of the points. The corrections use
a smoothed step g, so that a few solves show them, as in Giles, Nagapetyan and Ritter, "Multilevel
Monte Carlo approximation of distribution functions and densities". Halving the width of g shows
the error of that.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.methods.core.confidence import UNSEEN, half_width_of_sum, standard_error
from mdfem.result.findings import Density
from mdfem.statistics.ensemble import REPLICATIONS, Empirical, Ensemble
from mdfem.statistics.mixture import Mixture
from mdfem.statistics.study import Study
from mdfem.statistics.tails import RAREST, Chain, Tails, Target
from mdfem.statistics.variance import VarianceEstimate
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

_FIRST_M, _CORRECTION_M = 6, 3
_BIAS, _ROOM = 0.5, 0.8
"""The share of a tolerance that mesh and truncation get, and that which they must not pass."""
_ATTEMPTS, _ITERATIONS = 3, 12
_RARE = 0.002
_MET = 8
"""The points of a correction that must come up to a step."""
_BINS, _SHOWN = 60, 0.001


class Distribution(NamedTuple):
    found: dict[Target, tuple[float, float]]
    """The value and the error of each target that was reached."""
    densities: dict[int, Density]
    reason: str | None


class _Reading(NamedTuple):
    value: float
    error: float
    excess: float
    """The error over its tolerance."""
    biased: bool
    """Whether the bias alone leaves no room."""
    doubts: Floats
    """Each ensemble's error in probability, over the bias and all others together."""


def distribution(study: Study, known: VarianceEstimate, targets: list[Target]) -> Distribution:
    """Rare events need far more points than the rest, and so are sampled apart from it."""
    tails = Tails(study, known, targets)
    levels = [own.level_in(tails.pilot.of(own.output)) for own in tails.targets]
    groups: dict[tuple[bool, bool], list[Target]] = {}
    for target, level in zip(targets, levels, strict=True):
        kind = not known.variance[target.output], min(level, 1 - level) < _RARE
        groups.setdefault(kind, []).append(target)
    found: dict[Target, tuple[float, float]] = {}
    densities: dict[int, Density] = {}
    reason = None
    for number, (_, group) in enumerate(sorted(groups.items())):
        try:
            with study.account.within(1 if number == len(groups) - 1 else 0.75):
                own = tails if group == targets else Tails(study, known, group)
                part = _sampled(own, known, group)
        except (Exhausted, UnavailableError) as stop:
            part = Distribution({}, {}, str(stop))
        found, densities = found | part.found, part.densities | densities
        reason = reason or part.reason
    return Distribution(found, densities, reason)


def _sampled(tails: Tails, known: VarianceEstimate, targets: list[Target]) -> Distribution:
    """Where the samples show that the pilot allowed too much bias, they start afresh."""
    rtol, laws, share = tails.study.rtol, tails.pilot, _BIAS
    allowed = rtol * np.sqrt(np.maximum(known.variance - known.error, known.variance / 4))
    best = Distribution({}, {}, None)
    for _ in range(_ATTEMPTS):
        goals = np.array([_goal(laws.of(own.output), own, rtol, allowed) for own in tails.targets])
        try:
            total = _Sum(tails, tails.chain(laws, share * goals), allowed)
        except (Exhausted, UnavailableError) as stop:
            return best._replace(reason=str(stop))
        reason, readings = total.refine()
        found = {target: own[:2] for target, own in zip(targets, readings, strict=True)}
        best = Distribution(found, total.densities(), reason)
        if reason or all(reading.excess <= 1 for reading in readings):
            return best
        laws, share = total.ensembles[0], share / 3
    return best._replace(reason="The mesh and truncation errors did not fall far enough.")


def _goal(law: Empirical, target: Target, rtol: float, allowed: Floats) -> float:
    """About the tolerance in probability."""
    level = target.level_in(law)
    size = min(level, 1 - level)
    if target.level is None:
        return rtol * size
    return size * allowed[target.output] / max(2 * law.bandwidth(level), 4 * allowed[target.output])


class _Sum:
    def __init__(self, tails: Tails, chain: Chain, allowed: Floats) -> None:
        """`allowed` is the tolerance of each output's quantiles."""
        self._tails, self._chain, self._allowed = tails, chain, allowed
        shifted = tails.mixture
        # The bound on what was never seen rests on the points of the law itself.
        first = Mixture.plain(shifted.measure, shifted.variables) if tails.beyond_reach else shifted
        self.ensembles = [Ensemble(tails.study, first, chain.models[:1], tails.reference, _FIRST_M)]
        for pair in pairwise(chain.models):
            self.ensembles += [Ensemble(tails.study, shifted, pair, tails.reference, _CORRECTION_M)]

    def refine(self) -> tuple[str | None, list[_Reading]]:
        """Add points until each target is met, or is mostly bias."""
        while True:
            readings = list(map(self._read, self._tails.targets, self._chain.bias))
            open_ = [r for r in readings if r.excess > 1 and (not r.biased or r.doubts.sum() > 0.5)]
            if not open_:
                return self._chain.reason, readings
            worst = max(open_, key=lambda reading: reading.excess)
            gains = worst.doubts**2 / [ensemble.sample.seconds for ensemble in self.ensembles]
            ensemble, far = (
                self.ensembles[gains.argmax()],
                worst.excess * worst.doubts[gains.argmax()],
            )
            try:
                ensemble.grow(
                    ensemble.sample.m + (1 if worst.biased else 1 + (far > 4) + (far > 16))
                )
            except (Exhausted, UnavailableError) as stop:
                return str(stop), readings

    def _read(self, target: Target, bias: float) -> _Reading:
        law, level = self.ensembles[0].of(target.output), target.level
        if level is None:
            above, doubt, doubts = self._above(target, target.threshold)
            p = min(max(above, 0.0), 1.0)
            error = min(doubt + bias, 1.0)
            allowed = self._tails.study.rtol * max(min(p, 1 - p) - error, RAREST)
            loosest = self._tails.study.rtol * max(min(p, 1 - p) + doubt, RAREST)
            return _Reading(
                p, float(error), error / allowed, bias > _ROOM * loosest, doubts / error
            )
        own, left, stride = level, 0.0, 1.0
        for _ in range(_ITERATIONS):  # For the level of the first model that has the quantile.
            t = law.quantile(own)
            above, doubt, doubts = self._above(target, t)
            left, before = level + above - law.above(t).mean() - own, left
            stride /= 2 if left * before < 0 else 1
            own += stride * left
            if abs(left) <= doubt / 16:
                break
        doubt, t = doubt + abs(left), law.quantile(own)

        def reach(error: float) -> float:
            return max(law.quantile(own + error) - t, t - law.quantile(own - error))

        allowed, total = self._allowed[target.output], doubt + bias
        error = reach(total) if total < min(own, 1 - own) else math.inf
        value = t + float(self._tails.reference[target.output])
        biased = bias > 0 and reach(bias / _ROOM) > allowed
        return _Reading(value, error, min(error / allowed, 1e3), biased, doubts / min(total, 1))

    def _above(self, target: Target, t: float) -> tuple[float, float, Floats]:
        """P(F > t), the bound on its sampling error, and the part of each ensemble in that."""
        first, k = self.ensembles[0], target.output
        copies, smoothing = [first.of(k).above(t)], [UNSEEN / first.sample.size]
        scale = first.of(k).bandwidth(target.level_in(first.of(k)))
        p = copies[0].mean()
        side, tail = (1, p) if p < 0.5 else (-1, 1 - p)
        for ensemble in self.ensembles[1:]:
            width = scale * 2 ** ((_CORRECTION_M - ensemble.sample.m) / 5)
            wide, narrow = (_correction(ensemble, k, t, h) for h in (width, width / 2))
            copies.append(narrow)
            # Models that have hardly been in the tail do not agree on it for being equal.
            met = max(ensemble.of(k, m).beyond(t - side * width, side > 0) for m in (0, 1))
            smoothing.append(abs((wide - narrow).mean()) / 2 + tail * max(0, 1 - met / _MET))
        errors = standard_error(np.array(copies))
        interval = float(half_width_of_sum(list(errors[:, None]), REPLICATIONS)[0])
        doubt = math.hypot(interval, smoothing[0]) + sum(smoothing[1:])
        parts = interval * errors / (np.hypot.reduce(errors) or 1) + smoothing
        return float(np.mean(copies, axis=1).sum()), doubt, parts * doubt / parts.sum()

    def densities(self) -> dict[int, Density]:
        """For pictures: they have no error estimate."""
        found = {}
        for k in {target.output for target in self._tails.targets}:
            law = self.ensembles[0].of(k)
            low, high = law.quantile(_SHOWN), law.quantile(1 - _SHOWN)
            if not (margin := (high - low or self._tails.study.source.deviation[k]) / _BINS):
                continue
            edges = np.linspace(low - margin, high + margin, _BINS + 1)
            below = np.array([law.cdf(t) for t in edges])
            for ensemble in self.ensembles[1:]:
                below -= [_correction(ensemble, k, t, 6 * margin).mean() for t in edges]
            heights = np.maximum(np.diff(below), 0) / np.diff(edges)
            edges += self._tails.reference[k]
            found[k] = Density(tuple(edges.tolist()), tuple(heights.tolist()))
        return found


def _correction(ensemble: Ensemble, output: int, t: float, width: float) -> Floats:
    return ensemble.of(output, 1).above(t, width) - ensemble.of(output, 0).above(t, width)
