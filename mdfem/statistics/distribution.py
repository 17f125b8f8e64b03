"""Quantiles and probabilities, from a `Hierarchy` refined until each meets its tolerance."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.result.findings import Density
from mdfem.statistics.derived import Estimate
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.hierarchy import Exceedance, Hierarchy
from mdfem.statistics.sobol import FIT
from mdfem.statistics.tails import RAREST, Target
from mdfem.statistics.variance import surrogates
from mdfem.support.deadline import Exhausted

_BIAS = 0.35
"""The share of a tolerance that the mesh may take, and so may the variables that are left out."""
_RARE = 0.002
"""Rarer targets need far more points than the others, and so are sampled after them and apart."""
_BINS, _SHOWN = 60, 0.001


class _Reading(NamedTuple):
    value: float
    error: float
    excess: float
    """The error over its tolerance."""
    exceedance: Exceedance
    gap: str | None = None
    """The reason to stop, if it is a quantile that lies in a gap of the law."""


class Distribution:
    """Keeps what it has found, whatever stops it."""

    def __init__(self, groundwork: Groundwork) -> None:
        self._groundwork = groundwork
        self.found: dict[Target, Estimate] = {}
        self.densities: dict[int, Density] = {}

    def find(self, targets: Sequence[Target]) -> str | None:
        """Returns the reason if a target misses its tolerance."""
        groundwork, surrogate = self._groundwork, None
        if groundwork.solver and not groundwork.integrand.rough[[t.output for t in targets]].any():
            with suppress(Exhausted):
                surrogate = next(surrogates(groundwork, FIT * groundwork.rtol))
        hierarchy = Hierarchy(groundwork, targets, surrogate)
        rare = [target for target in targets if hierarchy.tails.size(target) < _RARE]
        if not 0 < len(rare) < len(targets):
            return self._refine(hierarchy, targets)
        with groundwork.account.within(0.75):
            reason = self._refine(hierarchy, [own for own in targets if own not in rare])
        return self._refine(Hierarchy(groundwork, rare, surrogate), rare) or reason

    def _refine(self, hierarchy: Hierarchy, targets: Sequence[Target]) -> str | None:
        """Serve the target that is farthest from its tolerance, until none can be helped."""
        obstacles: dict[str, str] = {}
        reason = None
        while True:
            readings = [self._read(hierarchy, target) for target in targets]
            missed = sorted((r for r in readings if r.excess > 1), key=lambda r: -r.excess)
            try:
                if not any(self._improve(hierarchy, reading, obstacles) for reading in missed):
                    break
            except (Exhausted, UnavailableError) as stop:
                reason = str(stop)
                break
        for target, reading in zip(targets, readings, strict=True):
            self.found[target] = Estimate(np.array(reading.value), np.array(reading.error))
        for k in {target.output for target in targets} - self.densities.keys():
            self._draw(hierarchy, k)
        reasons = [*(own.gap for own in missed), reason or next(iter(obstacles.values()), None)]
        return " ".join(dict.fromkeys(filter(None, reasons))) if missed else None

    def _improve(self, hierarchy: Hierarchy, reading: _Reading, obstacles: dict[str, str]) -> bool:
        """Take one step towards its tolerance. False if no step helps."""
        sampling, bias = reading.exceedance.sampling, reading.exceedance.bias
        error, p = reading.exceedance.error, reading.exceedance.value
        if reading.gap and error <= self._groundwork.rtol * min(p, 1 - p) / 16:
            return False
        allowed, noise = error / reading.excess, sum(sampling.values())
        for kind in sorted(bias.keys() - obstacles.keys(), key=lambda kind: (-bias[kind], kind)):
            if bias[kind] > max(_BIAS * allowed, noise / 4):
                try:
                    hierarchy.refine(kind)
                    return True
                except (Exhausted, UnavailableError) as stop:
                    obstacles[kind] = str(stop)
        lasting = sum(bias[kind] for kind in obstacles.keys() & bias.keys())
        if lasting > max(allowed, 2 * noise) or lasting > 10 * noise:
            return False
        ensemble = max(sampling, key=lambda own: sampling[own] ** 2 / own.sample.seconds)
        far = sampling[ensemble] / allowed * np.isfinite(reading.error)
        hierarchy.grow(ensemble, 1 + int(far > 16))
        return True

    def _read(self, hierarchy: Hierarchy, target: Target) -> _Reading:
        groundwork = self._groundwork
        if target.level is not None:
            return self._quantile(hierarchy, target, target.level)
        found = hierarchy.above(target, target.place(groundwork))
        p, error = min(max(found.value, 0.0), 1.0), min(found.error, 1.0)
        allowed = groundwork.rtol * max(min(p, 1 - p) - error, RAREST)
        return _Reading(p, error, error / allowed, found)

    def _quantile(self, hierarchy: Hierarchy, target: Target, level: float) -> _Reading:
        """It is a quantile of the first model, at a level that a fixed point iteration corrects."""
        groundwork, k = self._groundwork, target.output
        law, own, left, stride = hierarchy.first.law(k), level, 0.0, 1.0
        for _ in range(12):
            found = hierarchy.above(target, t := law.quantile(own))
            left, before = level + found.value - (1 - law.cdf(t)) - own, left
            stride /= 2 if left * before < 0 else 1
            own += stride * left
            if abs(left) <= found.error / 16:
                break
        t, tail, spread = law.quantile(own), min(level, 1 - level), found.error + abs(left)
        error = law.quantile_error(own, spread)
        # The tolerance is in standard deviations, and a lower bound serves even if σ is infinite.
        sigma = max(law.least_deviation(min(tail, 0.1) / 10), groundwork.least_deviation[k])
        allowed, anchor = max(groundwork.rtol * sigma, groundwork.noise[k]), groundwork.anchor[k]

        start, stop = np.searchsorted(law.values, [t - error, t + error])
        window = law.values[start : stop + 1]
        spacings, gap = np.diff(window, append=window[-1]), None
        if spacings.max() > max(allowed, 0.9 * error):
            low, high = anchor + window[spacings.argmax() :][:2]
            gap = (
                f"The {100 * level:.10g}% quantile lies in a gap of the law, from {low:.4g} to "
                f"{high:.4g}, where no value was seen. Ask for another level, or for a probability."
            )
        excess = min(error / allowed, 1e3) if np.isfinite(error) and not gap else 2.0
        return _Reading(float(anchor + t), error, excess, found, gap)

    def _draw(self, hierarchy: Hierarchy, k: int) -> None:
        """A histogram of an output, for pictures."""
        law = hierarchy.first.law(k)
        low, high = law.quantile(_SHOWN), law.quantile(1 - _SHOWN)
        if self._groundwork.varies[k]:
            margin = (high - low or self._groundwork.deviation[k]) / _BINS
            edges = np.linspace(low - margin, high + margin, _BINS + 1)
            below = np.array([law.cdf(t) for t in edges])
            for pair in hierarchy.corrections:
                below -= [pair.difference(k, t, 6 * margin).mean() for t in edges]
            heights = np.maximum(np.diff(below), 0) / np.diff(edges)
            edges += self._groundwork.anchor[k]
            self.densities[k] = Density(tuple(edges.tolist()), tuple(heights.tolist()))
