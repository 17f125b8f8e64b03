"""The cubature error: forecasts for the finer rules of the terms that are computed.

If the size fell by a ratio q from the index k − e_j to k, that of k + e_j is forecast as q times
that of k, and all rules from there on add up to 1/(1 − q) times as much.
"""

import numpy as np

from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.rules import NEW_NODES
from mdfem.methods.adaptive.sizes import Candidates, Sizes
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.extrapolation import geometric_tail
from mdfem.types import Floats, Ints


def finer_rules(grid: SparseGrid, sizes: Sizes) -> Candidates:
    """The missing indices within the terms. Each has the largest forecast of any neighbour.

    Forecasts are calibrated apart for a lone variable's second rule, the second rules of larger
    terms, and all later ones.
    """
    indices, size = grid.indices, sizes.size
    rows, places = np.nonzero(indices.rules)
    ranks, rules = indices.ranks[rows, places], indices.rules[rows, places]
    own, pooled = _predicted_ratios(grid, size, rows, places)
    keys, first, target = np.unique(indices.forward(rows, ranks), True, True)
    forecast, ratio = np.zeros((2, len(keys), size.shape[1]))
    np.maximum.at(forecast, target, size[rows] * np.sqrt(own * pooled))
    np.maximum.at(ratio, target, pooled)

    found = indices.find(keys)
    computed = (found[target] >= 0)[:, None]
    steps = ranks * len(NEW_NODES) + rules
    seen = np.minimum(_pooled(steps, size[found[target]] * computed, size[rows] * computed, 0), 1)
    least = size[rows] * seen

    rows, ranks, rules = rows[first], ranks[first], rules[first]
    kinds = np.where(indices.term[rows] == rows, indices.cardinality[rows] > 1, 2)
    for kind in range(3):
        known = (kinds == kind) & (found >= 0)
        factor = sizes.calibration(size[found[known]], forecast[known])
        if not kind:  # Where F may be rough, one variable's speed says nothing of another's.
            factor = np.maximum(factor, grid.may_jump)
        forecast[kinds == kind] *= factor
        ratio[kinds == kind] *= np.minimum(factor, 1)

    # No variable is forecast to converge faster than that same step of it did in other terms.
    np.maximum.at(forecast, target, least)
    np.maximum.at(ratio, target, seen)

    points = grid.points[rows] // NEW_NODES[rules] * NEW_NODES[rules + 1]
    # Where F may have a kink, a slow fall is algebraic and erratic, so the series is squared.
    gain = forecast * (1 + geometric_tail(ratio)) ** (1 + grid.may_jump)
    return Candidates(rows, ranks, grid.first[rows], points, forecast, gain).take(found < 0)


def _pooled(labels: Ints, top: Floats, bottom: Floats, otherwise: float) -> Floats:
    """For each row, Σ top / Σ bottom over all rows with its label."""
    _, group = np.unique(labels, return_inverse=True)
    sums = np.zeros((len(group), 2, top.shape[1]))
    np.add.at(sums, group, np.stack([top, bottom], axis=1))
    return quotient(sums[group, 0], sums[group, 1], otherwise)


def _predicted_ratios(
    grid: SparseGrid, size: Floats, rows: Ints, places: Ints
) -> tuple[Floats, Floats]:
    """The ratio of k + e_j to k: by k alone, and pooled over all indices with its rule in j.

    It is the ratio q of k to k − e_j. Where k has the first rule in j it is q², because that rule
    gains half as many degrees as the second.
    """
    indices = grid.indices
    ranks, rules = indices.ranks[rows, places], indices.rules[rows, places]
    lower = indices.back[rows, places]
    own = quotient(size[rows], size[lower], 1)
    pooled = _pooled((ranks * len(NEW_NODES) + rules) * (lower > 0), size[rows], size[lower], 1)
    # F(0) says nothing of one variable's decay. The survey does, if F is analytic, and otherwise
    # the quadratic part of its first surplus.
    quadratic = np.sqrt(grid.highest_share[rows[lower == 0]]) * grid.may_jump
    own[lower == 0] = pooled[lower == 0] = quadratic
    least = (_surveyed_ratio(grid, ranks) * (rules == 1))[:, None]
    power = np.where(rules == 1, 2, 1)[:, None]
    own, pooled = (np.clip(ratio, least, 1) ** power for ratio in (own, pooled))
    # One steep fall may be luck, so it is averaged with the one before.
    before = np.zeros((*indices.rules.shape, size.shape[1]))
    before[rows, places] = pooled
    before = before[lower, places] * (rules > 1)[:, None]
    return np.maximum(own, np.sqrt(own * before)), np.maximum(pooled, np.sqrt(pooled * before))


def _surveyed_ratio(grid: SparseGrid, ranks: Ints) -> Floats:
    """The ratio q by the survey alone.

    For 1/(1 + 2py) under the uniform law, whose peak is p²/3, Gauss rules gain a factor of
    p²/(1 + √(1 − p²))² with each node. That nears 1 as the pole nears the interval.
    """
    peak = grid.ranking.peak[ranks]
    if grid.integrand.measure != "uniform":
        return peak
    square = np.minimum(3 * peak, 1)
    return square / (1 + np.sqrt(1 - square)) ** 2
