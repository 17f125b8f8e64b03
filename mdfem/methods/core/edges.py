"""Tells a rare loss from the tail of a smooth function, by values along rays from the anchor.

On a grid of step h, the eighth differences of a smooth function fall like h⁸. At a kink they fall
like h, and at a jump not at all. So the grid is halved again and again around the largest
difference. This finds an edge, a jump or a kink, however large the smooth part of F is.
"""

from contextlib import suppress

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.approximations import Approximation
from mdfem.methods.core.run import Run
from mdfem.methods.core.samples import Sample
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

_ORDER, _HALVINGS = 8, 8
_RAYS, _MOST_RAYS = 3, 24
"""For each end of an output's range, and in all."""


def look_for_edges(run: Run, sample: Sample, scores: Floats, share: float) -> None:
    """Follow the rays to the points with the highest and the lowest `scores` in each row.

    The run's evidence is told of any edge, unless the test passes its share of the budget.
    """
    order = np.argsort(scores, axis=1).T
    extremes = np.stack([order[:_RAYS], order[::-1][:_RAYS]], axis=1).ravel().tolist()
    if chosen := list(dict.fromkeys(extremes))[:_MOST_RAYS]:
        ends = sample.points().reshape(-1, sample.dimension)[chosen]
        with suppress(Exhausted), run.account.checking(), run.account.within(share):
            run.evidence.note_edges(_steps_at_edges(run, sample.solved[0], ends))


def _steps_at_edges(run: Run, solved: Approximation, ends: Floats) -> Floats:
    """For each output, the largest step on the finest grid where it has an edge, or else 0.

    An edge counts only if the loss beyond it is about ten tolerances, since that loss is rare.
    """
    integrand, spread = run.integrand, run.evidence.high - run.evidence.low
    size = np.abs(integrand.anchor(solved.level)) + spread
    least = 10 * run.monitor.tolerance.at(size - spread).clip(min=1e-9 * size) + 1e-200

    def evaluate(t: Floats, ends: Floats) -> Floats:
        run.account.require(t.size * integrand.solves_per_value)
        run.account.charge(integrand, t.size, solved.level, len(solved))
        rays = [(solved, np.outer(own, end)) for own, end in zip(t, ends, strict=True)]
        return np.array(list(run.workers.map(_along_ray, rays)))

    t, between = np.tile(np.linspace(0, 1, _ORDER + 1), (len(ends), 1)), np.arange(1, _ORDER + 1)
    values, noise = evaluate(t, ends), 2**_ORDER * integrand.rounding(solved.level) * size
    for halving in range(_HALVINGS):
        middles = (t[:, 1:] + t[:, :-1]) / 2
        values = np.insert(values, between, evaluate(middles, ends), axis=1)
        t = np.insert(t, between, middles, axis=1)
        excess = (np.abs(np.diff(values, _ORDER, axis=1)) - noise) * 2**halving / least
        steps = np.abs(np.diff(values, axis=1)).max(axis=1) * (excess > 1).any(axis=1)
        if not len(rays := np.flatnonzero(steps.any(axis=1))):
            break
        window = excess[rays].max(axis=2).argmax(axis=1)[:, None] + np.arange(_ORDER + 1)
        t, values, ends = t[rays[:, None], window], values[rays[:, None], window], ends[rays]
    return steps.max(axis=0)


def _along_ray(integrand: Integrand, task: tuple[Approximation, Floats]) -> Floats:
    return task[0].evaluate(integrand, task[1], np.zeros(integrand.columns))
