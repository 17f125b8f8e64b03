"""Replications of a randomised rule, in antithetic pairs, on several approximations at once."""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from mdfem.cubature.pointsets import PointSets
from mdfem.errors import InputError
from mdfem.integrand.base import Integrand
from mdfem.methods.monitor import Exhausted, Monitor, replications
from mdfem.methods.sampling.approximations import Approximation, Sampled
from mdfem.methods.sampling.points import STEEP, Points
from mdfem.parallel.workers import Workers
from mdfem.settings import Settings
from mdfem.types import Floats

PILOT_PAIRS = 16
_TASK_SECONDS, _TASK_NUMBERS, _TASK_PAIRS = 0.04, 2**19, 8
"""A task is kept to this time and size, but fills at least a batch of the compiled solvers."""
_STEEP_PAIRS, _STEEP_SECONDS = 128, 0.01
"""Where a coefficient can come near zero, errors lie at rare points that a few would miss.
Every sample then has so many pairs, as far as this model time allows."""
_KEPT_NUMBERS = 2**22


class Sampler:
    """Hands out independent samples, and has them evaluated within the budget."""

    def __init__(
        self, workers: Workers, monitor: Monitor, settings: Settings, peaks: Floats
    ) -> None:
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
        auto = cubature.rule == "auto"
        self.points = Points.suited(self.sets, peaks) if auto else Points(self.sets)
        self._steep = bool((peaks > STEEP[self.integrand.measure]).any())
        self.seconds = 0.0
        """The work so far, by the fixed model."""
        self.allowance = 0.0
        """The model seconds that any sample may take, however small it could be."""
        self.least_pairs = 1
        """The pairs without which a sample would miss most of what F does."""
        self.jump = np.zeros(self.integrand.columns)
        """For each output, the size of a jump that a sample may not have met."""
        self._streams = count()

    def draw(self, approximations: Sequence[Sampled], pairs: int, tolerance: Floats) -> "Sample":
        """At least `pairs` in all. Solvers may leave an error of `tolerance` in each value."""
        sample = Sample(self, next(self._streams), tuple(approximations), tolerance)
        wary = min(_STEEP_PAIRS, _STEEP_SECONDS / sample.pair_seconds) * self._steep
        allowed = int(max(wary, self.allowance / sample.pair_seconds)) // self.replications
        needed = (max(pairs, self.least_pairs) - 1) // self.replications
        sample.grow(min(max(needed.bit_length(), allowed.bit_length() - 1), self.sets.largest_m))
        return sample

    def barred(self, level: int) -> str | None:
        """The reason why a level cannot be used, if there is one."""
        if reason := self.monitor.overrun():
            raise Exhausted(reason)
        return self.monitor.barred(level)


class _Task(NamedTuple):
    points: Points
    approximations: tuple[Sampled, ...]
    tolerance: Floats
    m: int
    stream: int
    replications: range
    span: range


