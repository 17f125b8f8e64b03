"""Anisotropic Smolyak rules on Gauss nodes, in any dimension.

A multi-index gives each variable a number of nodes, and lists only those that have more than
one. Gauss rules share no node but the anchor, so the rule falls into disjoint blocks, each the
tensor product of the nodes off the anchor for one multi-index.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from mdfem.cubature.gauss import MOST_NODES, gauss_rule
from mdfem.types import Floats, Measure

Index = tuple[tuple[int, int], ...]
"""Pairs of a variable j ≥ 1 and its number of nodes, at least 2."""


def smolyak(log_weights: Floats, points: float, measure: Measure) -> dict[Index, float]:
    """The factor on each block of a rule with at most `points` points, for the weights b_j.

    By the combination technique, the tensor rule of the index n has the coefficient Σ (−1)^|e| over
    the e ∈ {0, 1}^s with n + e in the index set. The block () is the anchor. The weights within the
    others are those of `off_anchor`.
    """
    combination: dict[Index, int] = defaultdict(int)
    for index in _indices(log_weights, points):
        for steps in product((0, 1), repeat=len(index)):
            lower = ((j, n - step) for (j, n), step in zip(index, steps, strict=True))
            combination[tuple(pair for pair in lower if pair[1] > 1)] += (-1) ** sum(steps)
    blocks: dict[Index, float] = defaultdict(float)
    for index in filter(combination.get, combination):
        # A rule with an odd number of nodes has one at the anchor, where its variable drops out.
        choices = [
            [((j, n), 1.0)] + [(None, gauss_rule(n, measure)[1][n // 2])] * (n % 2)
            for j, n in index
        ]
        for choice in product(*choices):
            block = tuple(pair for pair, _ in choice if pair)
            blocks[block] += combination[index] * math.prod(float(w) for _, w in choice)
    return dict(blocks)


def block_size(index: Index) -> int:
    """The number of points in a block."""
    return math.prod(n - n % 2 for _, n in index)


def _indices(log_weights: Floats, points: float) -> Iterator[Index]:
    """A downward closed index set, by falling Π_j (b_j/4)^(2(n_j − 1)) per point of the block."""
    order = np.argsort(-log_weights, kind="stable").tolist()
    # The floor keeps a variable of very large weight from taking all the points.
    steps = np.maximum(-2 * (log_weights[order] - math.log(4)), 0.5).tolist()

    def entry(ranked: Index) -> tuple[float, Index]:
        return sum(steps[r] * (n - 1) for r, n in ranked) + math.log(block_size(ranked)), ranked

    heap = [entry(())]
    while heap and heap[0][0] < math.inf and (points := points - block_size(heap[0][1])) >= 0:
        ranked = heapq.heappop(heap)[1]
        yield tuple(sorted((order[rank] + 1, n) for rank, n in ranked))
        # Each index has one parent, which is no dearer: change only what comes last in it.
        rank, n = ranked[-1] if ranked else (-1, MOST_NODES)
        if n < MOST_NODES:
            heapq.heappush(heap, entry((*ranked[:-1], (rank, n + 1))))
        if rank + 1 < len(steps):
            heapq.heappush(heap, entry((*ranked, (rank + 1, 2))))
            if n == 2:
                heapq.heappush(heap, entry((*ranked[:-1], (rank + 1, 2))))
