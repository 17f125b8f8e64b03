"""Tells a rare loss from the tail of a smooth function, by values along rays from the anchor.

A ray that ends in an event crosses the edge of that event, where F has a jump or a kink. On a grid
of step h, the eighth differences of a smooth function fall like h⁸, but those at a jump in F or in
its first two derivatives fall no faster than h². So the grid is halved again and again around the
largest difference, until that is negligible or has shown an edge. The size of the smooth part of F
does not matter.
"""

from contextlib import suppress

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.run import Run
from mdfem.methods.core.samples import TASK_NUMBERS, TASK_SECONDS, Sample
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats, Ints

_ORDER, _HALVINGS = 8, 8
RAY_SOLVES = _ORDER - 1
"""The least that a ray takes. F is known at both of its ends."""
_EXTREMES, _MOST_EXTREMES = 3, 24
"""The rays to each end of an output's range, and to those of all outputs together."""


def extreme_points(scores: Floats) -> Ints:
    """The points with the highest and the lowest `scores` in each row."""
    order = np.argsort(scores, axis=1).T
    extremes = np.stack([order[:_EXTREMES], order[::-1][:_EXTREMES]], axis=1).ravel().tolist()
    return np.array([*dict.fromkeys(extremes)][:_MOST_EXTREMES], dtype=int)


def look_for_edges(run: Run, sample: Sample, chosen: Ints, share: float) -> int:
    """Follow the rays to the `chosen` points of a sample, and tell the run's evidence of any edge.

    Returns the number of rays, which is smaller if they pass this share of the budget.
    """
    ends, done = sample.points().reshape(-1, sample.dimension), 0
    values = sample.values[0].reshape(run.integrand.columns, -1).T
    with suppress(Exhausted), run.account.checking(), run.account.within(share):
        while done < len(chosen):
            some = chosen[done : done + max(2 * _EXTREMES, done // 2)]
            run.evidence.note_edges(_steps_at_edges(run, sample, ends[some], values[some]))
            done += len(some)
    return done


def _steps_at_edges(run: Run, sample: Sample, ends: Floats, at_ends: Floats) -> Floats:
    """For each output, the largest step on the finest grid where it has an edge, or else 0.

    A loss of less than ten tolerances on an event rarer than 10% cannot move the mean by one, and
    is ignored.
    """
    integrand, spread, (solved,) = (
        run.integrand,
        run.evidence.high - run.evidence.low,
        sample.solved,
    )
    size = np.abs(integrand.anchor(solved.level)) + spread
    least = 10 * run.monitor.tolerance.at(size - spread).clip(min=1e-9 * size) + 1e-200
    noise = 2**_ORDER * integrand.rounding(solved.level) * size
    together = min(TASK_SECONDS / sample.point_seconds, TASK_NUMBERS / sample.dimension) / _ORDER

    def evaluate(t: Floats, ends: Floats) -> Floats:
        run.account.require(t.size * integrand.solves_per_value)
        found, runs = [], np.array_split(np.arange(len(t)), min(len(t), 1 + int(len(t) / together)))
        for values in run.workers.map(_along_rays, [(solved, t[k], ends[k]) for k in runs]):
            run.account.charge(integrand, values[..., 0].size, solved.level, len(solved))
            run.account.require()
            found.append(values)
        return np.concatenate(found)

    t, between = np.tile(np.linspace(0, 1, _ORDER + 1), (len(ends), 1)), np.arange(1, _ORDER + 1)
    values = np.hstack([0 * at_ends[:, None], evaluate(t[:, 1:-1], ends), at_ends[:, None]])
    for halving in range(_HALVINGS + 1):
        if halving:
            middles = (t[:, 1:] + t[:, :-1]) / 2
            values = np.insert(values, between, evaluate(middles, ends), axis=1)
            t = np.insert(t, between, middles, axis=1)
        # The factor makes up for what halving takes from the differences at an edge.
        excess = (np.abs(np.diff(values, _ORDER, axis=1)) - noise) * 4.0 ** (halving + 1) / least
        steps = np.abs(np.diff(values, axis=1)).max(axis=1) * (excess > 1).any(axis=1)
        if not len(rays := np.flatnonzero(steps.any(axis=1))):
            break
        window = excess[rays].max(axis=2).argmax(axis=1)[:, None] + np.arange(_ORDER + 1)
        t, values, ends = t[rays[:, None], window], values[rays[:, None], window], ends[rays]
    return steps.max(axis=0)


def _along_rays(integrand: Integrand, task: tuple[Approximation, Floats, Floats]) -> Floats:
    """ΔF at t·y, of shape (rays, t, outputs), for the end y of each ray."""
    solved, t, ends = task
    points = (t[..., None] * ends[:, None]).reshape(t.size, -1)
    return solved.evaluate(integrand, points, np.zeros(integrand.columns)).reshape(*t.shape, -1)
