"""One run of an estimator: its integrand, budget and tolerance, and all that it has learnt."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.methods.core.account import Account
from mdfem.methods.core.approximations import Approximation, Sampled
from mdfem.methods.core.confidence import UNSEEN
from mdfem.methods.core.evidence import Evidence
from mdfem.methods.core.monitor import Monitor
from mdfem.methods.core.points import RandomisedRule
from mdfem.methods.core.ranking import Ranking
from mdfem.methods.core.samples import PLAIN, Design, Images, Sample
from mdfem.parallel.workers import Workers
from mdfem.result import Result, Term
from mdfem.settings import Settings, Tolerance
from mdfem.types import Floats

REPLICATIONS = 8
"""Few replications suit QMC, whose error falls faster with the points than with their number."""
SEARCH_POINTS = 2048
"""So many points meet any one event of a probability above 0.26%, at the confidence level."""


class Run:
    """Surveys the variables when it is made. Whatever works on it later adds to its evidence."""

    def __init__(
        self,
        workers: Workers,
        tolerance: Tolerance,
        settings: Settings,
        account: Account | None = None,
    ) -> None:
        """A run that serves another, as those of the statistics do, shares its `account`."""
        self.workers, self.integrand, self.settings = workers, workers.integrand, settings
        self.account = account or Account(settings)
        self.monitor = Monitor(self.integrand, tolerance, self.account, settings.progress)
        self.ranking = Ranking(self.integrand, self.account)
        self.evidence = Evidence(self.integrand.rough)
        self.base = self.integrand.first_level()
        """The first level that resolves the problem, or else the finest that can be had."""
        while self.base and self.why_unavailable(self.base):
            self.base -= 1
        self.search_points = SEARCH_POINTS
        self.search_sample: Sample | None = None
        self.warnings: list[str] = []
        self._streams = count()

    def why_unavailable(self, level: int) -> str | None:
        return self.account.why_unavailable(self.integrand, level)

    def design(
        self, images: Images, replications: int = REPLICATIONS, rule: RandomisedRule | None = None
    ) -> Design:
        """New random points, independent of all others. By default they are scrambled Sobol'."""
        rule = rule or RandomisedRule(
            PointSets("sobol", self.integrand.measure, self.settings.seed)
        )
        return Design(rule, next(self._streams), replications, images)

    def sample(self, design: Design, approximations: Sequence[Sampled], accuracy: Floats) -> Sample:
        """A sample with no points yet."""
        return Sample(self.workers, self.account, self.evidence, design, approximations, accuracy)

    def search(self, approximation: Approximation, size: int, share: float) -> Sample:
        """Look for rare events at `size` points, or at as many as a share of the budget allows.

        The points are kept, and serve again unless a finer mesh or more variables are asked for.
        They have no antithetic twins, since a twin adds nothing for an event that is even in y.
        """
        sample = self.search_sample
        if sample is None or not sample.covers(approximation):
            sample = self.sample(self.design(PLAIN), [approximation], 0 * self.evidence.low)
        with self.account.checking():
            sample.grow_within_budget(size, share)
        if sample.size:
            self.search_sample = sample
            self.evidence.searched = np.maximum(self.evidence.searched, sample.size)
        return sample

    def result(self, reason: str | None, terms: Iterable[Term]) -> Result:
        """The last recorded estimate, with what the search for rare events could have missed."""
        result, rough, unseen = self.monitor.result(reason, terms), self.integrand.rough, None
        warnings = [*dict.fromkeys(self.warnings)]
        if rough.any():
            searched = np.minimum(self.evidence.searched, self.evidence.examined)[rough].min()
            unseen = float(-np.expm1(-UNSEEN / searched)) if searched else 1.0
            if searched < self.search_points and not reason:
                rarity = f"with a probability below {unseen:.2g}" if searched else "of any kind"
                warnings.append(
                    f"The budget left room to check the answer at {searched:.0f} of the usual "
                    f"{self.search_points} random points, so a jump or a loss {rarity} can have "
                    "been missed. To look further, try twice the budget."
                )
        return replace(result, unseen_probability=unseen, warnings=tuple(warnings))
