"""Draws the antithetic samples of the methods that sample, with the rule that the user chose."""

import math
from collections.abc import Callable, Sequence
from itertools import count

from mdfem.cubature.pointsets import PointSets
from mdfem.errors import InputError
from mdfem.integrand.base import SET_UP_SOLVES
from mdfem.methods.core.approximations import Sampled
from mdfem.methods.core.points import STEEP, RandomisedRule
from mdfem.methods.core.run import REPLICATIONS, Run
from mdfem.methods.core.samples import ANTITHETIC, Sample, Signs
from mdfem.types import Floats

PILOT_PAIRS = 16
PILOT_ACCURACY = 1e-3
"""The share of the error that a pilot measures which its solvers may add."""
_PILOT_SOLVES, _DEAR_SHARE = 8 * PILOT_PAIRS, 1 / 4
"""The pilots on a new level take about so many solves. It is dear if they need this share of the
budget, for the time may then run out with nothing to show for them."""
_STEEP_PAIRS, _STEEP_SECONDS = 128, 0.01
"""Where a coefficient can come near zero, errors lie at rare points that a few would miss. Every
sample then has so many pairs, as far as this model time allows.

Needed by `test_a_peak_at_the_end_of_a_variable_is_not_missed`.
"""


class Sampler:
    def __init__(self, run: Run) -> None:
        cubature, measure = run.settings.cubature, run.integrand.measure
        peaks = run.ranking.peak[1:]
        if cubature.replications == 1:
            raise InputError("cubature.replications=1: an error estimate needs at least 2.")
        self.run = run
        monte_carlo, chosen = cubature.rule == "monte_carlo", cubature.rule not in ("auto", "gauss")
        self.replications = cubature.replications or REPLICATIONS * (4 if monte_carlo else 1)
        name = cubature.rule if chosen else "sobol"
        sets = PointSets(name, measure, run.settings.seed, path=cubature.path)
        self.rule = RandomisedRule(sets) if chosen else RandomisedRule.suited(sets, peaks)
        self._steep = bool((peaks > STEEP[measure]).any())
        self.allowance = 0.0
        """The model seconds that any sample may take, however small it could be."""
        self.opened = run.base + 1
        """A dear level beyond this one must wait until the coarser ones have given an estimate."""
        self.postponed = False
        """Whether a level has had to wait in this stage."""

    def draw(
        self,
        approximations: Sequence[Sampled],
        pairs: int,
        accuracy: Floats,
        signs: Signs = ANTITHETIC,
    ) -> Sample:
        """At least `pairs` points, unless that takes over half of the solves that are left.

        Solvers may leave an error of `accuracy` in each value.
        """
        design = self.run.design(signs, self.replications, self.rule)
        sample = self.run.sample(design, approximations, accuracy)
        steep = min(_STEEP_PAIRS, _STEEP_SECONDS / sample.point_seconds) * self._steep
        allowed = int(max(steep, self.allowance / sample.point_seconds)) // self.replications
        m = max(((pairs - 1) // self.replications).bit_length(), allowed.bit_length() - 1)
        room = self.run.account.solves_left / (2 * self.replications * max(1, sample.point_solves))
        sample.grow(min(m, int(math.log2(max(room, 2))), self.rule.sets.largest_m))
        return sample

    def why_unavailable(self, level: int) -> str | None:
        """The reason why a level cannot be used. If the whole budget is spent, the run ends."""
        self.run.account.require()
        if reason := self.run.why_unavailable(level):
            return reason
        if level > self.opened and self._is_dear(level):
            self.postponed = True
            return "The next mesh is left to the next stage."
        return None

    def open_next_level(self) -> None:
        """Let the next stage have the first of the levels that have had to wait."""
        self.opened, self.postponed = next(filter(self._is_dear, count(self.opened + 1))), False

    def _is_dear(self, level: int) -> bool:
        seconds = (SET_UP_SOLVES + _PILOT_SOLVES) * self.run.integrand.seconds(level)
        return seconds > _DEAR_SHARE * self.run.account.budget.seconds


def measure_bias(
    pilot: Sample, tolerance: Floats, assess: Callable[[], tuple[Floats, Floats, Floats]]
) -> Floats:
    """A bound on the bias that a pilot measures. It grows while that may meet the tolerance.

    `assess` gives the bias that the pilot shows, its observed half-width, and its bound for unseen
    events. A better approximation would lower the first two, so the pilot doubles at most four
    times for their sake. Only more points lower the third.
    """
    last = min(pilot.m + 4, pilot.design.rule.sets.largest_m)
    while True:
        shown, half_width, unseen = assess()
        error = (shown + half_width).clip(min=unseen)
        hopeful = pilot.m < last and (shown + half_width / 2 ** (last - pilot.m) <= tolerance).all()
        forced = (unseen > tolerance).any() and (shown <= tolerance).all()
        if (error <= tolerance).all() or not (hopeful or forced):
            return error
        pilot.grow(pilot.m + 1)
