"""The variables in the order of their surveyed main effects, and the meshes that resolve them.

The main effect of y_j is about |E[F(y_j)] − F(0)|, with all other variables at 0. The integrand's
survey rates it for the first H variables. The sum over all later ones is the `tail`.
"""

from collections.abc import Sequence

import numpy as np

from mdfem.integrand.base import SURVEY_BYTES, Integrand, Survey
from mdfem.methods.core.account import Account
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.arithmetic import quotient
from mdfem.types import Floats, Ints

_MOST_SURVEYED, _MOST_IN_CLOSED_FORM = 2**18, 2**22
_SLOWEST_DECAY = 0.95
"""Effects whose sum over (H/4, H] is above this share of that over (H/16, H/4] do not decay."""


class Ranking:
    """Arrays are indexed by rank, from 1, and hold zeros in row 0.

    The variable of rank r takes coordinate r − 1 of random points. A wider survey ranks its new
    variables after the old ones, so the rank of a surveyed variable never changes. The rest of a
    finite list follows in its own order, with effects of 0.
    """

    variables: Ints
    main_effect: Floats
    """With a column for each output."""
    peak: Floats
    """See `Survey.peak`."""
    later_effects: Floats
    """The sum of the surveyed main effects of all later ranks."""
    envelope: Floats
    """The largest main effect, over `unit` and of any output, from each rank on."""

    def __init__(self, integrand: Integrand, account: Account) -> None:
        self._integrand, self._account = integrand, account
        self.surveyed = 0
        self.by_variable = np.zeros((1, integrand.columns))
        """The surveyed main effects, indexed by j and not by rank."""
        self.reason: str | None = None
        """Why the survey cannot go further, once it has tried to."""
        self._peaks, self._order = np.zeros(1), np.zeros(1, dtype=np.int64)
        self._known_tail: Floats | None = None
        self._levels: dict[int, int] = {}
        self._survey(max(16, integrand.lookahead))
        while not self.decays and self._double():
            pass
        total = self.by_variable.sum(axis=0)
        self.unit: Floats = np.where(total > 0, total, 1)
        """The main effect by which different outputs are compared."""
        self.omitted = integrand.omitted()
        self._rank()

    def __len__(self) -> int:
        return len(self.variables) - 1

    @property
    def decays(self) -> bool:
        """Whether `tail` can be trusted."""
        known = self.surveyed == self._integrand.dimension or self._known_tail is not None
        return known or bool((self._decay < _SLOWEST_DECAY).all())

    @property
    def tail(self) -> Floats:
        """The main effects beyond the survey: in closed form, or else as a power of j."""
        if self.surveyed == self._integrand.dimension:
            return np.zeros(self._integrand.columns)
        if self._known_tail is not None:
            return self._known_tail
        ratio = np.minimum(self._decay, _SLOWEST_DECAY)
        return self._block(self.surveyed) * ratio / (1 - ratio)

    def left_out(self) -> Floats:
        """The main effects that are left out with 0, 1, …, all of the ranked variables."""
        sums = self.later_effects + self.tail
        sums[-1] *= len(self) != self._integrand.dimension
        return sums

    def widen(self, count: int) -> bool:
        """Survey at least so many variables, as far as that can be done. True if any were added."""
        before = self.surveyed
        while self.surveyed < count and self._double():
            pass
        if self.surveyed > before:
            self._rank()
        return self.surveyed > before

    def survey(self, variables: range) -> Survey:
        """What the integrand's survey gave, without taking it again."""
        self.widen(variables.stop - 1)
        rows = np.minimum(variables, self.surveyed)
        rest = self._known_tail
        rest = rest if rest is None else rest + self.by_variable[variables.stop :].sum(axis=0)
        return Survey(self.by_variable[rows], self._peaks[rows], rest=rest)

    def first_levels(self, ranks: Ints) -> Ints:
        """The coarsest level that resolves the variable of each rank, and 0 for rank 0.

        Finding one takes time, so beyond the lookahead eight in each octave speak for the others.
        """
        j, integrand = self.variables[ranks], self._integrand
        if not integrand.finest_level:
            return np.zeros_like(j)
        spacing = np.maximum(1, 2 ** np.log2(np.maximum(j, 1)).astype(int) // 8)
        probes = np.where(j > integrand.lookahead, j | (spacing - 1), j)
        probes, back = np.unique(np.minimum(probes, len(self)), return_inverse=True)
        for probe in set(probes.tolist()) - self._levels.keys():
            self._levels[probe] = probe and integrand.first_level(probe)
        return np.array([self._levels[probe] for probe in probes.tolist()], int)[back]

    def leading(self, count: int, level: int) -> Approximation:
        """F on a level, with the first `count` variables."""
        return Approximation(level, np.arange(min(count, len(self))), self.variables[1 : count + 1])

    def resolved(self, count: int, level: int, start: int) -> Approximation:
        """The same with only those variables that the level resolves.

        Past rank `start`, the search ends with the first octave of which it resolves none.
        """
        ranks = np.arange(1, min(count, len(self)) + 1)
        firsts = self.first_levels(ranks[:start])
        while len(firsts) < len(ranks):
            octave = self.first_levels(ranks[len(firsts) : 2 * len(firsts)])
            if (octave > level).all():
                break
            firsts = np.append(firsts, octave)
        return self.leading(count, level).only(np.flatnonzero(firsts <= level))

    def coordinates(self, variables: Sequence[int]) -> Ints:
        """The coordinate of each variable. Those that have no rank follow the others."""
        j = np.array(variables, dtype=int)
        ranked = j <= len(self)
        coordinates = len(self) - 1 + np.cumsum(~ranked)
        coordinates[ranked] = np.argsort(self.variables)[j[ranked]] - 1
        return coordinates

    @property
    def _decay(self) -> Floats:
        outer, inner = self._block(self.surveyed), self._block(self.surveyed // 4)
        return np.where(inner > 0, quotient(outer, inner), outer > 0)

    def _block(self, end: int) -> Floats:
        # A factor of four spans a whole level of wavelets in 1D and 2D, and gaps in the modes.
        return self.by_variable[end // 4 + 1 : end + 1].sum(axis=0)

    def _double(self) -> bool:
        if self.surveyed >= (_MOST_SURVEYED if self._known_tail is None else _MOST_IN_CLOSED_FORM):
            self.reason = (
                f"The modes decay too slowly: those beyond j = {self.surveyed} still matter."
            )
        if self.surveyed == self._integrand.dimension:
            return False
        self.reason = self.reason or self._account.too_large(2 * SURVEY_BYTES * self.surveyed)
        if self.reason:
            return False
        self._survey(2 * self.surveyed)
        return True

    def _survey(self, count: int) -> None:
        """In strides, so that the budget can stop it, unless the effects are in closed form."""
        count, surveys = min(count, self._integrand.dimension or count), []
        while self.surveyed < count and not self.reason:
            end = min(count, self.surveyed + 256) if self._known_tail is None else count
            variables, spare = range(self.surveyed + 1, end + 1), self._account.solves_left / 4
            surveys.append(survey := self._integrand.survey(variables, spare))
            self._account.charge(self._integrand, survey.solves, 0, 1)
            self.surveyed, self._known_tail, self.reason = end, survey.rest, self._account.overrun()
        self.by_variable = np.vstack(
            [self.by_variable, *(survey.main_effect for survey in surveys)]
        )
        self._peaks = np.concatenate([self._peaks, *(survey.peak for survey in surveys)])

    def _rank(self) -> None:
        """Rank the newly surveyed variables by their largest share of any output."""
        old, shares = len(self._order), (self.by_variable / self.unit).max(axis=1)
        self._order = order = np.append(self._order, old + np.argsort(-shares[old:], kind="stable"))
        dimension = self._integrand.dimension or 0
        rest = np.arange(len(order), dimension + 1 if dimension < _MOST_SURVEYED else 0)
        self.variables = np.append(order, rest)
        self.main_effect = np.pad(self.by_variable[order], ((0, len(rest)), (0, 0)))
        self.peak = np.pad(self._peaks[order], (0, len(rest)))
        self.envelope = np.maximum.accumulate(np.pad(shares[order], (0, len(rest)))[::-1])[::-1]
        self.later_effects = np.zeros_like(self.main_effect)
        self.later_effects[:-1] = np.cumsum(self.main_effect[:0:-1], axis=0)[::-1]
