"""Sequences of ever finer cubature rules for the anchored terms.

An index names a set of variables and a rule r ≥ 1 for each. Its value is what that rule adds to
the term over the rule before. It is a short combination of blocks, which are weighted sums of
F(y) − F(0) and are named by an index too.
"""

import math
from functools import lru_cache
from itertools import product
from typing import Protocol

import numpy as np

from mdfem.cubature.gauss import gauss_rule, off_anchor, tensor_product
from mdfem.cubature.pointsets import PointSets
from mdfem.methods.monitor import replications
from mdfem.settings import Settings
from mdfem.types import Floats, Measure

Index = tuple[tuple[int, int], ...]
"""Pairs (variable, rule)."""
Stencil = list[tuple[float, Index]]
"""Blocks with their coefficients. A block's variables are in increasing order."""

NODES = (1, 3, 5, 7, 11, 15, 23, 31, 47, 63, 95, 127, 191, 255)
"""Odd Gauss rules have a node at the anchor, where an anchored term is known to vanish."""
_REPLICATIONS = 8


class Rules(Protocol):
    copies: int
    """Independent randomisations, or 1 for a deterministic rule."""
    last: int
    """The finest rule."""
    most_variables: float

    def stencil(self, index: Index) -> Stencil: ...

    def size(self, block: Index) -> int:
        """The number of points in one copy of a block."""

    def points(self, block: Index, copy: int, start: int, stop: int) -> tuple[Floats, Floats]:
        """Some of those points, of shape (stop − start, len(block)), and their weights."""


def rules_for(settings: Settings, measure: Measure) -> Rules:
    cubature = settings.cubature
    if cubature.rule in ("auto", "gauss"):
        return GaussRules(measure)
    copies = replications(cubature, _REPLICATIONS)
    sets = PointSets(cubature.rule, measure, settings.seed, path=cubature.path, decay=0.0)
    return SampledRules(sets, copies)


class GaussRules:
    """Tensor products of differences of Gauss rules. Terms share their blocks."""

    copies, most_variables = 1, math.inf

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        # Hermite nodes further out carry no weight, and make exp(y) overflow all precision.
        self.last = len(NODES) - 1 if measure == "uniform" else NODES.index(63)
        self._middle = [gauss_rule(n, measure)[1][n // 2].item() for n in NODES[: self.last + 1]]

    def stencil(self, index: Index) -> Stencil:
        stencil: Stencil = [(1.0, ())]
        for j, rule in sorted(index):
            parts: Stencil = [(self._middle[rule] - self._middle[rule - 1], ()), (1, ((j, rule),))]
            if rule > 1:
                parts.append((-1, ((j, rule - 1),)))
            stencil = [(c * d, block + entry) for c, block in stencil for d, entry in parts]
        return stencil[1:]

    def size(self, block: Index) -> int:
        return math.prod(NODES[rule] - 1 for _, rule in block)

    def points(self, block: Index, copy: int, start: int, stop: int) -> tuple[Floats, Floats]:
        return _grid(tuple(rule for _, rule in block), self._measure, start, stop)


@lru_cache(maxsize=256)
def _grid(rules: tuple[int, ...], measure: Measure, start: int, stop: int) -> tuple[Floats, Floats]:
    return tensor_product([off_anchor(NODES[rule], measure) for rule in rules], start, stop)


class SampledRules:
    """Randomised rules of 2^r points, where r is the highest rule in the index.

    Each point is reflected in every axis. That removes the odd part of a term, which has no mean
    but nearly all of the variance.
    """

    def __init__(self, sets: PointSets, copies: int) -> None:
        self._sets, self.copies = sets, copies
        self.last, self.most_variables = sets.largest_m, float(sets.largest_dimension)

    def stencil(self, index: Index) -> Stencil:
        rule = max(r for _, r in index)
        signs = [(1.0, rule), (-1.0, rule - 1)]
        return [(c, tuple((j, r) for j, _ in sorted(index))) for c, r in signs if r]

    def size(self, block: Index) -> int:
        return 2 ** max(r for _, r in block) * (3 ** len(block) - 1)

    def points(self, block: Index, copy: int, start: int, stop: int) -> tuple[Floats, Floats]:
        variables, m = [j for j, _ in block], block[0][1]
        signs = _reflections(len(block))
        point, image = np.divmod(np.arange(start, stop), len(signs))
        first, end = int(point[0]), int(point[-1]) + 1
        y = self._sets.points(len(block), m, (copy, *variables), first, end)
        weights = np.where(signs == 0, -1.0, 0.5).prod(axis=1) / 2**m
        return y[point - first] * signs[image], weights[image]


@lru_cache(maxsize=8)
def _reflections(dimension: int) -> Floats:
    return np.array(list(product((0.0, 1.0, -1.0), repeat=dimension))[1:])
