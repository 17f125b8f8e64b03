"""The finite element error of each surplus.

A surplus that has been computed on two levels or more has a measured step d between them, and the
error d·(q + q² + …). One that is on a single level inherits a relative error from similar ones.
"""

import numpy as np

from mdfem.methods.adaptive.grid import SparseGrid
from mdfem.methods.adaptive.sizes import Candidates, Sizes
from mdfem.methods.core.arithmetic import quotient
from mdfem.methods.core.extrapolation import (
    Limit,
    fastest_ratio,
    geometric_tail,
    indicated_error,
    mesh_limit,
)
from mdfem.types import Floats

_BARELY_RESOLVED = 0.25
"""The relative error of a term on its first level, until those like it are measured."""


def finer_meshes(grid: SparseGrid, sizes: Sizes) -> tuple[Floats, Candidates]:
    """F(0) in the limit h → 0, and each index as a candidate for its next level."""
    rows = np.arange(len(grid.last))
    least, predicted_ratio = indicated_error(grid.integrand, grid.base + int(grid.last[0]))
    anchor, error = _anchor_limit(grid)
    errors, steps = np.zeros((2, *sizes.size.shape))
    if grid.integrand.finest_level and len(rows) > 1:
        errors, ratio = _errors(grid, sizes, predicted_ratio)
        steps = errors / (1 + geometric_tail(ratio))
    errors[0] = steps[0] = np.maximum(error, least)
    return anchor, Candidates(rows, 0 * rows, grid.last + 1, grid.points, steps, errors)


def _anchor_limit(grid: SparseGrid) -> Limit:
    last = int(grid.last[0])
    values = grid.mean[: last + 1, 0]
    if last:
        return mesh_limit(grid.integrand, grid.base + last, values, 2 * grid.noise[last, 0])
    size = np.abs(values[0]) + grid.ranking.main_effect.sum(axis=0)
    return Limit(values[0], size * bool(grid.integrand.finest_level))


def _errors(grid: SparseGrid, sizes: Sizes, predicted_ratio: Floats) -> tuple[Floats, Floats]:
    """The error of each index on its last level, and the ratio by which it falls from there."""
    levels, rows = np.arange(len(grid.mean))[:, None], np.arange(len(grid.last))
    stepped = ((grid.first < levels) & (levels <= grid.last))[..., None]
    steps = np.zeros_like(grid.mean)
    steps[1:] = np.maximum(
        np.abs(np.diff(grid.mean, axis=0)), np.abs(np.diff(grid.square, axis=0)) / sizes.scale
    )
    steps = np.maximum(steps - 2 * grid.noise, 0) * stepped
    steps[:, 0] = 0
    latest, before = grid.at_last(steps), steps[np.maximum(grid.last - 1, 0), rows]

    # One small step may be luck, and so may one small ratio.
    fastest = fastest_ratio(grid.integrand)
    pooled = _pooled_ratios(grid, sizes, steps, predicted_ratio)[grid.last - grid.first]
    ratio = np.maximum(np.maximum(quotient(latest, before), pooled), fastest)
    errors = np.maximum(latest, fastest * before) * geometric_tail(ratio)
    on_level = errors + np.cumsum(steps[::-1], axis=0)[::-1] - steps
    relative = np.minimum(quotient(on_level, sizes.size), 1)
    # A coarse mesh smooths a near singularity away, and then shows only a part of a surplus.
    # Needed by `test_a_coarse_mesh_that_smooths_a_near_zero_away_is_not_trusted`.
    shown = np.maximum(np.abs(grid.mean), grid.square / sizes.scale) + grid.noise
    growth = quotient(grid.at_last(shown), shown, 1)
    relative = np.maximum(relative, growth - 1)
    inherited = _inherited(grid, sizes, relative)
    errors = np.where((grid.first < grid.last)[:, None], errors, inherited * sizes.size)
    return np.maximum(errors, _smoothed_away(grid, sizes, growth)), ratio


def _smoothed_away(grid: SparseGrid, sizes: Sizes, growth: Floats) -> Floats:
    """What a finer rule may add if the rule before it has more than doubled beyond its mesh.

    On that mesh its own surplus may be far too small, or lost in rounding. So it is forecast again
    from the two rules before it. `test_a_rule_that_a_coarse_mesh_shows_as_0_counts` needs this.
    """
    indices, found = grid.indices, np.zeros_like(sizes.size)
    rows, places = np.nonzero(indices.rules > 2)
    before = indices.back[rows, places]
    ratio = quotient(sizes.size[before], sizes.size[indices.back[before, places]], 1).clip(max=1)
    np.maximum.at(found, rows, (growth[grid.last[rows], before] > 2) * sizes.size[before] * ratio)
    return found


def _pooled_ratios(grid: SparseGrid, sizes: Sizes, steps: Floats, first: Floats) -> Floats:
    """The next step over the last, by the number of steps taken, from the indices that went on.

    Errors fall slowly on the first levels that resolve a term, however fast they fall later.
    """
    ratios, weights = [first], quotient(sizes.weights(sizes.size), sizes.size)
    for taken in range(1, (grid.last - grid.first).max() + 1):
        rows = np.flatnonzero(grid.last - grid.first > taken)
        last, after = (
            (steps[grid.first[rows] + taken + more, rows] * weights[rows]).sum(axis=0)
            for more in (0, 1)
        )
        ratios.append(np.where(last > 0, quotient(after, last, 1), ratios[-1]))
    return np.array(ratios)


def _inherited(grid: SparseGrid, sizes: Sizes, relative: Floats) -> Floats:
    """The relative error of each index on its first level, from the measured `relative` errors.

    A variable's first index gets the mean of the less important half of those that are measured.
    Any other gets the worst of its backward neighbours on the same level, raised by the factor by
    which that has underestimated the measured ones.
    """
    indices, size, rows = grid.indices, sizes.size, np.arange(len(sizes.size))
    measured, depth = grid.first < grid.last, indices.rules.sum(axis=1)
    actual, forecast = relative[grid.first, rows], np.zeros_like(size)
    relative[:, 0] = 0
    for own in (np.flatnonzero(depth == n) for n in range(1, depth.max() + 1)):
        known, unknown = own[measured[own]], own[~measured[own]]
        if depth[own[0]] == 1:
            last = known[np.argsort(indices.ranks[known, 0])[len(known) // 2 :]]
            counted = sizes.weights(size[last])
            total = _BARELY_RESOLVED + (np.minimum(actual[last], 1) * counted).sum(axis=0)
            forecast[own] = total / (1 + counted.sum(axis=0))
        else:
            forecast[own] = relative[grid.first[own, None], indices.back[own]].max(axis=1)
        relative[grid.first[unknown], unknown] = forecast[unknown]
    later, before = depth > 1, forecast.copy()
    weights = sizes.weights(size) * (later & measured)[:, None]
    drift = quotient((actual * weights).sum(axis=0), (forecast * weights).sum(axis=0))
    forecast[later] *= np.maximum(drift, 1)
    return np.minimum(forecast, np.maximum(before, 1))
