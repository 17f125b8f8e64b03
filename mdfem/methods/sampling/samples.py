"""Randomised equal-weight rules, in antithetic pairs, on several approximations of F at once."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mdfem.cubature.nets import ONE, DigitalNet
from mdfem.cubature.pointsets import PointSets
from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.methods.importance import Importance
from mdfem.methods.monitor import Monitor, replications
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings
from mdfem.types import Floats, Variables

CONFIDENCE = 0.995
_WIDER = 1.5
_MOST_STEEP = 3
_STEEP_PEAK = 0.2
"""The `Survey.peak` of a mode that can lower the coefficient by about three quarters."""
_TASK_SECONDS = 0.04
_TASK_NUMBERS = 2**19
_LEAST_PAIRS = 16
"""A task is at least one batch of the compiled solvers."""


class Exhausted(Exception):
    """A run can go no further. The message is the reason."""


@dataclass(frozen=True)
class Rung:
    """F_ℓ(y) − F_ℓ(0) with some variables active."""

    level: int
    coordinates: tuple[int, ...]
    """The coordinates of the rule that are used. They rise, as the variables' masses fall."""
    variables: Variables
    """The variable that each feeds, so not in increasing order."""
    mirrored: int = 0
    """So many of the last variables have their signs changed."""

    def seconds(self, integrand: Integrand) -> float:
        """A fixed model of one evaluation's time: the solve, its matrix and its point."""
        size = len(self.variables)
        return integrand.seconds(self.level) * (1 + size / 64) + 1e-8 * size


class _Piece(NamedTuple):
    replication: int
    start: int
    stop: int


class _Points(NamedTuple):
    """A rule, and whether its first coordinate, which feeds the heaviest variable, is improved."""

    sets: PointSets
    improved: bool
    steep: tuple[int, ...] = ()
    """Uniform coordinates in which F may be nearly singular at the ends."""

    def at(
        self, dimension: int, m: int, stream: int, pieces: Sequence[_Piece]
    ) -> tuple[Floats, Floats | float]:
        """Points, a row each, and their weights.

        A uniform coordinate is interlaced from two, which raises the order of the rule in it. A
        normal one is drawn wider and weighted, which makes the integrand vanish in the tails.
        Steep ones are crowded towards their ends, lest all replications miss a peak there.
        """
        weave = self.improved and self.sets.measure == "uniform"
        y = np.vstack(
            [self.sets.points(dimension + weave, m, (stream, r), *span) for r, *span in pieces]
        )
        if weave:
            woven = DigitalNet(((y[:, :2].T + 0.5) * ONE).astype(np.uint64)).interlaced(2)
            y[:, 1] = (woven.columns[0] + 0.5) / ONE - 0.5
            y, steep = y[:, 1:], [k for k in self.steep if k < dimension]
            t = y[:, steep]
            y[:, steep] = 1.5 * t - 2 * t**3
            return y, (1.5 - 6 * t**2).prod(axis=1)
        if not self.improved:
            return y, 1.0
        weights = _WIDER * np.exp((1 - _WIDER**2) * y[:, 0] ** 2 / 2)
        y[:, 0] *= _WIDER
        return y, weights


class _Task(NamedTuple):
    points: _Points
    stream: int
    m: int
    rungs: tuple[Rung, ...]
    pieces: tuple[_Piece, ...]
    tolerance: float


