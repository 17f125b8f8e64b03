"""The finite element error of each index: measured on two levels, or else inherited."""

import numpy as np

from mdfem.methods.adaptive.grid import Grid
from mdfem.methods.adaptive.sizes import Moves, Sizes, quotient, series
from mdfem.methods.extrapolation import FASTEST, mesh_limit, own_estimate
from mdfem.types import Floats

_BARELY_RESOLVED = 0.25
"""The relative error of a term on its first level, until those like it are measured."""
_MOST_GROWTH = 100.0
"""A surplus that grows by more from mesh to mesh was small by luck."""


def finer_meshes(grid: Grid, sizes: Sizes) -> tuple[Floats, Moves]:
    """F(0) in the limit h → 0, and a move to the next level for each index."""
    rows = np.arange(len(grid.last))
    least, foreseen = own_estimate(grid.integrand, grid.ranking.base + int(grid.last[0]))
    anchor, error = _anchor(grid, foreseen)
    errors, steps = np.zeros((2, *sizes.size.shape))
    if grid.integrand.finest_level and len(rows) > 1:
        errors, ratio = _errors(grid, sizes, foreseen)
        steps = errors / series(ratio)
    errors[0] = steps[0] = np.maximum(error, least)
    return anchor, Moves(rows, 0 * rows, grid.last + 1, grid.points, steps, errors)


def _anchor(grid: Grid, foreseen: Floats) -> tuple[Floats, Floats]:
    integrand, values = grid.integrand, grid.mean[: grid.last[0] + 1, 0]
    if not integrand.finest_level:
        return values[0], 0 * values[0]
    if len(values) == 1:
        return values[0], np.abs(values[0]) + grid.ranking.mass.sum(axis=0)
    columns = zip(values.T.tolist(), grid.noise[grid.last[0], 0], foreseen, strict=True)
    limits = [
        mesh_limit(column, integrand.tau, 2 * noise, integrand.uniform_levels, ratio)
        for column, noise, ratio in columns
    ]
    value, error = np.array(limits).T
    return value, error


def _errors(grid: Grid, sizes: Sizes, foreseen: Floats) -> tuple[Floats, Floats]:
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
    fastest = max(2.0**-grid.integrand.tau, FASTEST)
    common = _ratios(grid, sizes, steps, foreseen)[grid.last - grid.first]
    ratio = np.maximum(np.maximum(quotient(latest, before, 0), common), fastest)
    errors = np.maximum(latest, fastest * before) * (series(ratio) - 1)
    on_level = errors + np.cumsum(steps[::-1], axis=0)[::-1] - steps
    relative = np.minimum(quotient(on_level, np.broadcast_to(sizes.size, on_level.shape), 0), 1)
    # A coarse mesh smooths a near singularity away, and then shows only a part of a surplus.
    shown = np.maximum(np.abs(grid.mean), grid.square / sizes.scale) + grid.noise
    growth = quotient(np.broadcast_to(grid.at_last(shown), shown.shape), shown)
    relative = np.maximum(relative, np.minimum(growth - 1, _MOST_GROWTH))
    inherited = _inherited(grid, sizes, relative)
    return np.where((grid.first < grid.last)[:, None], errors, inherited * sizes.size), ratio


def _ratios(grid: Grid, sizes: Sizes, steps: Floats, foreseen: Floats) -> Floats:
    """The next step over the last, by the number of steps taken, from the indices that went on.

    Errors fall slowly on the first levels that resolve a term, however fast they fall later.
    """
    ratios, weights = [foreseen], quotient(sizes.weights(sizes.size), sizes.size, 0)
    for taken in range(1, (grid.last - grid.first).max() + 1):
        rows = np.flatnonzero(grid.last - grid.first > taken)
        last, after = (
            (steps[grid.first[rows] + taken + more, rows] * weights[rows]).sum(axis=0)
            for more in (0, 1)
        )
        ratios.append(np.where(last > 0, quotient(after, last), ratios[-1]))
    return np.array(ratios)


def _inherited(grid: Grid, sizes: Sizes, relative: Floats) -> Floats:
    """The relative error of each index on its first level, from that of the indices like it.

    A variable's first index is like the least important of those that have been measured. Any other
    is like the worst of its backward neighbours on the same level, times their calibration.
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
    known = later & measured
    weights = sizes.weights(size[known])
    drift = quotient((actual[known] * weights).sum(axis=0), (forecast[known] * weights).sum(axis=0))
    forecast[later] *= np.maximum(drift, 1)
    return np.minimum(forecast, np.maximum(before, 1))
