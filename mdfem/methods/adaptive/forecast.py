"""The estimate, the forecast of its error, and the choice of the surpluses to compute next."""

import math
from collections.abc import Iterator

import numpy as np

from mdfem.integrand.base import SET_UP_SOLVES
from mdfem.methods.adaptive.chaos import ChaosExpansion
from mdfem.methods.adaptive.cubature import finer_rules
from mdfem.methods.adaptive.grid import SECONDS_PER_INDEX, SparseGrid
from mdfem.methods.adaptive.meshes import finer_meshes
from mdfem.methods.adaptive.sizes import Candidates, measure
from mdfem.methods.adaptive.truncation import MissingTerms
from mdfem.methods.core.monitor import Errors
from mdfem.methods.core.run import Run
from mdfem.result import Term
from mdfem.types import Floats


class Forecast:
    """The estimate of a sparse grid, and forecasts for all the surpluses that it lacks."""

    def __init__(self, grid: SparseGrid) -> None:
        self.grid, self.sizes = grid, measure(grid)
        self.anchor, self.meshes = finer_meshes(grid, self.sizes)
        self.rules = finer_rules(grid, self.sizes)
        self.values: Floats = grid.at_last(grid.mean)
        self.values[0] = self.anchor
        self.estimate: Floats = np.array([math.fsum(column) for column in self.values.T.tolist()])

        totals = self._by_term(self.sizes.size)
        np.add.at(totals, grid.indices.term[self.rules.rows], self.rules.gain)
        self.missing_terms = MissingTerms(grid, self.sizes, totals)
        self.errors = Errors(
            truncation=self.missing_terms.error.sum(axis=0) + self.missing_terms.omitted,
            cubature=self.rules.gain.sum(axis=0),
            finite_element=self.meshes.gain.sum(axis=0),
            rounding=grid.at_last(grid.noise).sum(axis=0),
        )
        """With no safety factors. The first two are sums of sizes."""
        self.mean_share = self.sizes.calibration(np.abs(self.values[1:]), self.sizes.size[1:])
        """The share of their sizes that the means of the computed surpluses have had."""
        self._surrogates: dict[int | None, ChaosExpansion] = {}

    def surrogate(self, finest: int | None = None) -> ChaosExpansion:
        """The sum of the surpluses, less coefficients that are small beside what is missing."""
        if finest not in self._surrogates:
            loss = self.sizes.scale * self.errors.stochastic / 16
            whole = self.grid.surrogate(self.anchor, finest, loss / self.grid.points.sum())
            self._surrogates[finest] = whole.pruned(loss)
        return self._surrogates[finest]

    def terms(self, factors: Errors) -> Iterator[Term]:
        """The active set, with the values of the first output and errors times `factors`."""
        grid = self.grid
        first, last, indices, points = grid.first, grid.last, grid.indices, grid.points
        levels = range(grid.base, grid.base + len(grid.mean))
        costs = np.cumsum([0, *map(grid.integrand.cost, levels)])
        widths = list(map(grid.integrand.width, levels))
        errors = factors.finite_element[0] * self.meshes.gain[:, 0]
        np.add.at(errors, self.rules.rows, factors.cubature[0] * self.rules.gain[:, 0])
        cost = points * np.maximum(indices.cardinality, 1) * (costs[last + 1] - costs[first])
        sums = self._by_term(np.column_stack([self.values[:, 0], points, cost, errors]))
        finest, rows = np.zeros_like(last), self.missing_terms.rows
        np.maximum.at(finest, indices.term, last)
        for variables, level, (value, size, price, error) in zip(
            grid.ranking.variables[indices.ranks[rows]].tolist(),
            finest[rows].tolist(),
            sums[rows].tolist(),
            strict=True,
        ):
            u = tuple(sorted(filter(None, variables)))
            yield Term(u, value, int(size), levels[level], widths[level], price, error)

    def _by_term(self, table: Floats) -> Floats:
        """The sums over the indices of each term, in the row of its first."""
        sums = np.zeros(table.shape)
        np.add.at(sums, self.grid.indices.term, table)
        return sums


class Margin:
    """The surpluses that can be computed next, with their gains and their model times."""

    def __init__(self, run: Run, forecast: Forecast, factors: Errors, weights: Floats) -> None:
        """Forecasts count `factors` times, and `weights` compares those of different outputs."""
        grid, self._weights = forecast.grid, weights
        kinds = (
            (
                forecast.missing_terms.candidates(weights, 8 + 2 * len(grid.last)),
                factors.truncation,
            ),
            (forecast.rules, factors.cubature),
            (forecast.meshes, factors.finite_element),
        )
        scaled = [kind._replace(gain=kind.gain * factor) for kind, factor in kinds]
        every = Candidates._make(map(np.concatenate, zip(*scaled, strict=True)))
        every = every.take(every.gain.sum(axis=1) > 0)

        self.unavailable: dict[str, Floats] = {}
        """The error of the surpluses whose mesh cannot be had, by the reason."""
        seconds = np.full(len(every.rows), SECONDS_PER_INDEX)
        for level in np.unique(every.levels).tolist():
            own, new = every.levels == level, level >= len(grid.mean)
            if new and (reason := run.why_unavailable(grid.base + level)):
                largest = np.flatnonzero(own)[(every.gain[own] * weights).max(axis=1).argmax()]
                if variable := grid.ranking.variables[every.ranks[largest]]:
                    reason = f"Mode {variable} is not resolved. {reason}"
                self.unavailable[reason], seconds[own] = every.gain[own].sum(axis=0), np.inf
            else:
                solves = every.points[own] + SET_UP_SOLVES * new
                seconds[own] += solves * run.integrand.seconds(grid.base + level)

        has_last_rule = grid.has_last_rule(every.rows, every.ranks)
        self.out_of_rules: Floats = every.gain[has_last_rule].sum(axis=0)
        """The error of the terms that have had the last rule there is."""
        possible = np.isfinite(seconds) & ~has_last_rule
        self.candidates, self.seconds = every.take(possible), seconds[possible]
        self.gains: Floats = (self.candidates.gain * weights).max(axis=1)

    def best(self, wanted: Floats, needed: Floats, seconds: float) -> Candidates:
        """Those of highest gain for their time that gain what is `wanted`, as far as `seconds` go.

        A gain beyond what is `needed` counts for nothing, since a cheaper candidate may do.
        """
        gains = (np.minimum(self.candidates.gain, needed) * self._weights).max(axis=1)
        order = np.argsort(-gains / self.seconds, kind="stable")
        gained = np.cumsum(self.candidates.gain[order], axis=0)
        enough, least = (1 + (gained < goal).any(axis=1).sum() for goal in (wanted, needed))
        affordable = (np.cumsum(self.seconds[order]) < seconds).sum()
        return self.candidates.take(order[: min(enough, affordable + (affordable < least))])
