"""How the time of a solve grows with the unknowns, up to large meshes."""

from typing import NamedTuple

import numpy as np

from experiments.bench.measure import apart, duration, factor, small, timed
from mdfem import Cube, Interval, Problem, SineField, Square
from mdfem.fem.integrand import PdeIntegrand

POINTS = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 3))
LEVELS = {Interval(): range(11, 17), Square(): range(4, 9), Cube(): range(2, 5)}


class Climb(NamedTuple):
    unknowns: str
    ten_times_as_many: str
    last_solve: str
    last_set_up: str
    last_change: str
    peak_memory: str


def rows():
    for domain, levels in LEVELS.items():
        (unknowns, solves, set_up, change), memory = apart(_climb, domain, levels)
        slope = np.polyfit(np.log(unknowns), np.log(solves), 1)[0]
        span = f"{domain.dim}D, {unknowns[0]:,} to {unknowns[-1]:,}"
        times = map(duration, (solves[-1], set_up))
        yield Climb(span, factor(10**slope), *times, small(change), f"{memory:.1f} GB")


def _climb(domain, levels):
    """Also gives the greatest change in G(u) from the last level but one, as a check."""
    integrand, unknowns, solves = PdeIntegrand(Problem(domain, SineField(1, 2)), 2), [], []
    values = []
    for level in levels:
        _, first = timed(lambda at=level: integrand.change((1, 2, 3), POINTS, at))
        changes, seconds = timed(lambda at=level: integrand.change((1, 2, 3), POINTS, at), 5)
        unknowns.append(integrand.space(level).unknowns)
        solves.append(seconds / len(POINTS))
        values.append(integrand.anchor(level) + changes)
    return unknowns, solves, first - seconds, np.abs(values[-1] - values[-2]).max()