class Sampler:
    """Hands out independent samples, and has them evaluated within the budget."""

    def __init__(self, workers: Workers, monitor: Monitor, settings: Settings) -> None:
        cubature = settings.cubature
        if cubature.rule == "gauss":
            raise InputError(
                "cubature=gauss: this method needs a randomised rule. Choose sobol, interlaced, "
                "shifted, monte_carlo or file, or use method=adaptive_mdfem."
            )
        # Few replications suit QMC, whose error falls faster in the points than in their number.
        self.replications = replications(cubature, 32 if cubature.rule == "monte_carlo" else 8)
        rule = "sobol" if cubature.rule == "auto" else cubature.rule
        self.workers, self.monitor, self.integrand = workers, monitor, workers.integrand
        self.sets = PointSets(rule, self.integrand.measure, settings.seed, path=cubature.path)
        self.points = _Points(self.sets, improved=cubature.rule == "auto")
        self.most_variables = self.sets.largest_dimension - self.points.improved
        self.allowance = 0.0
        """The model seconds that any sample may take, however small it could be."""
        self._streams = count()

    def aim(self, importance: Importance) -> None:
        """Find the heavy variables that can take away most of a coefficient on their own."""
        heaviest = np.argsort(-importance.mass[:, 0], kind="stable")[:_MOST_STEEP]
        steep = np.flatnonzero(importance.peak[heaviest] > _STEEP_PEAK)
        self.points = self.points._replace(steep=tuple(steep.tolist()))

    def draw(self, rungs: Sequence[Rung], pairs: int, tolerance: float) -> "Sample":
        """At least `pairs` in all, with the same points for every rung."""
        sample = Sample(self, next(self._streams), tuple(rungs), tolerance)
        allowed = int(self.allowance / sample.pair_seconds) // self.replications
        m = max(((pairs - 1) // self.replications).bit_length(), allowed.bit_length() - 1)
        sample.grow(min(m, self.sets.largest_m))
        return sample


class Sample:
    """The means of some rungs over each replication of a rule of 2^m points y, and their −y.

    The pairs cancel all that is odd in y, which is most of the variance.
    """

    means: Floats
    """Shape (rungs, replications)."""

    def __init__(
        self, sampler: Sampler, stream: int, rungs: tuple[Rung, ...], tolerance: float
    ) -> None:
        self._sampler, self._stream, self._tolerance = sampler, stream, tolerance
        self.rungs, self.m, self.cost = rungs, -1, 0.0
        self.pair_seconds = 2 * sum(rung.seconds(sampler.integrand) for rung in rungs)
        self._sums: list[list[Floats]] = []

    @property
    def seconds(self) -> float:
        """By the fixed model."""
        return 2**self.m * self._sampler.replications * self.pair_seconds

    def grow(self, m: int) -> None:
        """Go on to 2^m points. If the budget runs out meanwhile, the sample stays as it was."""
        sampler, monitor = self._sampler, self._sampler.monitor
        if m > sampler.sets.largest_m:
            raise Exhausted(f"The rule has only 2^{self.m} points. Take a larger one.")
        kept = self._sums if sampler.sets.extensible else []
        start = 2**self.m if kept else 0
        sums = [list(own) for own in kept] or [[] for _ in range(sampler.replications)]
        if reason := monitor.overrun(2 * len(self.rungs) * len(sums) * (2**m - start)):
            raise Exhausted(reason)
        for pieces, totals in sampler.workers.map(_evaluate, self._tasks(m, start)):
            solves = sum(2 * (piece.stop - piece.start) for piece in pieces)
            self.cost += sum(monitor.charge(solves, r.level, len(r.variables)) for r in self.rungs)
            for piece, total in zip(pieces, totals.T, strict=True):
                sums[piece.replication].append(total)
            if reason := monitor.overrun():
                raise Exhausted(reason)
        totals = np.array([[math.fsum(row) for row in np.transpose(own)] for own in sums]).T
        self.m, self.means, self._sums = m, totals / 2**m, [[total] for total in totals.T]

    def _tasks(self, m: int, start: int) -> Iterator[_Task]:
        room = min(_TASK_SECONDS / self.pair_seconds, _TASK_NUMBERS / _dimension(self.rungs))
        pairs = 2 ** int(math.log2(max(room, _LEAST_PAIRS)))
        pieces = (
            _Piece(replication, first, min(first + pairs, 2**m))
            for replication in range(self._sampler.replications)
            for first in range(start, 2**m, pairs)
        )
        while some := tuple(islice(pieces, max(1, pairs // (2**m - start)))):
            yield _Task(self._sampler.points, self._stream, m, self.rungs, some, self._tolerance)


def _dimension(rungs: Sequence[Rung]) -> int:
    return 1 + max(max(rung.coordinates, default=0) for rung in rungs)


def _evaluate(integrand: Integrand, task: _Task) -> tuple[tuple[_Piece, ...], Floats]:
    """The sums of the pairs' means, of shape (rungs, pieces)."""
    y, weights = task.points.at(_dimension(task.rungs), task.m, task.stream, task.pieces)
    sums = np.zeros((len(task.rungs), len(task.pieces)))
    for row, rung in zip(sums, task.rungs, strict=True):
        if rung.variables:
            order = np.argsort(rung.variables)
            points = y.take(np.array(rung.coordinates)[order], axis=1)
            points[:, order >= len(order) - rung.mirrored] *= -1
            variables, points = tuple(sorted(rung.variables)), np.vstack([points, -points])
            values = integrand.change(variables, points, rung.level, task.tolerance)[:, 0]
            row[:] = (weights * values.reshape(2, -1).mean(axis=0)).reshape(len(row), -1).sum(1)
    return task.pieces, sums


def standard_error(replications: Floats) -> float:
    return float(replications.std(ddof=1)) / math.sqrt(len(replications))


def half_width(errors: Sequence[float], replications: int) -> float:
    """Student's interval for a sum of independent means, with Welch's degrees of freedom."""
    total = math.hypot(*errors)
    if not total:
        return 0.0
    freedom = (replications - 1) / sum((error / total) ** 4 for error in errors)
    return total * float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
