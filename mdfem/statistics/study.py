"""What the statistics of one run share: that run, and estimators for the means of other columns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.adaptive.mdfem import Refinement
from mdfem.methods.core.approximations import Approximation, Control, Sampled
from mdfem.methods.core.run import Run
from mdfem.methods.sampling.estimator import Estimator, Telescope
from mdfem.methods.sampling.multilevel import cheapest_sum
from mdfem.methods.sampling.sampler import Sampler
from mdfem.parallel.workers import View
from mdfem.settings import Cubature, Tolerance
from mdfem.statistics.derived import Derived, Source
from mdfem.types import Floats

_SOLVER_SHARE = 1e-5
"""Of rtol·σ, what an iterative solver may leave in each value."""
_ROUNDINGS = 100
"""An output that varies by no more than so many rounding errors does not vary."""


class Means(NamedTuple):
    """Of the columns of a derived integrand."""

    value: Floats
    error: Floats
    reason: str | None
    surrogate: ChaosExpansion | None = None
    sampled: bool = True
    """False if the surrogate met the tolerance by itself."""


class Study:
    """Each estimator that it starts has random numbers of its own, and shares the run's account.

    `Exhausted` and `UnavailableError` may come from anywhere.
    """

    def __init__(self, run: Run, method: str, rtol: float) -> None:
        self.run, self.integrand, self.rtol = run, run.integrand, rtol
        self.account, self.ranking = run.account, run.ranking
        self.multilevel = method != "adaptive_single_level"
        self.has_surrogate = method == "adaptive_mdfem"
        self.progress = run.settings.progress
        """Told only that a stage is under way, for the number of its estimators is not known."""
        self._streams = count()
        level = max([run.base, *self.ranking.first_levels(np.arange(len(self.ranking) + 1)[1:2])])
        self.base = run.base if level > run.base and run.why_unavailable(level) else int(level)
        """The first level that resolves the leading variable, if it can be had."""
        anchor, effects = self.integrand.anchor(self.base), self.ranking.left_out()[0]
        self.source = Source(run, anchor, effects, 0 * anchor, 0 * anchor)

    @property
    def noise(self) -> Floats:
        """The standard deviation that rounding alone may give an output."""
        size = np.abs(self.source.anchor) + self.source.main_effect
        return np.maximum(_ROUNDINGS * self.integrand.rounding(self.base) * size, 1e-100)

    def learn(self, deviation: Floats) -> None:
        """Take note of each output's standard deviation."""
        self.source.deviation = deviation * (deviation > self.noise)
        accuracy = _SOLVER_SHARE * self.rtol * deviation
        self.source.accuracy = np.maximum(accuracy, self.noise / _ROUNDINGS * accuracy.any())

    def resolving_level(self, share: float) -> int:
        """The first level on which F(0) is right to this share of each standard deviation."""
        integrand, level, deviation = self.integrand, self.base, self.source.deviation
        while not self.run.why_unavailable(level + 1):
            self.account.charge(integrand, 1, level + 1, 0)
            step = np.abs(integrand.anchor(level + 1) - integrand.anchor(level))
            if (step <= share * deviation)[deviation > 0].all():
                break
            level += 1
        return level

    def terms(self, derived: Derived, tolerance: Tolerance) -> Means:
        """By the adaptive MDFEM, for as long as that is cheaper than sampling."""
        refinement = Refinement(run := self._start(derived, tolerance))
        reason, sampled = refinement.refine(), refinement.handed_over
        error = np.where(sampled, np.inf, run.monitor.error)
        return Means(run.monitor.estimate, error, reason, refinement.forecast.surrogate(), sampled)

    def sample(
        self, derived: Derived, tolerance: Tolerance, control: Control | None = None
    ) -> Means:
        return self.estimate(derived, tolerance, partial(self.telescope, control=control))

    def estimate(self, derived: Derived, tolerance: Tolerance, telescope: Telescope) -> Means:
        estimator = Estimator(run := self._start(derived, tolerance))
        reason = estimator.estimate(telescope).reason
        return Means(
            run.monitor.estimate, np.where(bool(estimator.best), run.monitor.error, np.inf), reason
        )

    def telescope(
        self, sampler: Sampler, last: Approximation, accuracy: Floats, control: Control | None
    ) -> Sequence[Sampled]:
        return cheapest_sum(sampler, last, accuracy, control) if self.multilevel else [last]

    def _start(self, derived: Derived, tolerance: Tolerance) -> Run:
        """A run for derived columns. It searches only as many points as F's events call for."""
        self.account.require()
        derived.anchor(0)
        settings = self.run.settings
        seed = np.random.SeedSequence([settings.seed, next(self._streams)]).generate_state(1)[0]
        cubature = Cubature() if settings.cubature.rule == "gauss" else settings.cubature
        settings = replace(
            settings, cubature=cubature, seed=int(seed), progress=lambda _: self.progress(0.0)
        )
        run = Run(View(self.run.workers, derived.of), tolerance, settings, self.account)
        run.search_points = max(256, self.run.evidence.points_to_meet_events())
        return run
