"""Randomised points for the variables in their order of importance, and their weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mdfem.cubature.nets import DIGITS, ONE, DigitalNet
from mdfem.cubature.pointsets import PointSets
from mdfem.cubature.sobol import LARGEST_M, sobol
from mdfem.types import Floats

_RULE_DIMENSION = 256
"""Later coordinates are plain random numbers, which are cheaper and no worse there."""
STEEP = {"uniform": 0.2, "gaussian": 0.5}
"""A variable is steep if it raises the local mean of what it acts on by more than this share,
its `Survey.peak`. Such a mode can take away about three quarters of a coefficient."""
_MOST_CROWDED = 3
_WIDEST, _MOST_VARIANCE = 1.5, 3.0
"""Widened normals have at most this deviation, and their weights at most this second moment."""


@dataclass(frozen=True)
class RandomisedRule:
    """A rule for each stream and replication, with importance sampling in its steep variables.

    Rare large values at the ends of a variable would spoil the error estimate. So such a variable
    gets more points there, and each point a weight.
    """

    sets: PointSets
    interlaced: bool = False
    """Whether the first coordinate is woven from two, which raises the rule's order in it."""
    steep: tuple[int, ...] = ()
    """Coordinates whose ends get more points: crowded if uniform, drawn wider if normal."""

    @classmethod
    def suited(cls, sets: PointSets, peaks: Floats) -> "RandomisedRule":
        """The rule for variables with these `Survey.peak`, in the order of their ranks."""
        steep = np.flatnonzero(peaks[:_RULE_DIMENSION] > STEEP[sets.measure])
        if sets.measure == "uniform":
            return cls(sets, True, tuple(steep[steep < _MOST_CROWDED].tolist()))
        return cls(sets, False, tuple(sorted({0, *steep.tolist()})))

    def at(
        self, dimension: int, m: int, stream: int, replications: range, span: range
    ) -> tuple[Floats, Floats]:
        """Part of 2^m points for each replication in turn: (n, dimension), and (n,) weights."""
        ruled = min(dimension, _RULE_DIMENSION, self.sets.largest_dimension)
        if self.sets.rule == "sobol":
            y = self._scrambled(ruled, m, stream, replications, span)
        else:
            ends = span.start, span.stop
            y = np.vstack([self.sets.points(ruled, m, (stream, r), *ends) for r in replications])
        if ruled < dimension:
            key = (stream, replications.start, m, span.start)
            y = np.hstack([y, self._random((len(y), dimension - ruled), key)])
        steep = [k for k in self.steep if k < dimension]
        t = y[:, steep]
        if self.sets.measure == "uniform":
            # This map of [−½, ½] onto itself crowds both ends, and its derivative is the weight.
            y[:, steep] = 1.5 * t - 2 * t**3
            return y, (1.5 - 6 * t**2).prod(axis=1)
        width = _width(max(1, len(steep)))
        y[:, steep] = width * t
        return y, (width * np.exp((1 - width**2) * t**2 / 2)).prod(axis=1)

    def _scrambled(
        self, dimension: int, m: int, stream: int, replications: range, span: range
    ) -> Floats:
        """All replications at once, as one net whose coordinates are theirs side by side."""
        count, wide, words = len(replications), dimension + self.interlaced, 1 + LARGEST_M
        source = np.random.PCG64(np.random.SeedSequence(self.sets.seed, spawn_key=(stream,)))
        noise = source.advance(replications.start * wide * words).random_raw((count * wide, words))
        net = DigitalNet(np.tile(sobol(wide, m).columns, (count, 1)))
        columns = net.scrambled(noise[:, 1 : 1 + m]).columns.reshape(count, wide, m)
        if self.interlaced:
            pairs = DigitalNet(columns[:, :2].reshape(2 * count, m))
            columns[:, 1] = pairs.interlaced(2).columns
        shift = noise[:, 0].reshape(count, wide)[:, -dimension:].ravel() >> np.uint64(64 - DIGITS)
        net = DigitalNet(columns[:, -dimension:].reshape(count * dimension, m))
        digits = net.shifted(shift, span.start, span.stop).reshape(len(span), count, dimension)
        x = digits.view(np.int64).transpose(1, 0, 2).astype(float, order="C").reshape(-1, dimension)
        x += 0.5
        x /= ONE
        return np.subtract(x, 0.5, out=x) if self.sets.measure == "uniform" else ndtri(x, out=x)

    def _random(self, shape: tuple[int, int], key: tuple[int, ...]) -> Floats:
        random = np.random.default_rng(np.random.SeedSequence(self.sets.seed, spawn_key=key))
        uniform = self.sets.measure == "uniform"
        return random.random(shape) - 0.5 if uniform else random.standard_normal(shape)


def _width(count: int) -> float:
    """The deviation w for so many normals. Each weight has the second moment w²/√(2w² − 1)."""
    moment = _MOST_VARIANCE ** (1 / count)
    return min(_WIDEST, float(np.sqrt(moment**2 + moment * np.sqrt(moment**2 - 1))))
