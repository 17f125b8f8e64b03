"""What all statistics start from: the mean's run, its surrogate, and a pilot sample of F."""

import math

import numpy as np

from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.core.run import Run
from mdfem.methods.core.samples import Sample
from mdfem.statistics.nodes import RememberingSolver
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Mask

_PILOT_POINTS, _PILOT_VARIABLES = 32, 256
"""Of the first pilot of an analytic F."""
_SOLVER_SHARE = 1e-5
"""An iterative solver may leave this share of rtol·σ in each value."""
_ROUNDINGS = 100
"""So many rounding errors may add up in one value."""


class Groundwork:
    """Values are those of ΔF = F − F(0), and arrays have an entry for each output.

    The pilot is the run's search for rare events, so it takes no solve if the mean has made one.
    """

    def __init__(
        self, run: Run, rtol: float, solver: RememberingSolver | None, multilevel: bool = True
    ) -> None:
        """`solver` holds the nodes of the mean's sparse grid. The sampling methods have none."""
        self.run, self.rtol, self.solver, self.multilevel = run, rtol, solver, multilevel
        self.integrand, self.account, self.ranking = run.integrand, run.account, run.ranking
        self.surrogate: ChaosExpansion | None = None
        """The latest polynomial for ΔF. Until one is fitted it is that of the mean."""
        self.surrogate_rtol = math.inf
        """The mean square error that it aimed at, as a share of the variance."""
        self.surrogate_converged = False

        # A jump that is negligible at the mean's tolerance need not be so for a statistic.
        run.evidence.may_jump |= self.integrand.rough
        self.grow_pilot(run.search_points if self.integrand.rough.any() else _PILOT_POINTS, 1 / 2)
        self.anchor = self.integrand.anchor(self.pilot.solved[0].level)
        self.main_effect = self.ranking.left_out()[0]
        rounding = self.integrand.rounding(run.base) * (np.abs(self.anchor) + self.main_effect)
        self.noise = np.maximum(_ROUNDINGS * rounding, 1e-100)
        """The standard deviation that rounding alone may give."""
        self.varies: Mask = self.seen_to_vary()
        self.centre = self.values.mean(axis=1)
        """The best guess at E[ΔF] so far."""
        self.deviation = self.varies * np.maximum(
            self.values.std(axis=1), self._spread() / math.sqrt(self.pilot.size) / _ROUNDINGS
        )
        """The same for the standard deviation σ. It is 0 only if the output does not vary."""
        self.least_deviation = np.zeros_like(self.deviation)
        """A lower bound on σ, once the variance has been found."""

    @property
    def pilot(self) -> Sample:
        if self.run.search_sample is None:
            raise Exhausted(self.account.overrun(_PILOT_POINTS) or "The budget is too small.")
        return self.run.search_sample

    @property
    def values(self) -> Floats:
        """Those of the pilot, of shape (outputs, points)."""
        return self.pilot.values.reshape(self.integrand.columns, -1)

    @property
    def accuracy(self) -> Floats:
        """The error that an iterative solver may leave in each value."""
        return np.where(self.varies, _SOLVER_SHARE * self.rtol * self.deviation, self.noise)

    def grow_pilot(self, size: int, share: float) -> None:
        """To `size` points, or as far as a share of the budget left allows."""
        run, ranking = self.run, self.ranking
        level = max([run.base, *ranking.first_levels(np.arange(len(ranking) + 1)[1:2]).tolist()])
        if level > run.base and run.why_unavailable(level):
            level = run.base
        count = len(ranking) if run.evidence.opaque.any() else _PILOT_VARIABLES
        known = run.search_sample
        run.search(known.solved[0] if known else ranking.leading(count, level), size, share)

    def seen_to_vary(self) -> Mask:
        """The outputs of which any evaluation so far has shown more than rounding errors."""
        return self._spread() > 8 * self.noise

    def residual_deviation(self) -> Floats:
        """The standard deviation of F less the surrogate, at the points of the pilot."""
        if self.surrogate is None:
            return self.values.std(axis=1)
        (solved,), y = self.pilot.solved, self.pilot.points().reshape(-1, self.pilot.dimension)
        fitted = self.surrogate(tuple(solved.variables.tolist()), y[: self.values.shape[1]])
        return (self.values - fitted.T).std(axis=1)

    def _spread(self) -> Floats:
        """The range of the values seen, or the size of an event that was found on a surrogate."""
        evidence = self.run.evidence
        found = [event.size * (event.probability < 1) for event in evidence.events.values()]
        seen = np.max([evidence.high - evidence.low, *found], axis=0) * evidence.may_jump
        return np.maximum(seen, np.ptp(self.values, axis=1))
