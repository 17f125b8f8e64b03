"""Which variables to sample, and the error of leaving the others at 0.

The survey only proposes. The effect of the variables that it would drop is then measured at
random points where the others are active too, and the proposal is corrected until that passes.
"""

from dataclasses import dataclass, replace

import numpy as np

from mdfem.methods.sampling.approximations import Approximation
from mdfem.methods.sampling.intervals import UNSEEN, Mean, quotient, settle
from mdfem.methods.sampling.ranking import Ranking
from mdfem.methods.sampling.samples import PILOT_PAIRS, Sampler
from mdfem.types import Floats

PILOT_ACCURACY = 1e-3
"""The share of the error that a pilot measures which its solvers may add."""
_ROUGH_HORIZON, _ANALYTIC_HORIZON = 64, 8
"""The least variables that a check looks at. None can hide from the survey if F is analytic."""
_CHEAP_SECONDS = 1e-3
"""Where an evaluation with every known variable is as cheap as this, the check takes them all."""


@dataclass(frozen=True, eq=False)
class Truncation:
    approximation: Approximation
    """The variables to sample, on the first level that resolves them."""
    error: Floats
    omitted: Floats
    """The effect of the variables that the model has but the integrand lacks."""
    reason: str | None = None
    """Why the error is above its tolerance, if it is."""


class Truncator:
    """Chooses for ever smaller tolerances, and builds on what it found for the earlier ones."""

    def __init__(self, sampler: Sampler, ranking: Ranking, base: int) -> None:
        self._sampler, self._ranking, self._base = sampler, ranking, base
        self._count = 1
        self._amplification = np.ones(sampler.integrand.columns)
        """The measured effect of variables, over their surveyed mass."""

    def horizon(self, level: int) -> int:
        """How many of the leading variables a check looks at."""
        ranking, rough = self._ranking, self._sampler.integrand.rough.any()
        horizon = max(2 * self._count, _ROUGH_HORIZON if rough else _ANALYTIC_HORIZON)
        ranking.widen(horizon)
        cheap = self._is_cheap(ranking.leading(len(ranking), level))
        return len(ranking) if cheap and rough else min(horizon, len(ranking))

    def choose(self, tolerance: Floats, noise: Floats) -> Truncation:
        """Where solves are dear, twice the tolerance will do. Effects up to `noise` are none."""
        ranking = self._ranking
        while True:
            level, reason = self._propose(tolerance)
            widest = ranking.resolved(self.horizon(level), level, self._count + 1)
            if len(widest) == self._sampler.integrand.dimension and self._affordable(widest):
                self._count = len(widest)
            allowed = tolerance * (1 if self._is_cheap(widest) else 2)
            chosen = self._check(widest, allowed, noise)
            if (chosen.error <= allowed).all():
                return chosen
            if self._count >= len(ranking):
                reason = reason or ranking.importance.reason
            if reason:
                return replace(chosen, reason=reason)
            self._count += (self._count + 1) // 2

    def _is_cheap(self, approximation: Approximation) -> bool:
        return approximation.seconds(self._sampler.integrand) <= _CHEAP_SECONDS

    def _affordable(self, widest: Approximation) -> bool:
        integrand = self._sampler.integrand
        return widest.seconds(integrand) <= 1.25 * widest.only(slice(self._count)).seconds(
            integrand
        )

    def _propose(self, tolerance: Floats) -> tuple[int, str | None]:
        """Raise the count as far as the masses ask, and find the coarsest level that will do.

        A variable that the level does not resolve is left out, whatever its rank.
        """
        ranking, limit = self._ranking, 4 * max(self._count, _ROUGH_HORIZON // 2)
        allowed = quotient(tolerance, self._amplification, np.inf)
        while True:
            left = ranking.left()
            wanted = int((left > allowed).any(axis=1).sum())
            count = max(self._count, min(wanted, limit))
            ranking.widen(2 * count)
            if len(ranking) + 1 == len(left):
                break
        self._count = count = min(count, len(ranking))
        allowed = np.maximum(allowed, left[count])
        reach = min(count + count // 4, len(ranking))
        firsts, level = ranking.first_levels(reach), self._base
        while True:
            unresolved = np.cumsum(ranking.mass[:reach] * (firsts > level)[:, None], axis=0)
            enough = (left[1 : reach + 1] + unresolved <= allowed).all(axis=1)
            if enough.any():
                self._count = max(count, 1 + int(enough.argmax()))
                return level, None
            finer = int(firsts[firsts > level].min())
            if reason := self._sampler.barred(finer):
                return level, reason
            level = finer

    def _check(self, widest: Approximation, tolerance: Floats, noise: Floats) -> Truncation:
        """Measure the block z of dropped variables, or else the later half of those resolved.

        Its effect is the mean of ½F(y, z) + ½F(y, −z) − F(y, 0). Variables beyond the horizon or
        too fine for the mesh are taken to be amplified like it, but for a share that may be unlike.
        """
        ranking, omitted = self._ranking, self._ranking.importance.omitted
        kept = widest.only(np.flatnonzero(widest.coordinates < self._count))
        lead = min(len(kept), len(widest) // 2)
        end = int(widest.coordinates.max(initial=-1)) + 1
        skipped = np.delete(ranking.mass[:end], widest.coordinates, axis=0).sum(axis=0)
        unmeasured = ranking.left()[end] + skipped
        if not len(widest) or (len(kept) == len(widest) and not (unmeasured + omitted).any()):
            self._amplification = np.maximum(1, self._amplification)
            return Truncation(kept, self._amplification * unmeasured, self._amplification * omitted)

        block, dropped = (ranking.mass[widest.coordinates[k:]].sum(0) for k in (lead, len(kept)))
        # Where the survey saw nothing, as much again may lie beyond the block.
        unknown = 1.0 + (len(widest) != self._sampler.integrand.dimension)
        factor = np.where(block > 0, quotient(dropped + unmeasured, block), unknown)
        factor[factor == 0] = 1
        approximations = (
            widest,
            replace(widest, mirrored=len(widest) - lead),
            kept.only(slice(lead)),
        )
        accuracy = PILOT_ACCURACY * tolerance / np.maximum(1, factor)
        pilot = self._sampler.draw(approximations, PILOT_PAIRS, accuracy)

        def effect() -> tuple[Floats, Floats, Floats]:
            mean = Mean.of(pilot, (0.5, 0.5, -1))
            shown, doubt = (np.maximum(0, e - noise) for e in (np.abs(mean.value), mean.doubt))
            return factor * shown, factor * doubt, mean.blind

        unlike = min(1.0, UNSEEN / (len(widest) - lead))
        error = settle(pilot, np.maximum(tolerance - unlike * unmeasured, tolerance / 2), effect)
        measured = quotient(error / factor, block)
        unseen = np.where(block > 0, unlike, 1.0) * np.maximum(0, 1 - measured)
        error = np.where(block > 0, measured * (dropped + unmeasured), error) + unseen * unmeasured
        self._amplification = quotient(error, dropped + unmeasured, 1.0)
        return Truncation(kept, error, (measured + unseen) * omitted)
