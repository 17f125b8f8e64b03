"""Which of two methods is cheaper: in theory, in the data, or that the data cannot tell."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mdfem.analysis.fits import Fit
from mdfem.analysis.series import Series, grouped
from mdfem.types import Floats

UNDECIDED = "the data cannot tell"
_CLEAR = 2.0
"""A ratio of costs under one stair says more about rounding n and h than about the methods."""
_RIVALS = {
    "mdfem": ("single_level",),
    "adaptive_mdfem": ("mdfem", "single_level", "adaptive_single_level", "multilevel"),
}


@dataclass(frozen=True)
class Ratio:
    """The work of one series over that of another, across the tolerances that both cover."""

    tolerances: Floats
    """From the largest to the smallest; none if the two share no range."""
    values: Floats

    @property
    def mean(self) -> float:
        """The geometric mean."""
        return math.exp(np.log(self.values).mean()) if len(self.values) else math.nan

    @property
    def crossing(self) -> float:
        """The tolerance at which the lead last changes hands, if it clearly does; else NaN."""
        logs = np.log(self.values)
        if not len(logs) or logs[0] * logs[-1] >= 0 or min(abs(logs[[0, -1]])) < math.log(_CLEAR):
            return math.nan
        (i,) = np.flatnonzero(logs * logs[-1] <= 0)[-1:]
        share = logs[i] / (logs[i] - logs[i + 1])
        return float(self.tolerances[i] ** (1 - share) * self.tolerances[i + 1] ** share)

    def winner(self, first: str, second: str) -> str:
        """The one that is never dearer and on the whole clearly cheaper; else an empty string."""
        if self.mean >= _CLEAR and self.values.min() >= 1:
            return second
        return first if self.mean <= 1 / _CLEAR and self.values.max() <= 1 else ""

    def describe(self, first: str, second: str) -> str:
        if not len(self.values):
            return f"{UNDECIDED} (no common range)"
        if not math.isnan(self.crossing):
            early, late = (second, first) if self.values[0] > 1 else (first, second)
            return f"{early} down to {self.crossing:.0e}, then {late}"
        if winner := self.winner(first, second):
            factors = self.values if winner == second else 1 / self.values
            return f"{winner}, by a factor of {_span(factors)}"
        return f"{UNDECIDED} (ratio {_span(self.values)})"


@dataclass(frozen=True)
class Verdict:
    """A decomposition method against one rival on the same problem."""

    first: Series
    second: Series
    at_epsilon: Ratio
    at_error: Ratio
    in_seconds: Ratio
    """At equal achieved error."""

    @property
    def names(self) -> tuple[str, str]:
        return self.first.method, self.second.method

    @property
    def in_theory(self) -> str:
        """The method with the smaller exponent in theory."""
        gap = self.first.theory_exponent - self.second.theory_exponent
        if math.isnan(gap):
            return "no theory"
        return "equal" if abs(gap) < 1e-9 else self.names[gap > 0]

    @property
    def by_exponent(self) -> str:
        """The method whose cost grows more slowly with 1/ε, if the intervals are apart."""
        return self._smaller(self.first.cost_fit, self.second.cost_fit)

    @property
    def by_achieved_exponent(self) -> str:
        return self._smaller(self.first.achieved_fit, self.second.achieved_fit)

    @property
    def log10_projected_crossing(self) -> float:
        """Where the dearer method would catch up if both kept to the theory's exponents from the
        last tolerance on; NaN if it would not."""
        gap = self.second.theory_exponent - self.first.theory_exponent
        ratio = self.at_epsilon
        if not len(ratio.values) or not math.log(ratio.values[-1]) * gap > 1e-9:
            return math.nan
        return math.log10(ratio.tolerances[-1]) - math.log10(ratio.values[-1]) / gap

    def _smaller(self, first: Fit, second: Fit) -> str:
        apart = first.high < second.low or second.high < first.low
        return self.names[first.exponent > second.exponent] if apart else UNDECIDED


def judge(series: list[Series]) -> list[Verdict]:
    """Set each decomposition series against the most similar series of each rival method."""
    verdicts = []
    for same in grouped(series, lambda one: (one.experiment, one.problem, one.is_plan)):
        for first in same:
            for method in _RIVALS.get(first.method, ()):
                if rivals := [one for one in same if one.method == method]:
                    distances = [len(first.settings.items() ^ r.settings.items()) for r in rivals]
                    verdicts.append(compare(first, rivals[np.argmin(distances)]))
    return verdicts


def compare(first: Series, second: Series) -> Verdict:
    # A single observed error may be luck, so it settles nothing.
    known = [one.resolved if len(one.resolved) > 1 else one.resolved[:0] for one in (first, second)]
    return Verdict(
        first,
        second,
        at_epsilon=_ratio([first.points, second.points], "epsilon", "cost"),
        at_error=_ratio(known, "error", "cost"),
        in_seconds=_ratio(known, "error", "seconds"),
    )


def _ratio(pair: list[pd.DataFrame], tolerance: str, work: str) -> Ratio:
    curves = [_curve(points[points[work] > 0], tolerance, work) for points in pair]
    grid = np.unique(np.concatenate([x for x, _ in curves]))
    for x, _ in curves:
        grid = grid[(x.min(initial=np.inf) <= grid) & (grid <= x.max(initial=-np.inf))]
    if not len(grid):
        return Ratio(grid, grid)
    first, second = (np.interp(grid, x, y) for x, y in curves)
    return Ratio(np.exp(-grid), np.exp(first - second))


def _curve(points: pd.DataFrame, tolerance: str, work: str) -> tuple[Floats, Floats]:
    """(log 1/tolerance, log work) along a series. An error counts as reached only once the runs
    at all smaller ε keep it, so that a chance cancellation earns nothing."""
    kept = np.maximum.accumulate(points[tolerance].to_numpy(float)[::-1])[::-1]
    x, first = np.unique(-np.log(kept), return_index=True)
    return x, np.log(points[work].to_numpy(float))[first]


def _span(values: Floats) -> str:
    ends = (float(f"{value:.2g}") for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(f"{end:,g}" if end < 1e6 else f"{end:.1e}" for end in ends))
