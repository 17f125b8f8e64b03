"""Computes each block of solves once, in tasks that many small blocks share."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mdfem.adaptive.ledger import Ledger
from mdfem.adaptive.rules import Index, Rules, Stencil
from mdfem.integrand.base import Integrand
from mdfem.integrand.workers import Workers

SOLVER_SHARE = 1e-7
"""The share of ε that an iterative solver may leave in each value."""
_TASK_SECONDS = 0.03
_TASK_POINTS = 2**14
_TASK_VARIABLES = 48
_BATCH = 8

Block = tuple[int, Index]
"""A mesh level, and the points on it."""


class _Piece(NamedTuple):
    block: Index
    copy: int
    start: int
    stop: int


class _Task(NamedTuple):
    rules: Rules
    level: int
    tolerance: float
    pieces: list[_Piece]


class Blocks:
    def __init__(self, workers: Workers, rules: Rules, ledger: Ledger) -> None:
        self._workers, self._rules, self._ledger = workers, rules, ledger
        self._integrand = workers.integrand
        self._sums: dict[Block, list[float]] = {}
        """Σ w·change for each copy, and last the mean of Σ |w·change|."""

    def __contains__(self, block: Block) -> bool:
        return block in self._sums

    def __len__(self) -> int:
        return len(self._sums)

    def combine(self, stencil: Stencil, level: int) -> tuple[list[float], float]:
        """A stencil's value in each copy, and the size of the numbers that cancel in it."""
        rows = [(c, self._sums[level, block]) for c, block in stencil]
        values = [math.fsum([c * row[i] for c, row in rows]) for i in range(self._rules.copies)]
        return values, sum([abs(c) * row[-1] for c, row in rows])

    def compute(self, blocks: Iterable[Block]) -> str | None:
        """Do the solves of new blocks. Returns the reason if the budget cuts that short."""
        tasks, copies = list(self._tasks(sorted(blocks))), self._rules.copies
        for task, outcome in zip(tasks, self._workers.map(_evaluate, tasks), strict=False):
            for piece, total, size in zip(task.pieces, *outcome, strict=True):
                sums = self._sums.setdefault((task.level, piece.block), [0.0] * (copies + 1))
                sums[piece.copy] += total
                sums[-1] += size / copies
                self._ledger.charge(piece.stop - piece.start, task.level, len(piece.block))
            if task is not tasks[-1] and (reason := self._ledger.overrun()):
                return reason
        return None

    def _tasks(self, blocks: list[Block]) -> Iterator[_Task]:
        task, room = None, 0
        variables: set[int] = set()
        for level, block in blocks:
            size = self._rules.size(block)
            for copy in range(self._rules.copies):
                start = 0
                while start < size:
                    if not (task and task.level == level and room) or (
                        len(variables) > _TASK_VARIABLES
                    ):
                        if task:
                            yield task
                        tolerance = SOLVER_SHARE * self._ledger.epsilon
                        task, variables = _Task(self._rules, level, tolerance, []), set()
                        room = self._room(level)
                    stop = min(size, start + room)
                    task.pieces.append(_Piece(block, copy, start, stop))
                    variables.update(j for j, _ in block)
                    start, room = stop, room - (stop - start)
        if task:
            yield task

    def _room(self, level: int) -> int:
        batches = math.ceil(_TASK_SECONDS / (_BATCH * self._integrand.seconds(level)))
        return min(_TASK_POINTS, _BATCH * batches)


def _evaluate(integrand: Integrand, task: _Task) -> tuple[list[float], list[float]]:
    """Σ w·change and Σ |w·change| for each piece."""
    variables = sorted({j for piece in task.pieces for j, _ in piece.block})
    column = {j: i for i, j in enumerate(variables)}
    ends = np.cumsum([0] + [piece.stop - piece.start for piece in task.pieces]).tolist()
    points, weights = np.zeros((ends[-1], len(variables))), np.empty(ends[-1])
    for piece, start, stop in zip(task.pieces, ends, ends[1:], strict=False):
        columns = [column[j] for j, _ in piece.block]
        points[start:stop, columns], weights[start:stop] = task.rules.points(*piece)
    parts = weights * integrand.change(tuple(variables), points, task.level, task.tolerance)
    return np.add.reduceat(parts, ends[:-1]).tolist(), np.add.reduceat(
        abs(parts), ends[:-1]
    ).tolist()