class Sample:
    """Some approximations at 2^m points y of each replication, and at their −y.

    The pairs cancel all that is odd in y, which is most of the variance.
    """

    def __init__(
        self, sampler: Sampler, stream: int, approximations: tuple[Sampled, ...], tolerance: Floats
    ) -> None:
        self.sampler, self.approximations = sampler, approximations
        self._stream, self._tolerance = stream, tolerance
        self.m, self.cost = -1, 0.0
        self.pair_seconds = 2 * sum(a.seconds(sampler.integrand) for a in approximations)
        self.means: dict[int, Floats] = {}
        """For each k ≤ m, the means over 2^k pairs: (approximations, outputs, replications)."""
        shape = (len(approximations), sampler.integrand.columns, 2, sampler.replications)
        self.values = np.empty((*shape, 0))
        """Of shape (approximations, outputs, 2, replications, n), where the 2 is for y and −y.

        They are not weighted. A very large sample keeps only its first n points.
        """
        self.weights = np.empty((sampler.replications, 0))
        """Of shape (replications, n). The mean of weights·g(values) estimates that of g."""

    @property
    def pairs(self) -> int:
        return 2**self.m * self.sampler.replications

    @property
    def seconds(self) -> float:
        """By the fixed model."""
        return self.pairs * self.pair_seconds

    def grow(self, m: int) -> None:
        """Go on to 2^m points. If the budget runs out meanwhile, the sample stays as it was."""
        sampler, shape = self.sampler, self.values.shape[:-1]
        if m > sampler.sets.largest_m:
            raise Exhausted(f"The rule has only 2^{self.m} points. Take a larger one.")
        start = 2**self.m if sampler.sets.extensible and self.means else 0
        kept = min(2**m, power_of_two(_KEPT_NUMBERS / math.prod(shape)))
        values, weights = self.values, self.weights
        if start < kept:
            values, weights = (_lengthened(old[..., :start], kept) for old in (values, weights))
        octaves = range(start.bit_length(), m + 1)
        sums = np.zeros((len(octaves), *shape[:2], shape[3]))
        for (copies, span), (new, scale) in self._evaluations(m, start):
            rows, weighted = slice(copies.start, copies.stop), scale * new.mean(axis=2)
            for k, total in zip(octaves, sums, strict=True):
                low, high = (max(0, end - span.start) for end in (2**k // 2, 2**k))
                if low < min(high, len(span)):
                    total[..., rows] += weighted[..., low:high].sum(axis=-1)
            if span.start < kept:
                place, size = slice(span.start, span.stop), kept - span.start
                values[..., rows, place], weights[rows, place] = new[..., :size], scale[:, :size]
        totals = np.cumsum(sums, axis=0) + (start * self.means[self.m] if start else 0)
        for k, total in zip(octaves, totals, strict=True):
            if sampler.sets.extensible or k == m:
                self.means[k] = total / 2**k
        self.m, self.values, self.weights = m, values, weights

    def _evaluations(
        self, m: int, start: int
    ) -> Iterator[tuple[tuple[range, range], tuple[Floats, Floats]]]:
        sampler, monitor = self.sampler, self.sampler.monitor
        solved = [a for a in self.approximations if isinstance(a, Approximation) and len(a)]
        if reason := monitor.overrun(2 * len(solved) * sampler.replications * (2**m - start)):
            raise Exhausted(reason)
        outcomes = sampler.workers.map(_evaluate, self._tasks(m, start))
        for place, (values, weights) in outcomes:
            self.cost += sum(monitor.charge(2 * weights.size, a.level, len(a)) for a in solved)
            sampler.seconds += weights.size * self.pair_seconds
            if reason := monitor.overrun():
                raise Exhausted(reason)
            yield place, (values, weights)

    def _tasks(self, m: int, start: int) -> Iterator[_Task]:
        dimension, count = _dimension(self.approximations), self.sampler.replications
        room = min(_TASK_SECONDS / self.pair_seconds, _TASK_NUMBERS / dimension)
        pairs = power_of_two(max(room, _TASK_PAIRS))
        together = max(1, pairs // (2**m - start))
        common = self.sampler.points, self.approximations, self._tolerance, m, self._stream
        for copy in range(0, count, together):
            for first in range(start, 2**m, pairs):
                span = range(first, min(first + pairs, 2**m))
                yield _Task(*common, range(copy, min(copy + together, count)), span)


def _evaluate(
    integrand: Integrand, task: _Task
) -> tuple[tuple[range, range], tuple[Floats, Floats]]:
    """The place of a task's points in its sample, and their values and weights."""
    place, shape = (task.replications, task.span), (len(task.replications), len(task.span))
    y, weights = task.points.at(_dimension(task.approximations), task.m, task.stream, *place)
    values = np.array([a.evaluate(integrand, y, task.tolerance).T for a in task.approximations])
    return place, (values.reshape(*values.shape[:2], 2, *shape), weights.reshape(shape))


def _dimension(approximations: Sequence[Sampled]) -> int:
    return 1 + max(int(a.coordinates.max(initial=0)) for a in approximations)


def power_of_two(limit: float) -> int:
    return 2 ** int(math.log2(max(limit, 1)))


def _lengthened(array: Floats, length: int) -> Floats:
    longer = np.empty((*array.shape[:-1], length))
    longer[..., : array.shape[-1]] = array
    return longer
