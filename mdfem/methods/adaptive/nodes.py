"""Evaluates F at the nodes of a sparse grid, each of which has only a few active variables."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mdfem.integrand.base import Integrand
from mdfem.methods.core.run import Run
from mdfem.methods.core.samples import BATCH, TASK_NUMBERS, TASK_SECONDS
from mdfem.types import Floats, Ints

_TASK_VARIABLES = 32
"""A task's nodes end in at most so many variables, since it pays for each at every node."""


class Nodes(NamedTuple):
    """Each row names its active variables, followed by zeros, and gives their values."""

    variables: Ints
    values: Floats
    anchor: bool = False
    """Whether F(0) is wanted too."""


class NodeSolver:
    """Cuts the work into tasks that do not depend on the workers, and charges it to the run."""

    def __init__(self, run: Run) -> None:
        self._run, self._integrand = run, run.integrand
        self.accuracy: Floats = np.zeros(self._integrand.columns)
        """The error that an iterative solver may leave in each value."""
        self.seconds = 0.0
        """The time of all solves so far, by the integrand's model."""

    def solve(self, batches: Mapping[int, Nodes]) -> dict[int, tuple[Floats | None, Floats]]:
        """By level, F(0) if it was asked for, and F(y) − F(0). Raises `Exhausted` at a budget."""
        run, integrand = self._run, self._integrand
        if run.monitor.history:  # The first solve is made whatever the budget.
            count = sum(len(nodes.values) + nodes.anchor for nodes in batches.values())
            run.account.require(count * integrand.solves_per_value)
        anchors: dict[int, Floats | None] = dict.fromkeys(batches)
        values = {k: np.empty((len(own.values), integrand.columns)) for k, own in batches.items()}
        # The slowest tasks go first, and the quick ones then even out the workers' loads.
        cuts = [(k, *cut) for k in sorted(batches)[::-1] for cut in self._cut(k, batches[k])]
        tasks = [(level, nodes, self.accuracy) for level, _, nodes in cuts]
        seconds = sum(len(rows) * integrand.seconds(level) for level, rows, _ in cuts)
        with run.account.timing(seconds):
            for cut, (anchor, changes) in zip(cuts, run.workers.map(_evaluate, tasks), strict=True):
                level, rows, nodes = cut
                values[level][rows] = changes
                run.evidence.note_range(changes.T)
                if nodes.anchor:
                    anchors[level] = anchor
                    run.account.charge(integrand, 1, level, 0)
                active = int(np.count_nonzero(nodes.variables)) / max(1, len(rows))
                run.account.charge(integrand, len(rows), level, active)
                if cut is not cuts[-1]:
                    run.account.require()
        self.seconds += seconds
        return {level: (anchors[level], values[level]) for level in batches}

    def _cut(self, level: int, nodes: Nodes) -> Iterator[tuple[Ints, Nodes]]:
        """Groups of rows of about equal time, in which the nodes share their variables."""
        highest = nodes.variables.max(axis=1)
        order = np.argsort(highest, kind="stable")
        distinct = np.cumsum(np.diff(highest[order], prepend=0) > 0)
        room = TASK_NUMBERS / (_TASK_VARIABLES + nodes.variables.shape[1])
        room = BATCH * math.ceil(min(room, TASK_SECONDS / self._integrand.seconds(level)) / BATCH)
        start, anchor = 0, nodes.anchor
        while start < len(order) or anchor:
            ends = np.searchsorted(distinct, distinct[start : start + 1] + _TASK_VARIABLES)
            rows = order[start : min([start + room, *ends])]
            yield rows, Nodes(nodes.variables[rows], nodes.values[rows], anchor)
            start, anchor = start + len(rows), False


def _evaluate(
    integrand: Integrand, task: tuple[int, Nodes, Floats]
) -> tuple[Floats | None, Floats]:
    level, (variables, values, wants_anchor), accuracy = task
    anchor = integrand.anchor(level) if wants_anchor else None
    if not len(values):
        return anchor, np.empty((0, integrand.columns))
    rows, places = np.nonzero(variables)
    names, columns = np.unique(variables[rows, places], return_inverse=True)
    points = np.zeros((len(values), len(names)))
    points[rows, columns] = values[rows, places]
    return anchor, integrand.change(tuple(names.tolist()), points, level, accuracy)
