"""The cubature error: forecasts for the finer rules of the terms that are computed."""

import numpy as np

from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.rules import NEW_NODES
from mdfem.methods.adaptive.sizes import Moves, calibration, quotient, series, smaller_half
from mdfem.types import Floats, Ints, Mask


def finer_rules(grid: Grid, size: Floats) -> Moves:
    """The margin within the terms, each index forecast from all of its backward neighbours.

    From k − e_j to k the size fell by a ratio q. From k to k + e_j it is taken to fall by q again,
    or by q² where k has the first rule in j, which gains half as many degrees as the second.
    """
    indices = grid.indices
    rows, places = np.nonzero(indices.rules)
    ranks, rules = indices.ranks[rows, places], indices.rules[rows, places]
    lower = indices.back[rows, places]
    ratio = quotient(size[rows], size[lower])
    # The anchor says nothing of one variable's decay. The survey does, if F is analytic.
    alone = np.flatnonzero(lower == 0)
    bend = 0 if grid.integrand.analytic else grid.bend[rows[alone]]
    ratio[alone] = np.maximum(grid.ranking.peak[ranks[alone], None], bend)
    ratio = np.minimum(ratio, 1) ** np.where(rules == 1, 2, 1)[:, None]

    keys, first, target = np.unique(indices.forward(rows, ranks), True, True)
    forecast, fall = np.zeros((2, len(keys), size.shape[1]))
    np.maximum.at(forecast, target, size[rows] * ratio)
    np.maximum.at(fall, target, ratio)
    rows, ranks, rules, found = rows[first], ranks[first], rules[first], indices.find(keys)
    kinds = np.where(
        lower[first] == 0, 0, 1 + ((rules > 1) | (indices.rules[rows].max(axis=1) > 1))
    )
    _calibrate(forecast, fall, size[found], found >= 0, kinds)

    points = grid.points[rows] // NEW_NODES[rules] * NEW_NODES[rules + 1]
    return Moves(rows, ranks, grid.first[rows], points, forecast, forecast * series(fall)).take(
        found < 0
    )


def _calibrate(forecast: Floats, fall: Floats, actual: Floats, known: Mask, kinds: Ints) -> None:
    """Apart for the second rule of one variable, the second rule of a term, and the later ones."""
    for kind in range(3):
        own = kinds == kind
        if (seen := own & known).any():
            factor = calibration(actual[seen], forecast[seen], smaller_half(forecast[seen]))
            forecast[own] *= factor
            fall[own] *= factor
