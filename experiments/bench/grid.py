"""Nested sparse grids on Gauss–Patterson nodes, for the variables of `cosine_2d_slow`.

An index lists pairs (j, level) for the variables whose rule is more than the midpoint. It adds its
own points to the grid, and its surplus ⊗(Q_level − Q_(level−1))F to the estimate.
"""

import heapq
import math
from collections import defaultdict
from functools import cache
from itertools import product

import chaospy
import numpy as np

AMPLITUDE, DECAY = 1.094, 2
DEGREES = (0, 2, 6, 12, 24, 48)
"""The lowest power of y to which the surplus of each level responds."""


@cache
def _rule(level):
    """The weight of each of 2^(level + 1) − 1 nodes in [−½, ½]."""
    nodes, weights = chaospy.quadrature.patterson(level, (-0.5, 0.5))
    return dict(zip(nodes[0].round(15).tolist(), weights / weights.sum(), strict=True))


@cache
def _difference(level):
    return [(y, w - _rule(level - 1).get(y, 0)) for y, w in _rule(level).items()]


def _stencil(index):
    """The points of a surplus, each as its pairs (j, y_j ≠ 0), with their weights."""
    for choice in product(*(_difference(level) for _, level in index)):
        point = tuple((j, y) for (j, _), (y, _) in zip(index, choice, strict=True) if y)
        yield point, math.prod(w for _, w in choice)


def size(index):
    return 2 ** sum(level for _, level in index)


def _moved(index, j, step):
    levels = dict(index) | {j: dict(index).get(j, 0) + step}
    return tuple(sorted(pair for pair in levels.items() if pair[1]))


def _promise(index):
    """The logarithm of a surplus for each point, from the Taylor series of 1/(1 + Σ y_j·φ_j)."""
    powers = [(AMPLITUDE * j**-DECAY / 5, DEGREES[level]) for j, level in index]
    terms = sum(n * math.log(b) - math.lgamma(n + 1) for b, n in powers)
    return math.lgamma(sum(n for _, n in powers) + 1) + terms - math.log(size(index))


def promising(points):
    """The indices of a grid of about so many points, the most promising first."""
    taken, queue, dimension = {}, [(0.0, ())], 0
    while points > 0:
        _, index = heapq.heappop(queue)
        taken[index], points = None, points - size(index)
        if not index or index == ((dimension, 1),):
            dimension += 1
            heapq.heappush(queue, (-_promise(((dimension, 1),)), ((dimension, 1),)))
        for j in range(1, dimension if index else 0):
            child = _moved(index, j, 1)
            if all(_moved(child, k, -1) in taken for k, _ in child):
                heapq.heappush(queue, (-_promise(child), child))
    return list(taken)


def rule(indices):
    """Points (n, s) and weights. Points that share their last variables lie together."""
    weights = defaultdict(float)
    for index in indices:
        for point, weight in _stencil(index):
            weights[point] += weight
    points = sorted(weights, key=lambda point: point[::-1])
    return _dense(points), np.array([weights[point] for point in points])


def _dense(points):
    y = np.zeros((len(points), max(j for point in points for j, _ in point)))
    for row, point in zip(y, points, strict=True):
        for j, value in point:
            row[j - 1] = value
    return y


def surpluses(function, indices):
    """The surplus of each index, for a function of points (n, s)."""
    stencils = {index: dict(_stencil(index)) for index in indices}
    points = sorted(set().union(*stencils.values()), key=lambda point: point[::-1])
    values = dict(zip(points, function(_dense(points)), strict=True))
    return {
        index: math.fsum(weight * values[point] for point, weight in stencil.items())
        for index, stencil in stencils.items()
    }


def tuned(function, indices, reference, epsilon):
    """The least rule that comes within ε of the answer, or None if all of `indices` do not.

    It takes them by their true surplus for each point, as no adaptive grid could.
    """
    surplus, taken, total = surpluses(function, indices), set(), 0.0
    for best in sorted(indices, key=lambda index: -abs(surplus[index]) / size(index)):
        for levels in product(*(range(level + 1) for _, level in best)):
            index = tuple((j, n) for (j, _), n in zip(best, levels, strict=True) if n)
            total += 0 if index in taken else surplus[index]
            taken.add(index)
        if abs(total - reference) <= epsilon:
            return rule(sorted(taken))
    return None
