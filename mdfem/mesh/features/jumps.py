"""Finds where a function jumps or kinks, from its values alone."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdfem.errors import InputError
from mdfem.mesh.domain import random_points
from mdfem.types import Floats, Ints

Spatial = Callable[[Floats], Floats]

_PANELS = 512
_MOST_PANELS = 2048
_QUARTERS = np.arange(5)[:, None]
_SEVENTH = np.diff(np.eye(9), 7, axis=0)


def breakpoints(function: Spatial, low: float, high: float) -> Floats:
    """The jumps, kinks and singularities of a function on an interval.

    Panels on which a high difference does not vanish are cut in eight, again and again. Smooth
    panels drop out as soon as they are resolved; those that keep coming back hold a break.
    Gives none for a function that is rough all over.
    """
    # Irrational margins keep round numbers, where breaks tend to lie, off the panels' ends.
    length = high - low
    width = length * (1 - 1e-6 * np.pi) / _PANELS
    starts = low + length * 1e-6 * np.sqrt(2) + width * np.arange(_PANELS)
    found, scale = [np.empty(0)], 0.0
    for depth in range(14):
        x = starts[:, None] + width / 8 * np.arange(9)
        try:
            values = function(x.reshape(1, -1)).reshape(x.shape)
        except InputError:
            if depth == 0:
                raise
            break  # The search has landed on a singularity itself.
        scale = scale or float(np.abs(values).max())
        differences = np.abs(_SEVENTH @ values.T).max(axis=0)
        # What is as rough as most of the interval is a fast oscillation, not a break.
        usual = 0.0 if depth else 30 * float(np.sort(differences)[_PANELS // 4])
        rough = differences > max(1e-9 * scale, min(usual, 1e-2 * scale))
        if depth > 3:
            faded = ~rough.reshape(-1, 8).any(axis=1)
            found.append(starts[::8][faded] + 4 * width)
        if not 0 < rough.sum() <= (_MOST_PANELS if depth else _PANELS * 3 // 4):
            return np.concatenate(found)
        starts, width = x[rough, :8].ravel(), width / 8
    return np.concatenate([*found, starts[::8] + 4 * width])


def crossings(
    function: Spatial, tails: Floats, heads: Floats, sliver: float = 1e-3, rounds: int = 16
) -> Floats:
    """For each segment from `tails` to `heads`, (d, n), the fraction at which there is a jump.

    NaN where there is none. The search follows the steepest quarter of the segment for as long
    as the step across it does not shrink, at most `rounds` times. It leaves out a `sliver` at
    either end.
    """
    fractions, live = np.full(tails.shape[1], np.nan), np.arange(tails.shape[1])
    start, width = np.full(len(live), sliver), 1 - 2 * sliver
    origins, directions, least = tails[:, None], (heads - tails)[:, None], None
    for _ in range(rounds):
        width /= 4
        x = origins + directions * (start + width * _QUARTERS)
        values = function(x.reshape(len(x), -1)).reshape(len(_QUARTERS), -1)
        steps = np.abs(values[1:] - values[:-1])
        steepest = steps.max(axis=0)
        keep = steepest > (1e-9 * np.abs(values).max() if least is None else least)
        start, least = start + width * steps.argmax(axis=0), 0.4 * steepest
        if not keep.all():
            live, start, least = live[keep], start[keep], least[keep]
            origins, directions = origins[..., keep], directions[..., keep]
        if not len(live):
            break
    fractions[live] = start + width / 2
    return fractions


def first_crossings(
    functions: Sequence[Spatial], tails: Floats, heads: Floats, **options: Any
) -> Floats:
    """The `crossings` of the first of the functions that has one on each segment."""
    fractions = np.full(tails.shape[1], np.nan)
    for function in functions:
        if len(rest := np.flatnonzero(np.isnan(fractions))):
            fractions[rest] = crossings(function, tails[:, rest], heads[:, rest], **options)
    return fractions


def jump_points(corners: Floats, functions: Sequence[Spatial], count: int = 4096) -> Floats:
    """Points (d, n) at which the functions jump on random segments in cells (cells, d + 1, d)."""
    tails, heads = (random_points(corners, count * bool(functions), seed) for seed in (0, 1))
    found = (tails + (heads - tails) * crossings(f, tails, heads, rounds=27) for f in functions)
    points = np.hstack([tails[:, :0], *found])
    return points[:, ~np.isnan(points[0])]


class UnfittedFractions(NamedTuple):
    """Parts of cells that lie across an interface from the rest."""

    cells: Ints
    shares: Floats
    """Of the cell's volume."""
    sides: Floats
    """A point on either side of the interface, of shape (2, d, n)."""


def unfitted_fractions(corners: Floats, functions: Sequence[Spatial]) -> UnfittedFractions:
    """What cells or facets (n, corners, d) miss of the interfaces, by jumps along their medians."""
    dim, heads = corners.shape[1] - 1, corners.reshape(-1, corners.shape[2]).T
    # By differences, a coordinate that all corners share is kept to the last bit.
    medians = (corners[:, None] - corners[:, :, None]).sum(axis=2) / dim
    tails = heads + medians.reshape(-1, len(heads)).T
    sliver = 1e-7
    t = first_crossings(functions, tails, heads, sliver=sliver, rounds=14)
    found = np.flatnonzero(~np.isnan(t))
    t, tails, steps = t[found], tails[:, found], (heads - tails)[:, found]
    # Over a facet lies a parabolic cap of height t, and at a vertex a small copy of the cell.
    shares = np.minimum(2 / 3 * dim * t, (1 - t) ** dim)
    sides = [tails + steps * (t + shift) for shift in (-sliver / 2, sliver / 2)]
    return UnfittedFractions(found // (dim + 1), shares, np.array(sides))
