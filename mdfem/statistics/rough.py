"""Rough values of the statistics from the pilot alone, for when the budget ends first.

Each error has the pilot's confidence interval, and the effect of moving all its values by as much
as a finer mesh and the variables that it leaves out may move them.
"""

from contextlib import suppress

import numpy as np

from mdfem.errors import UnavailableError
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN, standard_error, student_factor
from mdfem.methods.core.extrapolation import UNMEASURED, geometric_tail
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.samples import PLAIN
from mdfem.statistics.derived import Estimate
from mdfem.statistics.ensemble import Empirical
from mdfem.statistics.groundwork import Groundwork
from mdfem.statistics.groups import Indices, SourceGroups
from mdfem.statistics.pick_freeze import surveyed_shares
from mdfem.statistics.sobol import uncorrected
from mdfem.statistics.sources import source_count
from mdfem.statistics.tails import Target
from mdfem.support.deadline import Exhausted


class RoughValues:
    """It compares two meshes at a few points when it is made. Nothing else takes a solve."""

    def __init__(self, groundwork: Groundwork) -> None:
        self._groundwork, run, (model,) = groundwork, groundwork.run, groundwork.pilot.solved
        integrand, ranking = run.integrand, run.ranking
        size = (np.abs(groundwork.anchor) + groundwork.deviation) * bool(integrand.finest_level)
        self._anchor_error, self._change_error = size, groundwork.deviation * (size > 0)
        other = model.on(model.level + (1 if model.level == run.base else -1))
        if integrand.finest_level and not run.why_unavailable(other.level):
            with suppress(Exhausted, UnavailableError), run.account.checking():
                pair = run.sample(run.design(PLAIN), [model, other], groundwork.accuracy)
                pair.grow(0)
                factor = (other.level > model.level) + geometric_tail(UNMEASURED)
                self._change_error = factor * np.ptp(pair.values, axis=0).max(axis=(1, 2, 3))
                self._anchor_error = factor * abs(integrand.anchor(other.level) - groundwork.anchor)
        # A variable's share of the variance is about its share of the main effects.
        left_out = quotient(
            ranking.left_out()[len(model)] + ranking.omitted, groundwork.main_effect
        )
        self._change_error += groundwork.deviation * np.sqrt(left_out)

    def variance(self) -> Estimate:
        groundwork, pilot, shift = self._groundwork, self._groundwork.pilot, self._change_error
        deviations = groundwork.values - groundwork.values.mean(axis=1, keepdims=True)
        squares = ConfidenceInterval.of(
            pilot.with_values(deviations.reshape(pilot.values.shape) ** 2)
        )
        # An event that the pilot missed may be as large as any that it met, or that the run knows.
        sizes = [np.abs(deviations).max(axis=1), *(e.size for e in pilot.evidence.events.values())]
        error = np.maximum(squares.observed, UNSEEN / pilot.size * np.max(sizes, axis=0) ** 2)
        error += shift * (2 * np.sqrt(squares.value + error) + shift)
        return Estimate(squares.value * groundwork.varies, error * groundwork.varies)

    def indices(self) -> Indices:
        groundwork, variance = self._groundwork, self.variance()
        if groundwork.surrogate is None:
            return self._surveyed_indices()
        least = np.maximum(variance.value - variance.error, groundwork.least_deviation**2)
        # The residual's tails are heavier than those of F, so what the pilot shows counts twice.
        square = (2 * groundwork.residual_deviation() + self._change_error) ** 2
        return uncorrected(groundwork, groundwork.surrogate, quotient(square, least, 1).clip(0, 1))

    def _surveyed_indices(self) -> Indices:
        """The survey's guesses. Nothing has tested them, so their errors span all of [0, 1]."""
        groundwork, shares = self._groundwork, surveyed_shares(self._groundwork)
        count = source_count(groundwork.integrand)
        listed = len(SourceGroups.suited(shares, groundwork.rtol, count).labels)
        guess = np.zeros((listed + 1, shares.shape[1]))
        np.add.at(guess, np.minimum(np.arange(len(shares)), listed), shares)
        guess = np.vstack([guess, guess])
        error = np.maximum(guess, 1 - guess) * groundwork.varies
        return Indices.of(SourceGroups(np.arange(listed)), Estimate(guess, error))

    def target(self, target: Target) -> Estimate:
        groundwork, pilot, k = self._groundwork, self._groundwork.pilot, target.output
        law = Empirical(pilot.values[0, k, 0], pilot.weights[0])
        t = law.quantile(target.level) if target.level else target.place(groundwork)
        above, shift = law.above(t), self._anchor_error[k] + self._change_error[k]
        error = student_factor(len(above) - 1) * standard_error(above) + UNSEEN / len(law.values)
        if target.level:
            error = law.quantile_error(target.level, float(error)) + shift
            return Estimate(np.array(groundwork.anchor[k] + t), np.array(error))
        error += max(law.cdf(t + shift) - law.cdf(t), law.cdf(t) - law.cdf(t - shift))
        return Estimate(above.mean(), np.minimum(error, 1))
