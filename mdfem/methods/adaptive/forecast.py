"""The estimate, its forecast error, and the choice of the moves that remove most of that."""

import math
from collections.abc import Iterator

import numpy as np

from mdfem.integrand.base import SET_UP_SOLVES
from mdfem.methods.adaptive.cubature import finer_rules
from mdfem.methods.adaptive.grid import SECONDS_PER_INDEX, Grid
from mdfem.methods.adaptive.meshes import finer_meshes
from mdfem.methods.adaptive.rules import LAST_RULE
from mdfem.methods.adaptive.sizes import Moves, measure
from mdfem.methods.adaptive.surrogate import Surrogate
from mdfem.methods.adaptive.truncation import Truncation
from mdfem.methods.monitor import Monitor
from mdfem.result import Term
from mdfem.types import Floats


class Forecast:
    """The state of a grid between two rounds."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.sizes = grid, measure(grid)
        self.anchor, self.meshes = finer_meshes(grid, self.sizes)
        self.rules = finer_rules(grid, self.sizes)
        self.values: Floats = grid.at_last(grid.mean)
        self.values[0] = self.anchor
        self.estimate: Floats = np.array([math.fsum(column) for column in self.values.T.tolist()])

        totals = self._by_term(self.sizes.size)
        np.add.at(totals, grid.indices.term[self.rules.rows], self.rules.gain)
        self.truncation = Truncation(grid, self.sizes, totals)
        self.parts: Floats = np.array(
            [
                self.truncation.error.sum(axis=0) + self.truncation.omitted,
                self.rules.gain.sum(axis=0),
                self.meshes.gain.sum(axis=0),
                grid.at_last(grid.noise).sum(axis=0),
            ]
        )
        """A row for each field of `ErrorParts`. The first two are sums of sizes."""
        self.share = self.sizes.calibration(np.abs(self.values[1:]), self.sizes.size[1:])
        """How much of a surplus's size its mean has been."""

    def surrogate(self, finest: int | None = None) -> Surrogate:
        """Without the coefficients that are small beside what is missing anyway."""
        loss = self.sizes.scale * self.parts[:2].sum(axis=0) / 16
        return self.grid.surrogate(self.anchor, finest, loss / self.grid.points.sum()).pruned(loss)

    def terms(self, factors: Floats) -> Iterator[Term]:
        """The active set, with the values of the first output."""
        grid, count = self.grid, len(self.values)
        first, last, indices = grid.first[:count], grid.last[:count], grid.indices
        levels = range(grid.ranking.base, grid.ranking.base + len(grid.mean))
        costs = np.cumsum([0, *map(grid.integrand.cost, levels)])
        widths = list(map(grid.integrand.width, levels))
        points, errors = grid.points[:count], factors[2, 0] * self.meshes.gain[:, 0]
        np.add.at(errors, self.rules.rows, factors[1, 0] * self.rules.gain[:, 0])
        cost = (
            points * np.maximum(indices.cardinality[:count], 1) * (costs[last + 1] - costs[first])
        )
        sums = self._by_term(np.column_stack([self.values[:, 0], points, cost, errors]))
        finest, rows = np.zeros_like(last), self.truncation.rows
        np.maximum.at(finest, indices.term[:count], last)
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
        np.add.at(sums, self.grid.indices.term[: len(table)], table)
        return sums


class Margin:
    """The moves that can be made, and the error of those that cannot, by reason."""

    def __init__(
        self, forecast: Forecast, factors: Floats, monitor: Monitor, weights: Floats
    ) -> None:
        """Forecasts count `factors` times, and `weights` compares those of different outputs."""
        grid, integrand = forecast.grid, monitor.integrand
        base, used, self._weights = grid.ranking.base, len(grid.mean), weights
        terms = forecast.truncation.moves(weights, 8 + 2 * len(grid.indices))
        kinds = zip((terms, forecast.rules, forecast.meshes), factors, strict=False)
        scaled = [kind._replace(gain=kind.gain * factor) for kind, factor in kinds]
        moves = Moves._make(map(np.concatenate, zip(*scaled, strict=True)))
        moves = moves.take(moves.gain.sum(axis=1) > 0)
        self.stuck: dict[str, Floats] = {}
        self.seconds: Floats = np.full(len(moves.rows), SECONDS_PER_INDEX)
        open_ = np.ones(len(moves.rows), dtype=bool)
        for level in np.unique(moves.levels).tolist():
            own = moves.levels == level
            if level >= used and (reason := monitor.barred(base + level)):
                largest = np.flatnonzero(own)[(moves.gain[own] * weights).max(axis=1).argmax()]
                if variable := grid.ranking.variables[moves.ranks[largest]]:
                    reason = f"Mode {variable} is not resolved. {reason}"
                self.stuck[reason], open_[own] = moves.gain[own].sum(axis=0), False
            else:
                solves = moves.points[own] + SET_UP_SOLVES * (level >= used)
                self.seconds[own] += solves * integrand.seconds(base + level)
        raised = grid.indices.ranks[moves.rows] == moves.ranks[:, None]
        spent = (raised * grid.indices.rules[moves.rows]).max(axis=1) >= LAST_RULE[
            integrand.measure
        ]
        self.unruled: Floats = moves.gain[spent].sum(axis=0)
        """The error of terms that have had the last rule there is."""
        self.moves, self.seconds = moves.take(open_ & ~spent), self.seconds[open_ & ~spent]
        self.gains: Floats = (self.moves.gain * weights).max(axis=1)

    def best(self, wanted: Floats, needed: Floats, seconds: float) -> Moves:
        """The moves of highest profit that gain what is `wanted`, as far as `seconds` go.

        A gain beyond what is `needed` adds nothing to a profit: a cheaper move may do.
        """
        gains = (np.minimum(self.moves.gain, needed) * self._weights).max(axis=1)
        order = np.argsort(-gains / self.seconds, kind="stable")
        gained = np.cumsum(self.moves.gain[order], axis=0)
        enough, least = (1 + (gained < goal).any(axis=1).sum() for goal in (wanted, needed))
        affordable = (np.cumsum(self.seconds[order]) < seconds).sum()
        return self.moves.take(order[: min(enough, affordable + (affordable < least))])
