"""The quantiles and probabilities that are wanted, and pilots that lead into their tails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdfem.methods.core.approximations import Sampled
from mdfem.statistics.ensemble import REPLICATIONS, Empirical, Ensemble, Mixture
from mdfem.statistics.groundwork import Groundwork

RAREST = 1e-4
"""Probabilities are wanted relative to at least this."""
_RUNGS = (0.1, 0.01, 1e-3, RAREST)
"""The tails that the pilots reach in turn."""
_OVERREACH = 2
"""The shift towards a tail also serves one that is so many times rarer."""
_SHIFTED_VARIABLES = 32
"""Only so many leading variables are shifted, since each adds noise to the weights."""
_PILOT_SECONDS, _PILOT_M = 0.005, (4, 8)
"""A pilot has 2^m points in each replication: as many as this model time allows, in this range."""


class Target(NamedTuple):
    """The quantile of an output at a `level`, or else its probability of passing a `threshold`."""

    output: int
    level: float | None
    threshold: float = 0.0

    def place(self, groundwork: Groundwork) -> float:
        """The threshold less the anchor. A value that equals it but for rounding stays below."""
        anchor = groundwork.anchor[self.output]
        return float(self.threshold - anchor + 8 * np.finfo(float).eps * abs(anchor))

    def level_in(self, law: Empirical, groundwork: Groundwork) -> float:
        return self.level or float(np.clip(law.cdf(self.place(groundwork)), RAREST, 1 - RAREST))


class Tails:
    """A mixture with a part for each tail. Each pilot aims at the tails that the last reached."""

    def __init__(self, groundwork: Groundwork, model: Sampled, targets: Sequence[Target]) -> None:
        self._groundwork, self.targets, integrand = groundwork, targets, groundwork.integrand
        shifted = min(_SHIFTED_VARIABLES, 1 + model.coordinates.max())
        self.mixture = self.plain = Mixture(integrand.measure, np.zeros((1, shifted)))
        m = np.log2(_PILOT_SECONDS / REPLICATIONS / model.seconds(integrand)).clip(*_PILOT_M)
        for rung in _RUNGS:
            self.pilot, tails = Ensemble(groundwork, self.mixture, [model], int(m)), []
            y, weights = self.pilot.sample.points(), self.pilot.sample.weights
            for target in sorted(targets, key=self.size):
                if self.size(target) <= _RUNGS[0]:
                    law, values = self.pilot.law(target.output), self.pilot.values(target.output)
                    level = target.level_in(law, groundwork)
                    edge = law.quantile(min(max(level, rung), 1 - rung))
                    inside = values <= edge if level < 0.5 else values >= edge
                    tails.append((y[inside], weights[inside]))
            self.mixture = self.mixture.towards(tails)
            # A shift that few points led to is a poor one, so the next pilot improves it.
            well_met = all(len(inside) >= _RUNGS[0] / 2 * weights.size for _, inside in tails)
            if min(map(self.size, targets)) >= rung / _OVERREACH and well_met:
                break

    def size(self, target: Target) -> float:
        """The probability of the nearer tail, by the pilot."""
        level = target.level_in(self.pilot.law(target.output), self._groundwork)
        return min(level, 1 - level)

    def reached(self, target: Target) -> bool:
        """False for a threshold that has all points of the pilot on one side."""
        law = self.pilot.law(target.output)
        return bool(target.level) or 0 < law.cdf(target.place(self._groundwork)) < 1

    def close(self, pair: Ensemble) -> bool:
        """Whether two models differ, at nine points in ten, by little beside each target's window.

        If not, one of them may have a tail in the wrong place, or not reach a threshold at all.
        Needed by `test_a_threshold_that_only_coarse_meshes_cannot_reach_is_found`.
        """
        groundwork = self._groundwork
        for target in (own for own in self.targets if groundwork.varies[own.output]):
            law = self.pilot.law(target.output)
            level = target.level_in(law, groundwork)
            gap = 0 if target.level else abs(target.place(groundwork) - law.quantile(level))
            least = 2 * groundwork.rtol * groundwork.deviation[target.output]
            if 4 * np.quantile(pair.distances(target.output), 0.9) > max(
                law.bandwidth(level), gap, least
            ):
                return False
        return True
