"""Randomised points for the variables in their order of importance, and their weights."""

from dataclasses import dataclass

import numpy as np

from mdfem.cubature.nets import ONE, DigitalNet
from mdfem.cubature.pointsets import PointSets
from mdfem.types import Floats

_RULE_DIMENSION = 256
"""Later coordinates are plain random numbers, which are cheaper and no worse there."""
_STEEP = {"uniform": 0.2, "gaussian": 0.5}
"""The `Survey.peak` of a mode that can take away about three quarters of a coefficient."""
_MOST_CROWDED = 3
_WIDEST, _MOST_VARIANCE = 1.5, 3.0
"""Widened normals have at most this deviation, and their weights at most this second moment."""


@dataclass(frozen=True)
class Points:
    """A rule, with changes of variables that spare its error estimate the rare large values."""

    sets: PointSets
    interlaced: bool = False
    """Whether the first coordinate is woven from two, which raises the rule's order in it."""
    steep: tuple[int, ...] = ()
    """Coordinates whose ends get more points: crowded if uniform, drawn wider if normal."""

    @classmethod
    def suited(cls, sets: PointSets, peaks: Floats) -> "Points":
        """The rule for variables with these `Survey.peak`, the heaviest first."""
        steep = np.flatnonzero(peaks[:_RULE_DIMENSION] > _STEEP[sets.measure])
        if sets.measure == "uniform":
            return cls(sets, True, tuple(steep[steep < _MOST_CROWDED].tolist()))
        return cls(sets, False, tuple(sorted({0, *steep.tolist()})))

    def at(
        self, dimension: int, m: int, stream: int, replications: range, span: range
    ) -> tuple[Floats, Floats]:
        """Part of 2^m points for each replication in turn: (n, dimension), and (n,) weights."""
        y = np.vstack([self._plain(dimension, m, (stream, r), span) for r in replications])
        if self.interlaced:
            woven = DigitalNet(((y[:, :2].T + 0.5) * ONE).astype(np.uint64)).interlaced(2)
            y[:, 1] = (woven.columns[0] + 0.5) / ONE - 0.5
            y = y[:, 1:]
        steep = [k for k in self.steep if k < dimension]
        t = y[:, steep]
        if self.sets.measure == "uniform":
            y[:, steep] = 1.5 * t - 2 * t**3
            return y, (1.5 - 6 * t**2).prod(axis=1)
        width = _width(max(1, len(steep)))
        y[:, steep] = width * t
        return y, (width * np.exp((1 - width**2) * t**2 / 2)).prod(axis=1)

    def _plain(self, dimension: int, m: int, stream: tuple[int, int], span: range) -> Floats:
        dimension += self.interlaced
        ruled = min(dimension, _RULE_DIMENSION, self.sets.largest_dimension)
        y = self.sets.points(ruled, m, stream, span.start, span.stop)
        if ruled == dimension:
            return y
        seeds = np.random.SeedSequence(self.sets.seed, spawn_key=(*stream, m, span.start))
        random, shape = np.random.default_rng(seeds), (len(span), dimension - ruled)
        uniform = self.sets.measure == "uniform"
        return np.hstack([y, random.random(shape) - 0.5 if uniform else random.normal(size=shape)])


def _width(count: int) -> float:
    """The deviation w for so many normals. Each weight has the second moment w²/√(2w² − 1)."""
    moment = _MOST_VARIANCE ** (1 / count)
    return min(_WIDEST, float(np.sqrt(moment**2 + moment * np.sqrt(moment**2 - 1))))
