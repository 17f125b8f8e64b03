"""Has points with few active variables solved, in tasks that do not depend on the workers."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.monitor import Exhausted, Monitor
from mdfem.parallel.workers import Workers
from mdfem.types import Floats, Ints

_TASK_SECONDS = 0.03
_TASK_NUMBERS = 2**18
_TASK_VARIABLES = 32
"""A task's points end in at most so many variables, since it pays for each at every point."""
_BATCH = 8
_BYTES_PER_INDEX = 2000


class Points(NamedTuple):
    """Each row names its active variables, followed by zeros, and gives their values."""

    variables: Ints
    values: Floats
    anchor: bool = False
    """Whether F(0) is wanted too."""


class _Task(NamedTuple):
    level: int
    points: Points
    accuracy: Floats


class Solver:
    def __init__(self, workers: Workers, monitor: Monitor) -> None:
        self._workers, self._monitor, self.integrand = workers, monitor, workers.integrand
        self.accuracy: Floats = np.zeros(self.integrand.columns)
        """What an iterative solver may leave in each value."""
        self.seconds = 0.0
        """The time of all solves so far, by the integrand's model."""

    def solve(
        self, batches: Mapping[int, Points], indices: int = 0
    ) -> dict[int, tuple[Floats | None, Floats]]:
        """By level, F(0) if it was asked for, and F(y) − F(0). Raises `Exhausted` at a budget."""
        monitor, columns = self._monitor, self.integrand.columns
        solves = sum(len(points.values) + points.anchor for points in batches.values())
        if monitor.history and (reason := monitor.overrun(solves, _BYTES_PER_INDEX * indices)):
            raise Exhausted(reason)
        anchors: dict[int, Floats] = {}
        values = {level: np.empty((len(batch.values), columns)) for level, batch in batches.items()}
        # The slowest tasks go first, and the quick ones then even out the workers' loads.
        cuts = [cut for level in sorted(batches)[::-1] for cut in self._cut(level, batches[level])]
        outcomes = self._workers.map(_evaluate, [task for _, task in cuts])
        for (rows, task), (anchor, changes) in zip(cuts, outcomes, strict=True):
            values[task.level][rows] = changes
            if anchor is not None:
                anchors[task.level] = anchor
                monitor.charge(1, task.level, 0)
            if len(rows):
                active = int(np.count_nonzero(task.points.variables)) / len(rows)
                monitor.charge(len(rows), task.level, active)
                self.seconds += len(rows) * self.integrand.seconds(task.level)
            if task is not cuts[-1][1] and (reason := monitor.overrun()):
                raise Exhausted(reason)
        return {level: (anchors.get(level), values[level]) for level in batches}

    def _cut(self, level: int, points: Points) -> Iterator[tuple[Ints, _Task]]:
        """Tasks of about equal time, in which the points share their variables."""
        highest = points.variables.max(axis=1)
        order = np.argsort(highest, kind="stable")
        distinct = np.cumsum(np.diff(highest[order], prepend=0) > 0)
        room = _TASK_NUMBERS / (_TASK_VARIABLES + points.variables.shape[1])
        room = _BATCH * math.ceil(min(room, _TASK_SECONDS / self.integrand.seconds(level)) / _BATCH)
        start, anchor = 0, points.anchor
        while start < len(order) or anchor:
            ends = np.searchsorted(distinct, distinct[start : start + 1] + _TASK_VARIABLES)
            rows = order[start : min([start + room, *ends])]
            some = Points(points.variables[rows], points.values[rows], anchor)
            yield rows, _Task(level, some, self.accuracy)
            start, anchor = start + len(rows), False


def _evaluate(integrand: Integrand, task: _Task) -> tuple[Floats | None, Floats]:
    variables, values, wanted = task.points
    anchor = integrand.anchor(task.level) if wanted else None
    if not len(values):
        return anchor, np.empty((0, integrand.columns))
    if (variables == variables[0]).all() and variables[0].all():
        order = np.argsort(variables[0])
        names, points = variables[0, order], values[:, order]
    else:
        rows, places = np.nonzero(variables)
        names, columns = np.unique(variables[rows, places], return_inverse=True)
        points = np.zeros((len(values), len(names)))
        points[rows, columns] = values[rows, places]
    return anchor, integrand.change(tuple(names.tolist()), points, task.level, task.accuracy)
