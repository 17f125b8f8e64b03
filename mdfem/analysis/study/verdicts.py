"""Which of two methods is cheaper: in theory, in the data, or that the data cannot tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mdfem.analysis.study.fits import Fit
from mdfem.analysis.study.labels import grouped
from mdfem.analysis.study.series import Series
from mdfem.types import Floats, Ints

UNDECIDED = "the data cannot tell"
NO_THEORY = "no theory"
_CLEAR_LEAD = 2.0
"""The least ratio of costs that counts. Rounding n and 1/h to powers of 2 can cause less."""
_MOST_TIES = 6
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
        """The tolerance at which the lead last changes hands, or NaN if it never does."""
        return self._crossings[-1] if self._crossings else math.nan

    def describe(self, first: str, second: str) -> str:
        """Who is cheaper, in words. If the lead changes, the first and last stretch are judged."""
        if not len(self.values):
            return f"{UNDECIDED} (no common range)"
        stretches = np.split(np.log(self.values), self._changes)
        early, late = (self._leader(stretches[end], first, second) for end in (0, -1))
        if early and not self._crossings:
            factors = self.values if early == second else 1 / self.values
            return f"{early}, by a factor of {_span(factors)}"
        if early and late and early != late and len(self._crossings) == 1:
            return f"{early} down to {self.crossing:.0e}, then {late}"
        leads = [f"{early} down to {self._crossings[0]:.0e}"] if early else []
        leads += [f"{late} from {self.crossing:.0e} on"] if late else []
        if leads:
            return f"{', '.join(leads)}; elsewhere {UNDECIDED}"
        return f"{UNDECIDED} (ratio {_span(self.values)})"

    @cached_property
    def _changes(self) -> Ints:
        return np.flatnonzero(np.diff(self.values > 1)) + 1

    @cached_property
    def _crossings(self) -> list[float]:
        x, y = np.log(self.tolerances), np.log(self.values)
        return [
            math.exp(x[i] - y[i] * (x[i] - x[i - 1]) / (y[i] - y[i - 1])) for i in self._changes
        ]

    def _leader(self, logs: Floats, first: str, second: str) -> str:
        """Who is clearly ahead on a stretch. A single point among others may be chance."""
        if len(logs) < min(2, len(self.values)) or abs(logs.mean()) < math.log(_CLEAR_LEAD):
            return ""
        return second if logs.mean() > 0 else first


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
            return NO_THEORY
        return "equal" if abs(gap) < 1e-9 else self.names[gap > 0]

    @property
    def at_proven_rate(self) -> str:
        """The side of the paper's boundary p* = 1/3 − 2d′/(3τ), at the τ that the paper proves."""
        theory = self.first.theory
        return self.names[
            theory["p_star"] >= (1 - 2 * theory["d_prime"] / theory["tau_proven"]) / 3
        ]

    @property
    def swept(self) -> bool:
        """True if both were run at several tolerances."""
        return min(len(self.first.points), len(self.second.points)) > 1

    def smaller_exponent(self, fit: Callable[[Series, str], Fit] = Series.fit) -> str:
        """The method whose cost grows more slowly by this fit, if the two intervals are apart.

        If the checks cannot be left out of one cost, they stay in both.
        """
        cost = "cost" if self.first.fits_checks or self.second.fits_checks else "fitted_cost"
        first, second = fit(self.first, cost), fit(self.second, cost)
        apart = first.high < second.low or second.high < first.low
        return self.names[first.exponent > second.exponent] if apart else UNDECIDED

    @property
    def log10_projected_crossing(self) -> float:
        """Where the dearer method would catch up if both kept to the theory's exponents from the
        last tolerance on; NaN if it would not."""
        gap = self.second.theory_exponent - self.first.theory_exponent
        ratio = self.at_epsilon
        if not len(ratio.values) or not math.log(ratio.values[-1]) * gap > 1e-9:
            return math.nan
        return math.log10(ratio.tolerances[-1]) - math.log10(ratio.values[-1]) / gap


def judge(series: list[Series]) -> list[Verdict]:
    """Set each decomposition series against the most similar series of each rival method."""
    verdicts = []
    for same in grouped(series, lambda one: (one.experiment, one.problem, one.is_plan)):
        for first in same:
            for method in _RIVALS.get(first.method, ()):
                rivals = [one for one in same if one.method == method]
                verdicts += [compare(first, rival) for rival in _most_similar(first, rivals)]
    # A lone run at a tolerance of its own, such as a reference, has nothing to be set against.
    return [verdict for verdict in verdicts if verdict.swept or len(verdict.at_epsilon.values)]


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


def _most_similar(first: Series, rivals: list[Series]) -> list[Series]:
    """Ties are kept, so that a rival's best setting is not passed over for its first."""
    distances = [len(first.settings.items() ^ rival.settings.items()) for rival in rivals]
    least = min(distances, default=0)
    return [one for one, far in zip(rivals, distances, strict=True) if far == least][:_MOST_TIES]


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
