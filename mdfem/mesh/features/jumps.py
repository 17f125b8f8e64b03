"""Finds where a function jumps or kinks, from its values alone."""

from collections.abc import Callable

import numpy as np

from mdfem.errors import InputError
from mdfem.types import Floats

Spatial = Callable[[Floats], Floats]

_PANELS = 512
_MOST_PANELS = 2048
_SEVENTH = np.diff(np.eye(9), 7, axis=0)
_SLIVER = 1e-3
"""A jump within this fraction of an edge's end counts as lying on the vertex."""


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
    function: Spatial, tails: Floats, heads: Floats, sliver: float = _SLIVER, rounds: int = 16
) -> Floats:
    """For each segment from `tails` to `heads`, (d, n), the fraction at which there is a jump.

    NaN where there is none. The search follows the steepest quarter of the segment for as long
    as the step across it does not shrink, at most `rounds` times. It leaves out a `sliver` at
    either end.
    """
    fractions = np.full(tails.shape[1], np.nan)
    live = np.arange(tails.shape[1])
    start, width = np.full(len(live), sliver), 1 - 2 * sliver
    least = None
    for _ in range(rounds):
        width /= 4
        t = start[:, None] + width * np.arange(5)
        x = tails[:, live, None] + (heads[:, live] - tails[:, live])[:, :, None] * t
        values = function(x.reshape(len(x), -1)).reshape(t.shape)
        steps = np.abs(np.diff(values))
        steepest = steps.max(axis=1)
        keep = steepest > (1e-9 * np.abs(values).max() if least is None else least)
        start = (start + width * steps.argmax(axis=1))[keep]
        live, least = live[keep], 0.4 * steepest[keep]
        if not len(live):
            break
    fractions[live] = start + width / 2
    return fractions
