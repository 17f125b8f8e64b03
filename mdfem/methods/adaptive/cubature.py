"""The cubature error: forecasts for the finer rules of the terms that are computed."""

import numpy as np

from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.rules import NEW_NODES
from mdfem.methods.adaptive.sizes import Moves, Sizes, quotient, series
from mdfem.types import Floats, Ints


def finer_rules(grid: Grid, sizes: Sizes) -> Moves:
    """The margin within the terms, each index forecast from all of its backward neighbours.

    Forecasts are calibrated apart for a variable's second rule, a term's second, and later ones.
    """
    indices, size = grid.indices, sizes.size
    rows, places = np.nonzero(indices.rules)
    ranks, rules = indices.ranks[rows, places], indices.rules[rows, places]
    own, common = _falls(grid, size, rows, places)
    keys, first, target = np.unique(indices.forward(rows, ranks), True, True)
    forecast, fall = np.zeros((2, len(keys), size.shape[1]))
    np.maximum.at(forecast, target, size[rows] * np.sqrt(own * common))
    np.maximum.at(fall, target, common)

    found = indices.find(keys)
    seen = _seen_falls(size, rows, ranks * len(NEW_NODES) + rules, found[target])
    routes = size[rows] * seen

    rows, ranks, rules = rows[first], ranks[first], rules[first]
    kinds = np.where(indices.term[rows] == rows, indices.cardinality[rows] > 1, 2)
    for kind in range(3):
        known = (kinds == kind) & (found >= 0)
        factor = sizes.calibration(size[found[known]], forecast[known])
        if not kind:  # Where F may be rough, one variable's speed says nothing of another's.
            factor = np.maximum(factor, grid.integrand.rough)
        forecast[kinds == kind] *= factor
        fall[kinds == kind] *= np.minimum(factor, 1)

    # But a variable falls no faster beside others than it has been seen to fall without them.
    np.maximum.at(forecast, target, routes)
    np.maximum.at(fall, target, seen)

    points = grid.points[rows] // NEW_NODES[rules] * NEW_NODES[rules + 1]
    # Where F may kink, a slow fall is algebraic and erratic, and so counts twice.
    gain = forecast * series(fall) ** (1 + grid.integrand.rough)
    return Moves(rows, ranks, grid.first[rows], points, forecast, gain).take(found < 0)


def _seen_falls(size: Floats, rows: Ints, steps: Ints, found: Ints) -> Floats:
    """The ratio of k + e_j to k, over the computed pairs with the same j and rule in it."""
    _, group = np.unique(steps, return_inverse=True)
    sums, known = np.zeros((len(group), 2, size.shape[1])), found >= 0
    np.add.at(sums, group[known], np.stack([size[found[known]], size[rows[known]]], axis=1))
    return np.minimum(quotient(sums[group, 0], sums[group, 1], 0), 1)


def _falls(grid: Grid, size: Floats, rows: Ints, places: Ints) -> tuple[Floats, Floats]:
    """The ratio of k + e_j to k, as seen at k itself and at all indices with its rule in j.

    From k − e_j to k the size fell by a ratio q. It is taken to fall by q again, or by q² where
    k has the first rule in j, which gains half as many degrees as the second.
    """
    indices = grid.indices
    ranks, rules = indices.ranks[rows, places], indices.rules[rows, places]
    lower = indices.back[rows, places]
    upper, below = size[rows], size[lower]
    _, group = np.unique((ranks * len(NEW_NODES) + rules) * (lower > 0), return_inverse=True)
    sums = np.zeros((len(group), 2, size.shape[1]))
    np.add.at(sums, group, np.stack([upper, below], axis=1))
    own, common = quotient(upper, below), quotient(sums[group, 0], sums[group, 1])
    # The anchor says nothing of one variable's decay. The survey does, if F is analytic, and else
    # the share of the highest degree.
    bend = np.sqrt(grid.bend[rows[lower == 0]]) * grid.integrand.rough
    own[lower == 0] = common[lower == 0] = bend
    least = (_surveyed_fall(grid, ranks) * (rules == 1))[:, None]
    power = np.where(rules == 1, 2, 1)[:, None]
    own, common = (np.clip(ratio, least, 1) ** power for ratio in (own, common))
    # One steep fall may be luck, so it is averaged with the one before.
    before = np.zeros((*indices.rules.shape, size.shape[1]))
    before[rows, places] = common
    before = before[lower, places] * (rules > 1)[:, None]
    return np.maximum(own, np.sqrt(own * before)), np.maximum(common, np.sqrt(common * before))


def _surveyed_fall(grid: Grid, ranks: Ints) -> Floats:
    """The ratio q by the survey alone.

    For 1/(1 + 2py) under the uniform law, whose peak is p²/3, Gauss rules gain a factor of
    p²/(1 + √(1 − p²))² with each node. That nears 1 as the pole nears the interval.
    """
    peak = grid.ranking.peak[ranks]
    if grid.integrand.measure != "uniform":
        return peak
    square = np.minimum(3 * peak, 1)
    return square / (1 + np.sqrt(1 - square)) ** 2
