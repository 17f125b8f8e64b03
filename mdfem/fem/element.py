"""Lagrange elements of any order on the reference simplex of any dimension."""

from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from mdfem.types import Floats, Ints


class Element:
    """Its nodes are the means of `order` corners, with repeats. The corners themselves come first.

    With barycentric coordinates λ, the function of the node that takes corner i α_i times is

        Π_i Π_{m < α_i} (order·λ_i − m)/(m + 1).
    """

    def __init__(self, dim: int, order: int) -> None:
        self.dim, self.order = dim, order
        choices = combinations_with_replacement(range(dim + 1), order)
        self.corners: Ints = np.array(sorted(choices, key=lambda choice: len(set(choice))), int)
        """Shape (nodes, order)."""
        self.count = len(self.corners)
        self._powers = (self.corners[:, :, None] == np.arange(dim + 1)).sum(axis=1)
        self.weights: Floats = (
            self._powers / order if order else np.full((1, dim + 1), 1 / (dim + 1))
        )
        """The barycentric coordinates of the nodes, (nodes, d + 1)."""
        self.nodes: Floats = self.weights.T[1:]
        """Shape (d, nodes)."""

    @cached_property
    def on_facets(self) -> Ints:
        """Row c lists the nodes opposite corner c, in the order of the element on that facet."""
        return np.array([np.flatnonzero(column == 0) for column in self._powers.T])

    def values(self, points: Floats) -> Floats:
        """Shape (nodes, n), for points (d, n)."""
        return self._factors(points)[0].prod(axis=1)

    def gradients(self, points: Floats) -> Floats:
        """Shape (nodes, d, n)."""
        factors, slopes = self._factors(points)
        own = np.eye(self.dim + 1, dtype=bool)[:, :, None]
        by_corner = np.where(own, slopes[:, None], factors[:, None]).prod(axis=2)
        return by_corner[:, 1:] - by_corner[:, :1]

    def _factors(self, points: Floats) -> Floats:
        """Each function's factor for each corner, and its derivative: (2, nodes, d + 1, n)."""
        scaled = self.order * np.vstack([1 - points.sum(axis=0), points])
        table = np.zeros((2, self.order + 1, *scaled.shape))
        table[0, 0] = 1
        for m in range(self.order):
            table[:, m + 1] = table[:, m] * (scaled - m) / (m + 1)
            table[1, m + 1] += table[0, m] * self.order / (m + 1)
        return table[:, self._powers, np.arange(self.dim + 1)]


lagrange_element = cache(Element)
