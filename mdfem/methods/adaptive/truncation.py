"""The truncation error: forecasts for the terms outside the active set.

Every term u ∪ {j}, with j ranked after all of u, hangs from u. Its size is modelled by product and
order dependent weights, size(u ∪ {j}) = Γ_(|u|+1)·size(u)·mass_j/scale, so the sum over all j that
are missing takes one tail sum of the masses.
"""

import numpy as np

from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.sizes import Moves, Sizes, quotient
from mdfem.types import Floats, Ints

_ORDER_GROWTH = 2.5
"""Γ_(n+1)/Γ_n until it is measured: that of 1/(1 + Σ y_j), whose derivatives grow like n!."""
_BISECTIONS = 10


class Truncation:
    """Arrays have a row for each term of the active set, the empty one first."""

    def __init__(self, grid: Grid, sizes: Sizes, totals: Floats) -> None:
        """`totals` holds the size of each whole term, in the row of its first index."""
        indices, ranking = grid.indices, grid.ranking
        self._grid = grid
        self.rows: Ints = np.flatnonzero(indices.term == np.arange(len(indices)))
        self._order = indices.cardinality[self.rows]
        place = np.cumsum(indices.term == np.arange(len(indices))) - 1
        self._last = indices.ranks[self.rows, np.maximum(self._order - 1, 0)]
        self._back = place[indices.back[self.rows]]
        self._parent = self._back[np.arange(len(self.rows)), np.maximum(self._order - 1, 0)]

        self._coupling, growth = self._calibrated(sizes, totals[self.rows])
        """The size of u ∪ {j} over the mass of j."""
        beyond = ranking.importance.tail
        missing = ranking.after[self._last]
        np.subtract.at(missing, self._parent[1:], ranking.mass[self._last[1:]])
        missing = np.maximum(missing, 0) + beyond
        # Each missing term has terms of its own: with all of them, it is the product of 1 + Γ·mass.
        self._closure = np.exp(np.minimum(growth[self._order + 2] * missing / 2, 3))
        self.error: Floats = self._coupling * self._closure * missing
        self.unsurveyed: Floats = self._coupling.sum(axis=0) * beyond
        """The part of the error that lies beyond the survey."""
        self.omitted: Floats = self._coupling.sum(axis=0) * ranking.importance.omitted

    def _calibrated(self, sizes: Sizes, size: Floats) -> tuple[Floats, Floats]:
        """The couplings, and Γ/scale by cardinality.

        Γ is measured on the terms of each cardinality, and a factor for each term on those that
        hang from it. A term that is smaller than its backward neighbours forecast may be so by
        luck, and stands for the forecast.
        """
        ranking, scale = self._grid.ranking, sizes.scale
        mass = ranking.mass[self._grid.indices.ranks[self.rows]]
        growth = np.ones((self._order.max() + 3, len(scale))) / scale
        ratios, counts = np.ones((2, *size.shape))
        for order in range(1, len(growth)):
            growth[order] = growth[order - 1] * (_ORDER_GROWTH if order > 1 else 1)
            if not len(own := np.flatnonzero(self._order == order)):
                continue
            products = growth[order] * size[self._back[own, :order]] * mass[own, :order]
            factor = sizes.calibration(size[own], products[:, -1])
            growth[order] *= factor
            forecast = factor * products[:, -1]
            weights = sizes.weights(forecast)
            np.add.at(ratios, self._parent[own], weights * quotient(size[own], forecast))
            np.add.at(counts, self._parent[own], weights)
            size[own] = np.maximum(size[own], factor * products.mean(axis=1))
        return growth[self._order + 1] * size * ratios / counts, growth

    def moves(self, weights: Floats, count: int) -> Moves:
        """About `count` of the largest missing terms, with outputs weighed against each other."""
        grid, ranking = self._grid, self._grid.ranking
        strength = (self._coupling * self._closure * weights * ranking.unit).max(axis=1)
        live = np.flatnonzero(strength > 0)
        last, falling = self._last[live], -ranking.bound[1:]

        def reach(threshold: float) -> Ints:
            return np.maximum(np.searchsorted(falling, -threshold / strength[live]) - last, 0)

        high = 2 * strength.max() * ranking.bound[1]
        low = high * 1e-30
        for _ in range(_BISECTIONS):
            middle = low**0.5 * high**0.5
            crowded = reach(middle).sum() > count + len(self.rows)
            low, high = (middle, high) if crowded else (low, middle)
        lengths = np.minimum(reach(low), count + len(self.rows))
        terms = live.repeat(lengths)
        ranks = (last + 1 + lengths - lengths.cumsum()).repeat(lengths) + np.arange(len(terms))
        new = grid.indices.find(grid.indices.forward(self.rows[terms], ranks)) < 0
        terms, ranks = terms[new], ranks[new]
        rows, size = self.rows[terms], self._coupling[terms] * ranking.mass[ranks]
        levels = np.maximum(grid.first[rows], ranking.likely_levels(ranks))
        points = 2 ** (self._order[terms] + 1)
        return Moves(rows, ranks, levels, points, size, size * self._closure[terms])
