"""Which variables to sample, and the error of leaving the others at 0.

The survey only proposes. The effect of the variables that it would drop is then measured at
random points where the others are active too, and the proposal is corrected until that passes.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.intervals import ConfidenceInterval
from mdfem.methods.core.samples import ANTITHETIC, PLAIN
from mdfem.methods.sampling.sampler import PILOT_ACCURACY, PILOT_PAIRS, Sampler, measure_bias
from mdfem.types import Floats

_ROUGH_HORIZON, _ANALYTIC_HORIZON = 64, 8
"""The least variables that a check looks at. None can hide from the survey if F is analytic."""
_CHEAP_SECONDS = 1e-3
"""Where an evaluation with every known variable is as cheap as this, the check takes them all."""


@dataclass(frozen=True, eq=False)
class VariableChoice:
    approximation: Approximation
    """The variables to sample, on the first level that resolves them."""
    error: Floats
    omitted: Floats
    """The effect of the variables that the model has but the integrand lacks."""
    reason: str | None = None
    """Why the error is above its tolerance, if it is."""


class VariableChooser:
    """Chooses for ever smaller tolerances, and builds on what it found for the earlier ones."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._run, self._ranking = sampler, sampler.run, sampler.run.ranking
        self._count = 1
        self._amplification = np.ones(self._run.integrand.columns)
        """The measured effect of variables, over their surveyed main effect."""

    def horizon(self, level: int) -> int:
        """How many of the leading variables a check looks at."""
        ranking, rough = self._ranking, self._run.evidence.may_jump.any()
        horizon = max(2 * self._count, _ROUGH_HORIZON if rough else _ANALYTIC_HORIZON)
        ranking.widen(horizon)
        cheap = self._is_cheap(ranking.leading(len(ranking), level))
        return len(ranking) if cheap and rough else min(horizon, len(ranking))

    def choose(self, tolerance: Floats, noise: Floats) -> VariableChoice:
        """Where solves are dear, twice the tolerance will do. Effects up to `noise` are none."""
        ranking, before, count_before = self._ranking, None, self._count
        while True:
            level, reason = self._propose(tolerance)
            widest = ranking.resolved(self.horizon(level), level, self._count + 1)
            widest = replace(widest, homogenised=True)
            if len(widest) == self._run.integrand.dimension and self._keep_all(widest):
                self._count = len(widest)
            allowed = tolerance * (1 if self._is_cheap(widest) else 2)
            with self._run.account.checking():
                chosen = self._measure(widest, allowed, noise)
            if (chosen.error <= allowed).all():
                return chosen
            # More variables than a mesh resolves well only add to its error.
            if before and chosen.reason and (chosen.error >= before.error).all():
                self._count = count_before
                return replace(before, reason=chosen.reason)
            if self._count >= len(ranking):
                reason = reason or ranking.reason
            if reason:
                return replace(chosen, reason=reason)
            before, count_before = chosen, self._count
            self._count += (self._count + 1) // 2

    def _measure(self, widest: Approximation, allowed: Floats, noise: Floats) -> VariableChoice:
        """The check, on the next mesh too if that can help. The reason says why that is missing.

        Homogenisation leaves so small an effect that, for barely resolved modes, the mesh's own
        error is most of what is measured. The modes that are left out do not have that error.
        """
        chosen = self._check(widest, allowed, noise)
        homogenised = self._run.integrand.homogenises and len(widest) > _ROUGH_HORIZON
        if (chosen.error <= allowed).all() or not homogenised:
            return chosen
        if reason := self._sampler.why_unavailable(widest.level + 1):
            return replace(chosen, reason=reason)
        finer = self._check(widest.on(widest.level + 1), allowed, noise)
        return replace(finer, approximation=chosen.approximation)

    def _is_cheap(self, approximation: Approximation) -> bool:
        return approximation.seconds(self._run.integrand) <= _CHEAP_SECONDS

    def _keep_all(self, every: Approximation) -> bool:
        """Whether dropping variables would save less than the check of that would cost."""
        if self._run.evidence.opaque.any() and len(every) <= _ROUGH_HORIZON:
            return True
        fewer = every.only(slice(self._count))
        return every.seconds(self._run.integrand) <= 1.25 * fewer.seconds(self._run.integrand)

    def _propose(self, tolerance: Floats) -> tuple[int, str | None]:
        """Raise the count as far as the main effects ask, and find the coarsest level that will do.

        A variable that the level does not resolve is left out, whatever its rank.
        """
        ranking, limit = self._ranking, 4 * max(self._count, _ROUGH_HORIZON // 2)
        allowed = quotient(tolerance, self._amplification, np.inf)
        while True:
            left = ranking.left_out()
            count = max(self._count, min(int((left > allowed).any(axis=1).sum()), limit))
            if not ranking.widen(2 * count):
                break
        self._count = count = min(count, len(ranking))
        allowed = np.maximum(allowed, left[count])
        ranks = np.arange(1, min(count + count // 4, len(ranking)) + 1)
        firsts, level = ranking.first_levels(ranks), self._run.base
        while True:
            unresolved = np.cumsum(ranking.main_effect[ranks] * (firsts > level)[:, None], axis=0)
            enough = (left[ranks] + unresolved <= allowed).all(axis=1)
            if enough.any():
                self._count = max(count, 1 + int(enough.argmax()))
                return level, None
            finer = int(firsts[firsts > level].min())
            if reason := self._sampler.why_unavailable(finer):
                return level, reason
            level = finer

    def _check(self, widest: Approximation, tolerance: Floats, noise: Floats) -> VariableChoice:
        """Measure a block z of variables: those dropped, or else the later half of `widest`.

        Its effect is the mean of ½F(y, z) + ½F(y, −z) − F(y, 0), and r is that over its surveyed
        effect. Let D be the surveyed effect of the dropped variables, and U that of those which
        cannot be measured, beyond the horizon or too fine for the mesh. Then

            error = r·(D + U) + min(1, 5.3/|z|)·(1 − r)·U.

        The second term is the rule of three: such a share of the variables in U may be unlike
        those in z, and have their whole surveyed effect.
        """
        ranking, omitted, effects = self._ranking, self._ranking.omitted, self._ranking.main_effect
        kept = widest.only(np.flatnonzero(widest.coordinates < self._count))
        ranks, lead = widest.coordinates + 1, min(len(kept), len(widest) // 2)
        last = int(ranks.max(initial=0))
        unmeasured = ranking.left_out()[last] + np.delete(effects[: last + 1], ranks, 0).sum(axis=0)
        if not len(widest) or (len(kept) == len(widest) and not (unmeasured + omitted).any()):
            self._amplification = np.maximum(1, self._amplification)
            return VariableChoice(kept, *(self._amplification * [unmeasured, omitted]))

        block, dropped = (effects[ranks[first:]].sum(axis=0) for first in (lead, len(kept)))
        # Where the survey saw nothing, as much again may lie beyond the block.
        unknown = 1.0 + (len(widest) != self._run.integrand.dimension)
        factor = np.where(block > 0, quotient(dropped + unmeasured, block), unknown)
        factor[factor == 0] = 1
        negated = replace(widest, negated=len(widest) - lead)
        accuracy = PILOT_ACCURACY * tolerance / np.maximum(1, factor)
        # The effect is even in z. So a twin at −y, −z adds little, unless it may meet a jump.
        compared = widest, negated, kept.only(slice(lead))
        signs = ANTITHETIC if self._run.evidence.may_jump.any() else PLAIN
        pilot = self._sampler.draw(compared, PILOT_PAIRS, accuracy, signs)

        def assess() -> tuple[Floats, Floats, Floats]:
            mean = ConfidenceInterval.of(pilot, (0.5, 0.5, -1))
            shown, half_width = np.maximum([np.abs(mean.value), mean.observed] - noise, 0)
            return factor * shown, factor * half_width, mean.unseen

        unlike = min(1.0, UNSEEN / (len(widest) - lead))
        room = np.maximum(tolerance - unlike * unmeasured, tolerance / 2)
        error = measure_bias(pilot, room, assess)
        measured = quotient(error / factor, block)
        assumed = np.where(block > 0, unlike, 1.0) * np.maximum(0, 1 - measured)
        error = np.where(block > 0, measured * (dropped + unmeasured), error) + assumed * unmeasured
        self._amplification = quotient(error, dropped + unmeasured, 1.0)
        return VariableChoice(kept, error, (measured + assumed) * omitted)
