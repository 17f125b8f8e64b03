"""The replicated sample: R independent randomisations of one rule, each with 2^m points.

Each replication gives an unbiased estimate of a mean, and their scatter gives its error. A sample
grows by raising m, and keeps the points that it has if the rule is extensible. Every random point
that the adaptive MDFEM, its rivals or the statistics evaluate belongs to such a sample.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.account import Account
from mdfem.methods.core.approximations import Approximation, Sampled
from mdfem.methods.core.arithmetic import power_of_two
from mdfem.methods.core.evidence import Evidence
from mdfem.methods.core.points import RandomisedRule
from mdfem.parallel.workers import Workers
from mdfem.support.deadline import Exhausted
from mdfem.types import Floats

TASK_SECONDS, TASK_NUMBERS, BATCH = 0.04, 2**19, 8
"""A task is kept to this model time and size, but fills one batch of the compiled solvers."""
_KEPT_NUMBERS = 2**22


class Images(Protocol):
    """Makes several weighted points of each random one. It can be pickled."""

    def __len__(self) -> int: ...

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        """From n points to all their images in turn, and weights whose mean is about 1."""


class Signs(tuple[int, ...]):
    """Uses each point with each of these signs."""

    def __call__(self, y: Floats) -> tuple[Floats, Floats]:
        return np.vstack([sign * y for sign in self]), np.ones(len(self) * len(y))


PLAIN, ANTITHETIC = Signs([1]), Signs([1, -1])
"""The pairs y and −y cancel all that is odd in y, which is most of the variance."""


class Block(NamedTuple):
    """The points of one task: those in `span`, of the 2^m of some replications."""

    m: int
    replications: range
    span: range

    @property
    def place(self) -> tuple[slice, slice]:
        return tuple(slice(own.start, own.stop) for own in self[1:])  # type: ignore[return-value]


class Design(NamedTuple):
    """Says which points a sample has. Designs with different streams are independent."""

    rule: RandomisedRule
    stream: int
    replications: int
    images: Images

    def at(self, dimension: int, block: Block) -> tuple[Floats, Floats]:
        """The points, of shape (images, replications, n, dimension), and their weights."""
        y, weights = self.rule.at(dimension, block.m, self.stream, block.replications, block.span)
        y, factors = self.images(y)
        shape = len(self.images), len(block.replications), len(block.span)
        return y.reshape(*shape, -1), factors.reshape(shape) * weights.reshape(shape[1:])


class ReplicatedSample(ABC):
    """Grows within the budget. A subclass says what to compute at the points, and what to keep."""

    numbers_per_point = 0
    """The size of what is computed at each point, if that is large."""

    def __init__(
        self, workers: Workers, account: Account, design: Design, approximations: Sequence[Sampled]
    ) -> None:
        self._workers, self._account, self.integrand = workers, account, workers.integrand
        self.design, self.approximations = design, tuple(approximations)
        self.solved = [a for a in approximations if isinstance(a, Approximation) and len(a)]
        """The approximations that take a solve at each point."""
        self.dimension = 1 + max(int(a.coordinates.max(initial=0)) for a in approximations)
        each = sum(approximation.seconds(self.integrand) for approximation in approximations)
        self.point_seconds = len(design.images) * each
        """The time for one point with all its images, by the integrand's fixed model."""
        self.point_solves = len(design.images) * len(self.solved) * self.integrand.solves_per_value
        self.m, self.cost = -1, 0.0
        self._blocks: list[Block] = []

    @property
    def size(self) -> int:
        """The number of independent points. Their images do not count."""
        return self.design.replications * int(2**self.m)

    @property
    def seconds(self) -> float:
        return self.size * self.point_seconds

    def covers(self, wanted: Approximation) -> bool:
        """Whether it has F on a mesh as fine, with as many of the leading variables."""
        return any(own.level >= wanted.level and len(own) >= len(wanted) for own in self.solved)

    def grow(self, m: int) -> None:
        """Go on to 2^m points in each replication. If the budget ends first, nothing changes."""
        sets = self.design.rule.sets
        if m <= self.m:
            return
        if m > sets.largest_m:
            raise Exhausted(f"The rule has only 2^{self.m} points. Take a larger one.")
        start = int(2**self.m) if sets.extensible else 0
        count, blocks = self.design.replications * (2**m - start), list(self._cut(m, start))
        self._account.require(count * self.point_solves)
        with self._account.timing(count * self.point_seconds * bool(self.solved)):
            self._keep(m, start, self._evaluations(blocks))
        self.m, self._blocks = m, (self._blocks if start else []) + blocks

    def grow_within_budget(self, size: int, share: float) -> None:
        """Double up to `size` points, for as long as that fits in a share of the budget left."""
        each = self.point_seconds / max(1, self.point_solves)
        with self._account.within(share):
            while self.size < size:
                more = max(self.size, self.design.replications) * self.point_solves
                if more > self._account.affordable(each):
                    return
                try:
                    self.grow(self.m + 1)
                except Exhausted:
                    return

    def points(self) -> Floats:
        """All points again, of shape (images, replications, 2^m, dimension)."""
        y = np.empty((len(self.design.images), self.design.replications, 2**self.m, self.dimension))
        for block in self._blocks:
            y[:, *block.place] = self.design.at(self.dimension, block)[0]
        return y

    @abstractmethod
    def _computation(self) -> Callable[[Integrand, Floats], Any]:
        """What a worker makes of the points of one block. It can be pickled."""

    @abstractmethod
    def _keep(self, m: int, start: int, outcomes: Iterator[tuple[Block, Any, Floats]]) -> None:
        """Take in each block from point `start` on, with its outcome and its weights."""

    def _cut(self, m: int, start: int) -> Iterator[Block]:
        """The blocks do not depend on the number of workers, and so neither do the sums."""
        numbers = len(self.design.images) * max(self.dimension, self.numbers_per_point)
        room = min(TASK_SECONDS / self.point_seconds, TASK_NUMBERS / numbers)
        length, count = power_of_two(max(room, BATCH)), self.design.replications
        together = max(1, length // (2**m - start))
        for first in range(0, count, together):
            for point in range(start, 2**m, length):
                replications = range(first, min(first + together, count))
                yield Block(m, replications, range(point, min(point + length, 2**m)))

    def _evaluations(self, blocks: list[Block]) -> Iterator[tuple[Block, Any, Floats]]:
        account, task = self._account, (self.design, self.dimension, self._computation())
        outcomes = self._workers.map(_perform, ((*task, block) for block in blocks))
        for block, (outcome, weights) in zip(blocks, outcomes, strict=True):
            for own in self.solved:
                cost = account.charge(self.integrand, weights.size, own.level, len(own))
                self.cost, account.sampled_cost = self.cost + cost, account.sampled_cost + cost
            if block is not blocks[-1]:
                account.require()
            yield block, outcome, weights


def _perform(
    integrand: Integrand, task: tuple[Design, int, Callable[[Integrand, Floats], Any], Block]
) -> tuple[Any, Floats]:
    design, dimension, computation, block = task
    y, weights = design.at(dimension, block)
    return computation(integrand, y), weights


class Sample(ReplicatedSample):
    """The values of some approximations of F, all at the same points.

    The run's evidence is shown the values of the best approximation whenever the sample has grown.
    """

    most_kept: float = _KEPT_NUMBERS
    """Beyond so many numbers, further points only add to the means."""

    def __init__(
        self,
        workers: Workers,
        account: Account,
        evidence: Evidence,
        design: Design,
        approximations: Sequence[Sampled],
        accuracy: Floats,
    ) -> None:
        """An iterative solver may leave an error of `accuracy` in each value."""
        super().__init__(workers, account, design, approximations)
        self.evidence, self._accuracy = evidence, accuracy
        self.weights = np.empty((len(design.images), design.replications, 0))
        """Of shape (images, replications, n). The mean of weights·g(values) estimates E[g]."""
        self.values = np.empty((len(approximations), self.integrand.columns, *self.weights.shape))
        """Of shape (approximations, outputs, images, replications, n), and not weighted."""
        self.means: dict[int, Floats] = {}
        """For k ≤ m, the means over 2^k points: (approximations, outputs, replications)."""

    def with_values(self, values: Floats) -> "Sample":
        """A copy with other values at the same points, such as F less a surrogate."""
        twin, weighted = copy.copy(self), (values * self.weights).mean(axis=2)
        twin.values, twin.means = values, {k: weighted[..., : 2**k].mean(-1) for k in self.means}
        return twin

    def adopt(self, other: "Sample", values: Floats) -> None:
        """Start with the points of a sample of the same design, where the `values` are known.

        That sample must have kept all its points. The evidence is shown the last approximation.
        """
        self.m, self._blocks, self.weights = other.m, other._blocks, other.weights
        self.values, self.means = values, other.with_values(values).means
        rows = values[-1, :, 0].reshape(self.integrand.columns, -1)
        self.evidence.note_range(rows)
        self.evidence.note_sample(rows, self.weights[0].ravel())

    def _computation(self) -> Callable[[Integrand, Floats], Floats]:
        return partial(_values, self.approximations, self._accuracy)

    def _keep(self, m: int, start: int, outcomes: Iterator[tuple[Block, Floats, Floats]]) -> None:
        shape = self.values.shape[:-1]
        kept = power_of_two(min(2**m, self.most_kept / math.prod(shape)))
        values, weights = (_resized(old, kept) for old in (self.values, self.weights))
        best = max(self.solved, key=lambda own: (len(own), own.level), default=None)
        shown = self.approximations.index(best) if best and self.evidence.may_jump.any() else None
        # Points 2^(k−1) to 2^k form the k-th octave. Each adds to the means from k on.
        octaves = range(start.bit_length(), m + 1)
        sums = np.zeros((len(octaves), *shape[:2], shape[-1]))
        for block, new, factors in outcomes:
            weighted, span = (new * factors).mean(axis=2), block.span
            for k, total in zip(octaves, sums, strict=True):
                low, high = (max(0, end - span.start) for end in (2**k // 2, 2**k))
                total[..., block.place[0]] += weighted[..., low:high].sum(axis=-1)
            if (room := kept - span.start) > 0:
                values[..., *block.place] = new[..., :room]
                weights[:, *block.place] = factors[..., :room]
            if shown is not None:
                self.evidence.note_range(new[shown].reshape(shape[1], -1))
        totals = np.cumsum(sums, axis=0) + (start * self.means[self.m] if start else 0)
        for k, total in zip(octaves, totals, strict=True):
            if self.design.rule.sets.extensible or k == m:
                self.means[k] = total / 2**k
        self.values, self.weights = values, weights
        if shown is not None and start < kept:
            self.evidence.note_sample(values[shown, :, 0].reshape(shape[1], -1), weights[0].ravel())


def _values(
    approximations: Sequence[Sampled], accuracy: Floats, integrand: Integrand, y: Floats
) -> Floats:
    rows = y.reshape(-1, y.shape[-1])
    values = np.array([own.evaluate(integrand, rows, accuracy).T for own in approximations])
    return values.reshape(*values.shape[:2], *y.shape[:-1])


def _resized(array: Floats, length: int) -> Floats:
    resized = np.empty((*array.shape[:-1], length))
    resized[..., : array.shape[-1]] = array
    return resized
