"""Running sums of u and u² at the nodes of one space, so that memory does not grow with points."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from mdfem.fem.integrand import PdeIntegrand
from mdfem.integrand.base import Integrand
from mdfem.methods.sampling.intervals import quotient
from mdfem.methods.sampling.points import Points
from mdfem.methods.sampling.samples import power_of_two
from mdfem.statistics.ensemble import REPLICATIONS
from mdfem.statistics.study import Study
from mdfem.types import Floats

_TASK_SECONDS, _TASK_NUMBERS, _BATCH = 0.1, 2**21, 8
_BYTES_PER_NODE = 160 * REPLICATIONS


class _Task(NamedTuple):
    points: Points
    level: int
    used: int
    width: int
    """The dimension of the points, of which the first `used` coordinates are used."""
    accuracy: float
    m: int
    copies: range
    span: range


class Moments:
    """Sums of u − u(0) and of its square, over 2^m points of each replication."""

    def __init__(self, study: Study, points: Points, level: int, count: int, width: int) -> None:
        self._study, integrand = study, cast(PdeIntegrand, study.integrand)
        self.level, self.space, self.m = level, integrand.space(level), -1
        self._task = _Task(points, level, count, width, 1e-5 * study.rtol, 0, range(0), range(0))
        self._anchor = self.space.local[0] + self.space.data.offset
        self.memory = integrand.memory(level) + _BYTES_PER_NODE * self._anchor.size
        study.check(memory=self.memory)
        self._sums = np.zeros((REPLICATIONS, 2, *self._anchor.shape))

    def grow(self, m: int) -> "Moments":
        """If the budget runs out meanwhile, the sums stay as they were."""
        study, start = self._study, int(2**self.m)
        if m > self.m:
            study.check(REPLICATIONS * (2**m - start))
            sums = self._sums.copy()
            for task, new in study.workers.map(_add_up, self._tasks(m, start)):
                sums[task.copies.start : task.copies.stop] += new
                study.monitor.charge(len(task.copies) * len(task.span), task.level, task.used)
                study.check()
            self.m, self._sums = m, sums
        return self

    def _tasks(self, m: int, start: int) -> Iterator[_Task]:
        numbers = max(self._anchor.size, self._task.width)
        room = min(
            _TASK_SECONDS / self._study.integrand.seconds(self.level), _TASK_NUMBERS / numbers
        )
        size = power_of_two(max(room, _BATCH))
        together = max(1, size // (2**m - start))
        for copy in range(0, REPLICATIONS, together):
            for first in range(start, 2**m, size):
                copies = range(copy, min(copy + together, REPLICATIONS))
                yield self._task._replace(
                    m=m, copies=copies, span=range(first, min(first + size, 2**m))
                )

    def copies(self) -> Floats:
        """Both fields as each replication moves them: (replications, 2, cells, nodes)."""
        own = self._sums / 2**self.m
        mean, square = own.mean(axis=0)
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        change = own[:, 1] - square - 2 * mean * (own[:, 0] - mean)
        own[:, 1] = deviation + quotient(change, 2 * deviation)
        own[:, 0] += self._anchor
        return own


def _add_up(integrand: Integrand, task: _Task) -> tuple[_Task, Floats]:
    pde = cast(PdeIntegrand, integrand)
    y, _ = task.points.at(task.width, task.m, 0, task.copies, task.span)
    variables = tuple(range(1, task.used + 1))
    changes = pde.solution_changes(variables, y[:, : task.used], task.level, task.accuracy)
    changes = changes.reshape(len(task.copies), len(task.span), *changes.shape[1:])
    return task, np.stack([changes.sum(axis=1), np.square(changes).sum(axis=1)], axis=1)
