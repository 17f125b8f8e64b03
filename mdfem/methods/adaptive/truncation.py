"""The truncation error: forecasts for the terms outside the active set.

The parent of a term u ∪ {j}, with j ranked after all of u, is u. Sizes are modelled by product and
order dependent (POD) weights: with the main effect m_j of the variable j,

    size(u ∪ {j}) = Γ_(|u|+1)·size(u)·m_j/scale.

So all missing children of u together take just one tail sum of the main effects.
"""

import numpy as np

from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.sizes import Candidates, Sizes
from mdfem.methods.core.arithmetic import quotient
from mdfem.types import Floats, Ints

_ORDER_GROWTH = 2.5
"""Γ_(n+1)/Γ_n until it is measured: that of 1/(1 + Σ y_j), whose derivatives grow like n!."""


class MissingTerms:
    """Arrays have a row for each term of the active set, the empty one first."""

    def __init__(self, grid: SparseGrid, sizes: Sizes, totals: Floats) -> None:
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
        """The size of u ∪ {j} over the main effect of j."""
        beyond = ranking.tail
        missing = ranking.later_effects[self._last]
        np.subtract.at(missing, self._parent[1:], ranking.main_effect[self._last[1:]])
        missing = np.maximum(missing, 0) + beyond
        # With all its own descendants, a missing term counts Π(1 + Γ·m_j) ≈ exp(Γ·Σ m_j) times.
        self._descendants = np.exp(np.minimum(growth[self._order + 2] * missing / 2, 3))
        self.error: Floats = self._coupling * self._descendants * missing
        self.unsurveyed: Floats = self._coupling.sum(axis=0) * beyond
        """The part of the error that lies beyond the survey."""
        self.omitted: Floats = self._coupling.sum(axis=0) * ranking.omitted

    def _calibrated(self, sizes: Sizes, size: Floats) -> tuple[Floats, Floats]:
        """The couplings, and Γ/scale by cardinality.

        Γ is measured on the computed terms of each cardinality, and a further factor for each
        term on its computed children. A term that is smaller than its forecast may be so by luck,
        so its children are forecast from the larger of the two.
        """
        ranking, scale = self._grid.ranking, sizes.scale
        effects = ranking.main_effect[self._grid.indices.ranks[self.rows]]
        growth = np.ones((self._order.max() + 3, len(scale))) / scale
        ratios, counts = np.ones((2, *size.shape))
        for order in range(1, len(growth)):
            growth[order] = growth[order - 1] * (_ORDER_GROWTH if order > 1 else 1)
            if not len(own := np.flatnonzero(self._order == order)):
                continue
            products = growth[order] * size[self._back[own, :order]] * effects[own, :order]
            factor = sizes.calibration(size[own], products[:, -1])
            growth[order] *= factor
            forecast = factor * products[:, -1]
            weights = sizes.weights(forecast)
            np.add.at(ratios, self._parent[own], weights * quotient(size[own], forecast))
            np.add.at(counts, self._parent[own], weights)
            size[own] = np.maximum(size[own], factor * products.mean(axis=1))
        return growth[self._order + 1] * size * ratios / counts, growth

    def candidates(self, weights: Floats, count: int) -> Candidates:
        """About `count` of the largest missing terms, with outputs weighed against each other."""
        grid, ranking = self._grid, self._grid.ranking
        strength = (self._coupling * self._descendants * weights * ranking.unit).max(axis=1)
        live = np.flatnonzero(strength > 0)
        last, falling = self._last[live], -ranking.envelope[1:]

        def reach(threshold: float) -> Ints:
            return np.maximum(np.searchsorted(falling, -threshold / strength[live]) - last, 0)

        high = 2 * strength.max() * ranking.envelope[1]
        low = high * 1e-30
        for _ in range(10):  # Bisect for the threshold that so many terms pass.
            middle = low**0.5 * high**0.5
            crowded = reach(middle).sum() > count + len(self.rows)
            low, high = (middle, high) if crowded else (low, middle)
        lengths = np.minimum(reach(low), count + len(self.rows))
        terms = live.repeat(lengths)
        ranks = (last + 1 + lengths - lengths.cumsum()).repeat(lengths) + np.arange(len(terms))
        new = grid.indices.find(grid.indices.forward(self.rows[terms], ranks)) < 0
        terms, ranks = terms[new], ranks[new]
        rows, size = self.rows[terms], self._coupling[terms] * ranking.main_effect[ranks]
        levels = np.maximum(grid.first[rows], grid.likely_levels(ranks))
        points = 2 ** (self._order[terms] + 1)
        return Candidates(rows, ranks, levels, points, size, size * self._descendants[terms])
